package neo4j

import (
	"cmp"
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// The package comment explains how a sketch and the graph are kept in sync.

// maxSketchRecords limits how many history records one syncTx exports. It is small because Flowsint's own
// writes to those nodes wait for the transaction.
const maxSketchRecords = 2000

// Sketches holds the engine's callbacks for syncing sketches.
type Sketches struct {
	// Journal commits edits made in Flowsint, all or none. It refuses them if the workspace that was created
	// at createdAt has been purged.
	Journal func(ctx context.Context, workspace string, createdAt model.Micros, commands []model.Command) error
	// Changed is called after a commit that changed what Flowsint shows of a sketch. It must not block.
	Changed func(sketch string)
}

// Problem says why a node or an edge is in only one of the sketch and the graph.
type Problem struct{ ID, Reason string }

// syncTx syncs some nodes of a sketch, and their outgoing edges, with the graph. It runs in one Neo4j
// transaction, under the cursor's lock.
type syncTx struct {
	*Mirror
	tx tx
	// cursor is the cursor to commit. The one that was stored before is tx.cursor.
	cursor cursor
	// run is the correlation id of all imported edits, so that one revert undoes them.
	run string

	// loadedIDs holds the graph ids that are being synced, whether or not the sketch has a node for them.
	loadedIDs map[string]bool
	// nodes holds the locked nodes, and those that the export will create. byID indexes them by graph id.
	nodes []*sketchNode
	byID  map[string]*sketchNode
	// byElementID holds the state of each locked node. Edges point to these values, so they see changes to
	// their targets.
	byElementID map[string]*nodeState
	// revivable holds nodes that were deleted in Flowsint before they were ever imported, by the id that they
	// would have had.
	revivable map[string]*sketchNode

	// entities holds the graph's side of the nodes, at the store's head.
	entities map[string]*model.Entity
	// graphEdges holds the graph's edges that touch loadedIDs.
	graphEdges []*model.Entity
	// targets holds the state of the nodes in Neo4j that outgoing edges lead to, by graph id.
	targets map[string]*nodeState

	// graphChanged is set once an edit has been imported, and sketchChanged once the export changes what
	// Flowsint shows.
	graphChanged, sketchChanged bool
}

// newSyncTx starts a sync in t. Edits are imported under AdoptionRun until the first scan is complete, and
// after that under run, or a new run if that is "".
func (m *Mirror) newSyncTx(t tx, c cursor, run string) *syncTx {
	if c.scannedAt == 0 {
		run = AdoptionRun
	}
	return &syncTx{
		Mirror:      m,
		tx:          t,
		cursor:      c,
		run:         cmp.Or(run, newEditRun()),
		loadedIDs:   map[string]bool{},
		byID:        map[string]*sketchNode{},
		byElementID: map[string]*nodeState{},
		revivable:   map[string]*sketchNode{},
		entities:    map[string]*model.Entity{},
	}
}

// withSyncTx runs work in a new syncTx, and retries if it conflicts with another writer.
func (m *Mirror) withSyncTx(
	ctx context.Context, workspace, run string, work func(context.Context, *syncTx) error,
) error {
	for conflicts := 0; ; conflicts++ {
		err := m.withCursorLock(ctx, workspace, func(ctx context.Context, t tx) error {
			c := t.cursor
			err := m.readStoreFor(ctx, workspace, c, func(view *store.View) (err error) {
				if view.Workspace.Sketch == "" {
					return errStaleCopy
				}
				if c.createdAt == 0 {
					c, err = initialCursor(ctx, view)
				}
				return err
			})
			if err != nil {
				return err
			}
			return work(ctx, m.newSyncTx(t, c, run))
		})
		if !isConflict(err) || conflicts == maxConflictRetries {
			return err
		}
	}
}

// syncAndCommit loads the nodes with the given graph ids and element ids, imports their edits, exports the
// graph's state to them, and commits. For fallback, see Mirror.advance.
func (s *syncTx) syncAndCommit(ctx context.Context, ids, elementIDs []string, fallback bool) error {
	if err := s.load(ctx, ids, elementIDs); err != nil {
		return err
	}
	if err := s.importEdits(ctx); err != nil {
		return err
	}
	if err := s.exportGraph(ctx, fallback); err != nil {
		return pageWriteError{err}
	}
	if err := s.tx.commitWithCursor(ctx, s.cursor); err != nil {
		return pageWriteError{err}
	}
	for _, n := range s.nodes {
		if n.id != "" && n.withheldReason != "" && n.withheldReason != n.stored[withheldKey] {
			s.log.Warn("a node is kept out of its Flowsint sketch",
				"workspace", s.tx.workspace, "id", n.id, "reason", n.withheldReason)
		}
	}
	if s.sketchChanged {
		s.Sketches.Changed(s.cursor.sketch)
	}
	return nil
}

// query runs a statement with $rows and $sketch, and calls visit for each row of the result. It does nothing
// if rows is empty.
func (s *syncTx) query(ctx context.Context, cypher string, rows []any, visit func(row []any)) error {
	if len(rows) == 0 {
		return nil
	}
	return s.tx.eachRow(ctx, cypher, params{"rows": rows, "sketch": s.cursor.sketch}, func(row []any) error {
		visit(row)
		return nil
	})
}

// readHead calls read with the graph at the store's head.
func (s *syncTx) readHead(ctx context.Context, read func(*store.View, store.Graph) error) error {
	return s.readStoreFor(ctx, s.tx.workspace, s.cursor, func(view *store.View) error {
		return read(view, view.At(view.Workspace.Seq))
	})
}

// copySketchPage is copyPage for a sketch. It always exports a node's state at the store's head, so the
// cursor only determines which nodes are still to be synced.
func (m *Mirror) copySketchPage(
	ctx context.Context, t tx, from cursor, limit int, fallback bool,
) (next cursor, more bool, err error) {
	var ids []string
	s := m.newSyncTx(t, from, "")
	err = m.readStoreFor(ctx, t.workspace, from, func(view *store.View) (err error) {
		ids, s.cursor, err = touchedNodes(ctx, view, from, min(limit, maxSketchRecords))
		return err
	})
	if err != nil || s.cursor == t.cursor {
		return from, false, err
	}
	if err := s.syncAndCommit(ctx, ids, nil, fallback); err != nil {
		return from, false, err
	}
	return s.cursor, s.cursor.seq < s.cursor.horizon, nil
}

// touchedNodes returns the sorted ids of the nodes affected by up to limit history records after a cursor,
// and the cursor after those records. A change to an edge affects its ends.
func touchedNodes(ctx context.Context, view *store.View, from cursor, limit int) ([]string, cursor, error) {
	changes, err := view.ChangeRefs(ctx, from.seq+1, from.ordinal, limit+1)
	if err != nil {
		return nil, from, err
	}
	graph := view.At(view.Workspace.Seq)
	for maxCount := min(limit, len(changes)); ; maxCount /= 2 {
		count, next := findPageEnd(changes, maxCount, from, view.Workspace)
		ids := changedIDs(changes[:count])
		size, err := graph.PropertyBytes(ctx, ids)
		if err != nil {
			return nil, from, err
		}
		if size > maxPageBytes && count > 1 {
			continue
		}
		entities, err := graph.EntitiesWithoutProperties(ctx, ids)
		if err != nil {
			return nil, from, err
		}
		for _, change := range changes[:count] {
			ids = append(ids, change.UnlinkedSource)
			if entity := entities[change.ID]; entity.IsEdge() {
				ids = append(ids, entity.SourceID, entity.TargetID)
			}
		}
		// An edge at version 1 has never been a node. At a later version, its id may once have been a node's.
		ids = slices.DeleteFunc(ids, func(id string) bool {
			return id == "" || entities[id].IsEdge() && entities[id].Version == 1
		})
		slices.Sort(ids)
		from.seq, from.ordinal = next.seq, next.ordinal
		return slices.Compact(ids), from, nil
	}
}
