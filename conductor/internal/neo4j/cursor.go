package neo4j

import (
	"context"
	"errors"
	"fmt"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// cursor records how much of a workspace's journal has been copied. The zero cursor means that there is no copy.
type cursor struct {
	// createdAt distinguishes the workspace from earlier, purged ones of the same name.
	createdAt model.Micros
	// seq is the last event that is fully copied, and ordinal is the next record to copy from the event after it.
	seq, ordinal int64
	// horizon is the latest seq at which any copied entity was read, and horizonEvent is the id of that
	// event. The horizon is ahead of seq during a first copy, within a large event, and within compacted history.
	horizon      int64
	horizonEvent string
	// sketch is the id of the Flowsint sketch, if the workspace is one. scannedAt is when its last complete
	// scan began, and skipped is the number of nodes that this scan could not import.
	sketch    string
	scannedAt model.Micros
	skipped   int64
}

// isExact reports whether the copy is exactly the graph at seq.
func (c cursor) isExact() bool { return c.horizon == c.seq }

// reached reports whether the copy belongs to w and includes every event up to w's head.
func (c cursor) reached(w model.Workspace) bool {
	return c.createdAt == w.CreatedAt && c.sketch == w.Sketch && c.seq >= w.Seq
}

// parseCursor reads the properties of a _Cursor node. It returns the zero cursor if they are damaged, because
// copying everything again is always safe.
func parseCursor(stored any) cursor {
	fields := as[map[string]any](stored)
	for _, name := range []string{"created_at", "seq", "ordinal", "horizon"} {
		if number, ok := fields[name].(int64); !ok || number < 0 {
			return cursor{}
		}
	}
	c := cursor{
		createdAt:    model.Micros(as[int64](fields["created_at"])),
		seq:          as[int64](fields["seq"]),
		ordinal:      as[int64](fields["ordinal"]),
		horizon:      as[int64](fields["horizon"]),
		horizonEvent: as[string](fields["event"]),
		sketch:       as[string](fields["sketch"]),
		scannedAt:    model.Micros(as[int64](fields["scanned_at"])),
		skipped:      as[int64](fields["skipped"]),
	}
	if c.seq > c.horizon {
		return cursor{}
	}
	return c
}

// withCursorLock runs work in a transaction that holds the lock on the workspace's cursor. No other process
// can change the copy meanwhile, so whatever work reads from the store is at least as new as the copy.
func (m *Mirror) withCursorLock(ctx context.Context, workspace string, work func(context.Context, tx) error) error {
	if err := m.migrate(ctx); err != nil {
		return err
	}
	return m.withTx(ctx, bolt.AccessModeWrite, txTimeout, workspace, func(ctx context.Context, t tx) error {
		// SET takes the node's write lock, so RETURN sees what the previous holder committed.
		const lock = "MERGE (c:_Cursor {workspace: $workspace}) SET c.locked = true RETURN properties(c)"
		found, err := t.firstColumn(ctx, lock, nil)
		if err != nil {
			return err
		}
		t.cursor = parseCursor(found[0])
		return work(ctx, t)
	})
}

// commitWithCursor stores c as the workspace's cursor and commits. The zero cursor deletes the _Cursor node.
func (t tx) commitWithCursor(ctx context.Context, c cursor) error {
	cypher := "MATCH (c:_Cursor {workspace: $workspace}) SET c = $cursor"
	if c.createdAt == 0 {
		cypher = "MATCH (c:_Cursor {workspace: $workspace}) DETACH DELETE c"
	}
	fields := params{
		"workspace": t.workspace, "created_at": int64(c.createdAt),
		"seq": c.seq, "ordinal": c.ordinal, "horizon": c.horizon, "event": c.horizonEvent,
	}
	if c.sketch != "" {
		// The property must not be called sketch_id, or Flowsint would read the cursor as one of its nodes.
		fields["sketch"], fields["scanned_at"], fields["skipped"] = c.sketch, int64(c.scannedAt), c.skipped
	}
	if _, err := t.firstColumn(ctx, cypher, params{"cursor": fields}); err != nil {
		return err
	}
	return t.Commit(ctx)
}

// readCursors reads the cursor of one workspace, or of all if workspace is "". It takes no lock.
func (m *Mirror) readCursors(ctx context.Context, workspace string) (map[string]cursor, error) {
	const query = "MATCH (c:_Cursor) WHERE $workspace IN ['', c.workspace] RETURN c.workspace, properties(c)"
	cursors := map[string]cursor{}
	err := m.withTx(ctx, bolt.AccessModeRead, probeTimeout, workspace, func(ctx context.Context, t tx) error {
		return t.eachRow(ctx, query, nil, func(row []any) error {
			cursors[as[string](row[0])] = parseCursor(row[1])
			return nil
		})
	})
	return cursors, err
}

var (
	// errStaleCopy means that the copy belongs to a purged workspace, or has another layout than the
	// workspace. It is dropped automatically.
	errStaleCopy = errors.New("the copy is of a purged workspace")
	// errForeignCopy means that the copy was not made from this journal. It is replaced only on request.
	errForeignCopy = errors.New("its copy of the workspace comes from another store, " +
		"or from after the backup that this store was restored from")
)

// readStoreFor calls read with a view of the store, after checking that the copy with cursor c was made from
// this journal. If it was not, the error is errStaleCopy or wraps errForeignCopy.
func (m *Mirror) readStoreFor(ctx context.Context, workspace string, c cursor, read func(*store.View) error) error {
	var otherWorkspace bool
	err := m.store.Read(ctx, workspace, func(view *store.View) error {
		if c.createdAt == 0 {
			return read(view)
		}
		if !view.Exists || c.createdAt != view.Workspace.CreatedAt {
			otherWorkspace = true
			return errForeignCopy
		}
		event, err := view.EventIDAt(ctx, c.horizon)
		if err != nil {
			return err
		}
		if event != c.horizonEvent || c.horizon > view.Workspace.Seq {
			return errForeignCopy
		}
		if c.sketch != view.Workspace.Sketch {
			return errStaleCopy
		}
		return read(view)
	})
	if otherWorkspace {
		purged, err := m.store.WasPurged(ctx, workspace, c.createdAt)
		if err != nil {
			return err
		}
		if purged {
			return errStaleCopy
		}
	}
	if errors.Is(err, errForeignCopy) {
		return fmt.Errorf("%w: to replace it, run 'graph-conductor neo4j rebuild --workspace %s'", err, workspace)
	}
	return err
}

// initialCursor returns the cursor for an empty copy. Its horizon is the workspace's head, so the first copy
// skips intermediate states and writes each entity once.
func initialCursor(ctx context.Context, view *store.View) (c cursor, err error) {
	if view.Exists {
		c = cursor{createdAt: view.Workspace.CreatedAt, horizon: view.Workspace.Seq, sketch: view.Workspace.Sketch}
		c.horizonEvent, err = view.EventIDAt(ctx, c.horizon)
	}
	return c, err
}
