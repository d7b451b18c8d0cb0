package neo4j

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// deleteTwins keeps one node for each id. Twins arise only while the constraint is dropped.
const deleteTwins = `MATCH (n:_Entity {_workspace: $workspace})
	WITH n._id AS id, collect(n) AS twins WHERE id IS NOT NULL UNWIND tail(twins) AS twin DETACH DELETE twin`

// Rebuild makes a workspace's copy equal to the store, whatever it holds. It works in place, so
// the copy stays readable and what is right keeps its element id.
func (m *Mirror) Rebuild(ctx context.Context, workspace string) error {
	if w, _, err := m.workspaceOf(ctx, workspace); err != nil {
		return err
	} else if w.Sketch != "" {
		return m.rebuildSketch(ctx, workspace)
	}
	constraints, err := m.definedNames(ctx)
	if err != nil {
		return err
	}
	err = m.locked(ctx, workspace, func(ctx context.Context, t tx) error {
		var from cursor
		err := m.store.Read(ctx, workspace, func(view *store.View) (err error) {
			from, err = start(ctx, view)
			return err
		})
		if err == nil && !slices.Contains(constraints, "conductor_entity") {
			_, err = t.column(ctx, deleteTwins, nil)
		}
		if err != nil {
			return err
		}
		return t.commitAt(ctx, from)
	})
	if m.migrated.Store(false); err == nil {
		err = m.CatchUp(ctx, workspace)
	}
	if err != nil {
		return err
	}
	return m.sweep(ctx, workspace)
}

// sweep deletes what the copy has and the store does not, except what is being adopted: Neo4j has
// the only copy of that.
func (m *Mirror) sweep(ctx context.Context, workspace string) error {
	return m.eachStray(ctx, workspace, func(ctx context.Context, t tx, strays []element) (done bool, err error) {
		var doomed []any
		for _, stray := range strays {
			if !stray.adopting {
				doomed = append(doomed, stray.at)
			}
		}
		if done = true; strays[0].kind == model.KindEdge {
			_, err = t.unwind(ctx, deleteEdges, doomed)
		} else {
			done, err = t.removeNodes(ctx, doomed)
		}
		if err != nil {
			return false, err
		}
		return done, t.commitAt(ctx, t.cursor)
	})
}
