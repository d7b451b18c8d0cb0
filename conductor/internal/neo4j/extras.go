package neo4j

import (
	"context"
	"fmt"
	"slices"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// A node is in a workspace if its _workspace property says so. An edge is also in it if it touches such a
// node. The elements of a sketch never count, because Flowsint may have the only copy of them.
const (
	nodeInWorkspace      = `n._workspace = $workspace AND NOT n:_Sketched`
	edgeTouchesWorkspace = `$workspace IN [r._workspace, a._workspace, b._workspace]`
	edgeInWorkspace      = edgeTouchesWorkspace +
		` AND r._unadopted IS NULL AND NOT a:_Sketched AND NOT b:_Sketched`
)

// elementQueries has two statements for each kind of element: list returns the element ids in a workspace,
// and describe returns the fields of an element for some of them. Edges come first, so that few are left when
// nodes are deleted.
var elementQueries = []struct{ kind, list, describe string }{
	{
		kind: model.KindEdge,
		list: `MATCH (a)-[r]->(b) WHERE ` + edgeInWorkspace + ` RETURN elementId(r)`,
		describe: `UNWIND $rows AS at MATCH (a)-[r]->(b) WHERE elementId(r) = at AND ` + edgeInWorkspace + `
			RETURN at, r._id, a:_Entity AND b:_Entity AND a._workspace = $workspace AND b._workspace = $workspace,
				r._version = 0, a._id, b._id`,
	},
	{
		kind: model.KindNode,
		list: `MATCH (n) WHERE ` + nodeInWorkspace + ` RETURN elementId(n)`,
		describe: `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at AND ` + nodeInWorkspace + `
			RETURN at, n._id, n:_Entity, n._version = 0, null AS source, null AS target`,
	},
}

// element is a node or an edge as it is stored in Neo4j.
type element struct {
	kind, elementID, id string
	// findable is true if the follower's look-ups, which use the _Entity label and the workspace, would find it.
	findable bool
	// adopting is true if an adoption has given it an id, but has not committed it to the journal yet.
	adopting bool
	ends     edgeEnds
}

// matches reports whether the element is the copy of a live entity in the store.
func (e element) matches(image *model.Entity) bool {
	if !e.findable || !image.Live() || image.Kind != e.kind {
		return false
	}
	return e.kind == model.KindNode || endsOf(image) == e.ends
}

func (e element) name() string {
	if e.id == "" {
		return "elementId " + e.elementID
	}
	return e.id
}

func (e element) problem() string {
	if e.adopting {
		return fmt.Sprintf("the %s is half adopted: run 'neo4j adopt' again", e.kind)
	}
	return fmt.Sprintf("the %s is extra in Neo4j", e.kind)
}

// eachBatch runs a statement in a read transaction with no time limit, and passes its first column to visit
// in batches of up to size values.
func (m *Mirror) eachBatch(ctx context.Context, workspace, cypher string, size int, visit func([]any) error) error {
	return m.withTx(ctx, bolt.AccessModeRead, 0, workspace, func(ctx context.Context, t tx) error {
		var batch []any
		err := t.eachRow(ctx, cypher, nil, func(row []any) error {
			batch = append(batch, row[0])
			if len(batch) < size {
				return nil
			}
			full := batch
			batch = nil
			return visit(full)
		})
		if err != nil || len(batch) == 0 {
			return err
		}
		return visit(batch)
	})
}

// eachExtra finds the extras: the elements that are in the copy but not in the store. It calls visit under
// the cursor's lock, with a batch of extras of one kind. If visit returns false, it is called again in a new
// transaction with what is left of the batch.
func (m *Mirror) eachExtra(
	ctx context.Context, workspace string, visit func(context.Context, tx, []element) (done bool, err error),
) error {
	for _, queries := range elementQueries {
		err := m.eachBatch(ctx, workspace, queries.list, verifyBatchSize, func(elementIDs []any) error {
			for {
				var done bool
				err := m.withExactCopy(ctx, workspace, func(ctx context.Context, t tx) error {
					extras, err := m.findExtras(ctx, t, queries.kind, queries.describe, elementIDs)
					done = len(extras) == 0
					if err != nil || done {
						return err
					}
					done, err = visit(ctx, t, extras)
					return err
				})
				if err != nil || done {
					return err
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// findExtras returns those of the given elements that match no entity in the graph at the cursor.
func (m *Mirror) findExtras(ctx context.Context, t tx, kind, describe string, elementIDs []any) ([]element, error) {
	var found []element
	var ids []string
	err := t.eachRow(ctx, describe, params{"rows": elementIDs}, func(row []any) error {
		e := element{
			kind:      kind,
			elementID: as[string](row[0]),
			id:        as[string](row[1]),
			findable:  as[bool](row[2]),
			adopting:  as[bool](row[3]),
			ends:      edgeEnds{as[string](row[4]), as[string](row[5])},
		}
		found = append(found, e)
		if model.CheckName("id", e.id) == nil {
			ids = append(ids, e.id)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = m.readGraphAtCursor(ctx, t, func(_ *store.View, graph store.Graph) error {
		images, err := graph.EntitiesWithoutProperties(ctx, ids)
		found = slices.DeleteFunc(found, func(e element) bool { return e.matches(images[e.id]) })
		return err
	})
	return found, err
}
