package neo4j

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// What one Neo4j transaction takes at most.
const (
	pageRecords = 5000
	pageBytes   = 4 << 20
)

// ends are where an edge is, and how it is found.
type ends struct{ source, target string }

func endsOf(edge *model.Entity) ends { return ends{edge.SourceID, edge.TargetID} }

// page is the state that one stretch of history leads to. Writing it twice does no harm.
type page struct {
	nodes, edges []*model.Entity
	// gone are ids that may be nodes in the copy, and no longer are.
	gone []string
	// unlinked are the ids of edges that have left those ends.
	unlinked map[ends][]string
	next     cursor
}

// readPage reads up to limit records after a cursor. It ends with a whole event if it can.
func readPage(ctx context.Context, view *store.View, from cursor, limit int) (*page, error) {
	traces, err := view.ChangeRefs(ctx, from.seq+1, from.ordinal, limit+1)
	if err != nil {
		return nil, err
	}
	for count := min(limit, len(traces)); ; count /= 2 {
		p := &page{unlinked: map[ends][]string{}}
		count, p.next = cut(traces, count, from, view.Workspace)
		graph, ids := view.At(p.next.horizon), idsOf(traces[:count])
		size, err := graph.PropertyBytes(ctx, ids)
		if err != nil {
			return nil, err
		}
		if size > pageBytes && count > 1 {
			continue
		}
		images, err := graph.Entities(ctx, ids)
		if err != nil {
			return nil, err
		}
		p.fill(traces[:count], ids, images)
		p.next.event, err = view.EventIDAt(ctx, p.next.horizon)
		return p, err
	}
}

// cut returns how many of the first count traces to take, and the cursor after them.
func cut(traces []store.ChangeRef, count int, from cursor, w model.Workspace) (int, cursor) {
	next := cursor{createdAt: w.CreatedAt, seq: w.Seq, horizon: w.Seq}
	if count == len(traces) {
		return count, next
	}
	left := traces[count]
	next.seq, next.horizon = left.Seq-1, left.Seq-1
	if traces[0].Seq == left.Seq {
		next.ordinal, next.horizon = left.Ordinal, left.Seq
	} else {
		count = slices.IndexFunc(traces, func(t store.ChangeRef) bool { return t.Seq == left.Seq })
	}
	// Images before the checkpoint are emptied, and the copy never goes back in time.
	next.horizon = max(next.horizon, from.horizon, w.CompactedSeq)
	return count, next
}

func idsOf(traces []store.ChangeRef) []string {
	ids := make([]string, len(traces))
	for i, trace := range traces {
		ids[i] = trace.ID
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (p *page) fill(traces []store.ChangeRef, ids []string, images map[string]*model.Entity) {
	for _, trace := range traces {
		left, image := ends{trace.UnlinkedSource, trace.UnlinkedTarget}, images[trace.ID]
		if left.source != "" && (!image.IsEdge() || endsOf(image) != left) {
			p.unlinked[left] = append(p.unlinked[left], trace.ID)
		}
	}
	for _, id := range ids {
		image := images[id]
		if image == nil || image.UpdatedSeq > traces[len(traces)-1].Seq {
			continue // a later page has it
		}
		if image.IsNode() {
			p.nodes = append(p.nodes, image)
			continue
		}
		if image.IsEdge() {
			p.edges = append(p.edges, image)
		}
		if image.Deleted || image.Version > 1 {
			p.gone = append(p.gone, id)
		}
	}
}
