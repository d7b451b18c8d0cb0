package neo4j

import (
	"context"
	"errors"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// deleteDuplicates keeps one node for each id. Duplicates can arise only while the uniqueness constraint is missing.
const deleteDuplicates = `MATCH (n:_Entity {_workspace: $workspace})
	WITH n._id AS id, collect(n) AS twins WHERE id IS NOT NULL UNWIND tail(twins) AS twin DETACH DELETE twin`

// Rebuild makes a workspace's copy equal to the store, whatever state the copy is in. It resets the cursor
// and copies everything again in place, so the copy stays readable and correct elements keep their element ids.
func (m *Mirror) Rebuild(ctx context.Context, workspace string) error {
	w, _, err := m.readWorkspace(ctx, workspace)
	if err != nil {
		return err
	}
	if w.Sketch != "" {
		return m.rebuildSketch(ctx, workspace)
	}
	constraints, err := m.listConstraints(ctx)
	if err != nil {
		return err
	}
	err = m.withCursorLock(ctx, workspace, func(ctx context.Context, t tx) error {
		var from cursor
		err := m.store.Read(ctx, workspace, func(view *store.View) (err error) {
			from, err = initialCursor(ctx, view)
			return err
		})
		if err != nil {
			return err
		}
		if !slices.Contains(constraints, "conductor_entity") {
			if _, err := t.firstColumn(ctx, deleteDuplicates, nil); err != nil {
				return err
			}
		}
		return t.commitWithCursor(ctx, from)
	})
	m.migrated.Store(false) // a constraint that duplicates prevented can be created once they are gone
	if err != nil {
		return err
	}
	if err := m.CatchUp(ctx, workspace); err != nil {
		return err
	}
	return m.deleteExtras(ctx, workspace)
}

// deleteExtras deletes the nodes and edges that are in the copy but not in the store. It keeps those that are
// being adopted, because they exist nowhere else yet.
func (m *Mirror) deleteExtras(ctx context.Context, workspace string) error {
	return m.eachExtra(ctx, workspace, func(ctx context.Context, t tx, extras []element) (done bool, err error) {
		var elementIDs []any
		for _, extra := range extras {
			if !extra.adopting {
				elementIDs = append(elementIDs, extra.elementID)
			}
		}
		if extras[0].kind == model.KindEdge {
			done = true
			_, err = t.unwind(ctx, deleteEdges, elementIDs)
		} else {
			done, err = t.removeNodes(ctx, elementIDs)
		}
		if err != nil {
			return false, err
		}
		return done, t.commitWithCursor(ctx, t.cursor)
	})
}

// clearLedgers makes all of a sketch's content count as edited, so that the next scan imports it.
const clearLedgers = `MATCH (n:_Sketched {_workspace: $workspace}) REMOVE n._ledger SET n._shown = n._withheld IS NULL`

// rebuildSketch rewinds the cursor, imports the sketch's edits, and exports every node again, which restores
// those that the sketch lacks. If the sketch was synced with another journal, all of it is imported as it stands.
func (m *Mirror) rebuildSketch(ctx context.Context, workspace string) error {
	if err := m.CatchUp(ctx, workspace); err != nil && !errors.Is(err, errForeignCopy) {
		return err
	}
	err := m.withCursorLock(ctx, workspace, func(ctx context.Context, t tx) error {
		from := t.cursor
		err := m.readStoreFor(ctx, workspace, from, func(*store.View) error { return nil })
		if errors.Is(err, errForeignCopy) {
			from = cursor{}
			_, err = t.firstColumn(ctx, clearLedgers, nil)
		}
		if err != nil {
			return err
		}
		from.seq, from.ordinal = 0, 0
		return t.commitWithCursor(ctx, from)
	})
	if err != nil {
		return err
	}
	if _, err := m.Scan(ctx, workspace); err != nil {
		return err
	}
	return m.CatchUp(ctx, workspace)
}
