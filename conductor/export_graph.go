package conductor

import (
	"context"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

const exportPageSize = 250

// Export calls visit for every node and then every edge of the graph at one [Moment], each in order of id and with all
// its properties. It returns the seq of that moment. If visit returns an error, Export stops and returns that error.
//
// No transaction is open while visit runs, so a slow visit does not delay other calls.
func (s *Session) Export(ctx context.Context, at Moment, visit func(Entity) error) (int64, error) {
	for _, kind := range []string{model.KindNode, model.KindEdge} {
		after := ""
		for {
			page, err := s.readExportPage(ctx, at, kind, after)
			if err != nil {
				return 0, err
			}
			at = Moment{AtSeq: &page.seq} // later pages must not see later writes
			for _, entity := range page.entities {
				if err := visit(entity.View()); err != nil {
					return 0, err
				}
			}
			if page.lastID == "" {
				break
			}
			after = page.lastID
		}
	}
	return *at.AtSeq, nil
}

type exportPage struct {
	seq      int64
	entities []*model.Entity
	// lastID is the id after which the next page starts, or "" if this is the last page.
	lastID string
}

func (s *Session) readExportPage(ctx context.Context, at Moment, kind, after string) (exportPage, error) {
	return read(ctx, s, func(view *store.View) (exportPage, error) {
		graph, err := at.graph(ctx, view)
		if err != nil {
			return exportPage{}, err
		}
		entities, lastID, err := graph.Scan(ctx, kind, after, exportPageSize)
		return exportPage{seq: graph.Seq, entities: entities, lastID: lastID}, err
	})
}
