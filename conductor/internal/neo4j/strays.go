package neo4j

import (
	"context"
	"fmt"
	"slices"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// A node counts as a workspace's if it says so, and an edge also if it touches such a node.
// What is in a sketch never does, since Flowsint may have the only copy.
const (
	nodeIsOurs  = `n._workspace = $workspace AND NOT n:_Sketched`
	touchesOurs = `$workspace IN [r._workspace, a._workspace, b._workspace]`
	edgeIsOurs  = touchesOurs + ` AND r._unadopted IS NULL AND NOT a:_Sketched AND NOT b:_Sketched`
)

// scans list a workspace's elements, and then describe some of them. Edges come first, so that
// deleting the nodes finds few left.
var scans = []struct{ kind, list, describe string }{
	{model.KindEdge, `MATCH (a)-[r]->(b) WHERE ` + edgeIsOurs + ` RETURN elementId(r)`,
		`UNWIND $rows AS at MATCH (a)-[r]->(b) WHERE elementId(r) = at AND ` + edgeIsOurs + `
		RETURN at, r._id, a:_Entity AND b:_Entity AND a._workspace = $workspace AND b._workspace = $workspace,
			r._version = 0, a._id, b._id`},
	{model.KindNode, `MATCH (n) WHERE ` + nodeIsOurs + ` RETURN elementId(n)`,
		`UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at AND ` + nodeIsOurs + ` RETURN at, n._id, n:_Entity, n._version = 0, null AS source, null AS target`},
}

// element is a node or an edge as Neo4j has it.
type element struct {
	kind, at, id string
	// findable is whether a look-up by id and ends would reach it.
	findable bool
	// adopting marks one that an adoption has claimed, and that is not in the journal yet.
	adopting bool
	ends     ends
}

func (e element) is(image *model.Entity) bool {
	return e.findable && image.Live() && image.Kind == e.kind && (e.kind == model.KindNode || endsOf(image) == e.ends)
}

func (e element) name() string {
	if e.id == "" {
		return "elementId " + e.at
	}
	return e.id
}

func (e element) problem() string {
	if e.adopting {
		return fmt.Sprintf("the %s is half adopted: run 'neo4j adopt' again", e.kind)
	}
	return fmt.Sprintf("the %s is extra in Neo4j", e.kind)
}

// inPages streams a statement's first column, in a read transaction with no time limit.
func (m *Mirror) inPages(ctx context.Context, workspace, cypher string, size int, visit func(page []any) error) error {
	return m.within(ctx, bolt.AccessModeRead, 0, workspace, func(ctx context.Context, t tx) error {
		var page []any
		err := t.each(ctx, cypher, nil, func(row []any) error {
			if page = append(page, row[0]); len(page) < size {
				return nil
			}
			defer func() { page = nil }()
			return visit(page)
		})
		if err != nil || len(page) == 0 {
			return err
		}
		return visit(page)
	})
}

// eachStray finds what the copy has and the store does not. visit gets some of one kind at a time,
// under the cursor's lock, and gets those that are left again until it reports true.
func (m *Mirror) eachStray(ctx context.Context, workspace string, visit func(context.Context, tx, []element) (bool, error)) error {
	for _, scan := range scans {
		err := m.inPages(ctx, workspace, scan.list, checkedAtOnce, func(page []any) (err error) {
			for done := false; !done && err == nil; {
				err = m.whenSettled(ctx, workspace, func(ctx context.Context, t tx) error {
					strays, err := m.straysAmong(ctx, t, scan.kind, scan.describe, page)
					if done = len(strays) == 0; err == nil && !done {
						done, err = visit(ctx, t, strays)
					}
					return err
				})
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *Mirror) straysAmong(ctx context.Context, t tx, kind, describe string, page []any) (found []element, err error) {
	var ids []string
	err = t.each(ctx, describe, params{"rows": page}, func(row []any) error {
		e := element{kind, as[string](row[0]), as[string](row[1]), as[bool](row[2]), as[bool](row[3]), ends{as[string](row[4]), as[string](row[5])}}
		if found = append(found, e); model.CheckName("id", e.id) == nil {
			ids = append(ids, e.id)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = m.readSettled(ctx, t, func(_ *store.View, graph store.Graph) error {
		images, err := graph.EntitiesWithoutProperties(ctx, ids)
		found = slices.DeleteFunc(found, func(e element) bool { return e.is(images[e.id]) })
		return err
	})
	return found, err
}
