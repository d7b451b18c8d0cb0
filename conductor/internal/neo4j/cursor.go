package neo4j

import (
	"context"
	"errors"
	"fmt"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// cursor tells how far a workspace's copy has come. The zero cursor is that of no copy.
type cursor struct {
	// createdAt tells the workspace from earlier ones of its name.
	createdAt model.Micros
	// seq is the last event that is copied whole, and ordinal the next record of the one after.
	seq, ordinal int64
	// horizon is the latest seq that an image was read at, and event the id of that event. It is
	// past seq during a first copy, a large event or a compacted stretch.
	horizon int64
	event   string
	// sketch is set for the copy that is a Flowsint sketch. scannedAt is when the last complete scan
	// for edits began, and skipped how many nodes it could not journal.
	sketch    string
	scannedAt model.Micros
	skipped   int64
}

// settled reports whether the copy is exactly the graph at seq.
func (c cursor) settled() bool { return c.horizon == c.seq }

// reached reports whether the copy holds all of a workspace up to its head.
func (c cursor) reached(w model.Workspace) bool {
	return c.createdAt == w.CreatedAt && c.sketch == w.Sketch && c.seq >= w.Seq
}

// parseCursor takes a damaged cursor for none, since copying everything again is always right.
func parseCursor(stored any) cursor {
	fields := as[map[string]any](stored)
	numbers := map[string]int64{}
	for _, name := range []string{"created_at", "seq", "ordinal", "horizon"} {
		number, ok := fields[name].(int64)
		if numbers[name] = number; !ok || number < 0 {
			return cursor{}
		}
	}
	c := cursor{
		model.Micros(numbers["created_at"]), numbers["seq"], numbers["ordinal"], numbers["horizon"], as[string](fields["event"]),
		as[string](fields["sketch"]), model.Micros(as[int64](fields["scanned_at"])), as[int64](fields["skipped"]),
	}
	if c.seq > c.horizon {
		return cursor{}
	}
	return c
}

// locked runs work while no other process can change the workspace's copy. What work reads from
// the store is therefore never older than the copy.
func (m *Mirror) locked(ctx context.Context, workspace string, work func(context.Context, tx) error) error {
	if err := m.migrate(ctx); err != nil {
		return err
	}
	return m.within(ctx, bolt.AccessModeWrite, txTimeout, workspace, func(ctx context.Context, t tx) error {
		// The write takes the lock, so what is returned is what the last holder left.
		found, err := t.column(ctx, "MERGE (c:_Cursor {workspace: $workspace}) SET c.locked = true RETURN properties(c)", nil)
		if err != nil {
			return err
		}
		t.cursor = parseCursor(found[0])
		return work(ctx, t)
	})
}

// commitAt commits the transaction together with the cursor that it leads to.
func (t tx) commitAt(ctx context.Context, c cursor) error {
	cypher := "MATCH (c:_Cursor {workspace: $workspace}) SET c = $cursor"
	if c.createdAt == 0 {
		cypher = "MATCH (c:_Cursor {workspace: $workspace}) DETACH DELETE c"
	}
	fields := params{
		"workspace": t.workspace, "created_at": int64(c.createdAt), "seq": c.seq, "ordinal": c.ordinal, "horizon": c.horizon, "event": c.event,
	}
	if c.sketch != "" {
		// Flowsint's reader would take a cursor with a sketch_id for one of its nodes.
		fields["sketch"], fields["scanned_at"], fields["skipped"] = c.sketch, int64(c.scannedAt), c.skipped
	}
	if _, err := t.column(ctx, cypher, params{"cursor": fields}); err != nil {
		return err
	}
	return t.Commit(ctx)
}

// cursors reads the cursor of one workspace, or for "" of all, without a lock.
func (m *Mirror) cursors(ctx context.Context, workspace string) (map[string]cursor, error) {
	found := map[string]cursor{}
	err := m.within(ctx, bolt.AccessModeRead, answerTimeout, workspace, func(ctx context.Context, t tx) error {
		return t.each(ctx, "MATCH (c:_Cursor) WHERE $workspace IN ['', c.workspace] RETURN c.workspace, properties(c)", nil, func(row []any) error {
			found[as[string](row[0])] = parseCursor(row[1])
			return nil
		})
	})
	return found, err
}

var (
	// errStale means that the copy is of a workspace that was purged, or has another layout.
	errStale = errors.New("the copy is of a purged workspace")
	// errForeign means that the copy does not come from this journal, so that only a person may replace it.
	errForeign = errors.New("its copy of the workspace comes from another store, or from after the backup that this store was restored from")
)

// readFor reads the store for a copy, once it is sure that the copy comes from this journal.
func (m *Mirror) readFor(ctx context.Context, workspace string, c cursor, read func(*store.View) error) error {
	var ofAnother bool
	err := m.store.Read(ctx, workspace, func(view *store.View) error {
		if c.createdAt == 0 {
			return read(view)
		}
		if ofAnother = !view.Exists || c.createdAt != view.Workspace.CreatedAt; ofAnother {
			return errForeign
		}
		event, err := view.EventIDAt(ctx, c.horizon)
		if err != nil {
			return err
		}
		if event != c.event || c.horizon > view.Workspace.Seq {
			return errForeign
		}
		if c.sketch != view.Workspace.Sketch {
			return errStale
		}
		return read(view)
	})
	if ofAnother {
		if purged, err := m.store.WasPurged(ctx, workspace, c.createdAt); err != nil {
			return err
		} else if purged {
			return errStale
		}
	}
	if errors.Is(err, errForeign) {
		return fmt.Errorf("%w: to replace it, run 'graph-conductor neo4j rebuild --workspace %s'", err, workspace)
	}
	return err
}

// start returns the cursor of a copy that has nothing yet. It goes straight for the head, and so
// writes each entity once.
func start(ctx context.Context, view *store.View) (c cursor, err error) {
	if view.Exists {
		c = cursor{createdAt: view.Workspace.CreatedAt, horizon: view.Workspace.Seq, sketch: view.Workspace.Sketch}
		c.event, err = view.EventIDAt(ctx, c.horizon)
	}
	return c, err
}
