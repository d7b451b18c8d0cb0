package neo4j

import (
	"context"
	"maps"
	"slices"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
)

const (
	// minScanInterval is the shortest time between two periodic scans of one sketch.
	minScanInterval = 2 * time.Second
	// scanPauseFactor limits the load on Neo4j. After a scan, no periodic scan of any sketch starts until
	// this many times the scan's duration has passed.
	scanPauseFactor = 9
	// scanBatchSize is how many edited nodes are synced in one transaction, and so imported in one event.
	scanBatchSize = 1000
)

// eachInSketch calls visit for each node of a sketch that is live or has been imported. It takes no lock.
// Like Flowsint's own reader, it has to examine every node in the database.
func (m *Mirror) eachInSketch(ctx context.Context, workspace, sketch string, visit func(*sketchNode)) error {
	const match = "MATCH (n) WHERE " + inSketch + " AND (n._id IS NOT NULL OR n.deleted_at IS NULL)"
	return m.withTx(ctx, bolt.AccessModeRead, 0, workspace, func(ctx context.Context, t tx) error {
		return t.eachSketchNode(ctx, match, params{"sketch": sketch}, visit)
	})
}

// scan is one search of a sketch for edits.
type scan struct {
	*Mirror
	workspace, sketch, run string
	// checkAll syncs even the nodes that match their ledgers. A first scan needs that, because the ledgers
	// may have been written for another store.
	checkAll bool
	// skipped holds the nodes that the last pass could not import, by element id.
	skipped map[string]Problem
}

// Scan imports all edits that were made in Flowsint before the call. It returns their run, or "" if there
// were none or the workspace is not a sketch.
func (m *Mirror) Scan(ctx context.Context, workspace string) (run string, err error) {
	w, startedAt, err := m.readWorkspace(ctx, workspace)
	if err != nil || w.Sketch == "" {
		return "", err
	}
	cursors, err := m.readCursors(ctx, workspace)
	if err != nil {
		return "", err
	}
	stored := cursors[workspace]
	if stored.createdAt != w.CreatedAt || stored.sketch != w.Sketch {
		// The copy is missing or is not this workspace's. Catching up creates or replaces it, or says why it cannot.
		if err := m.CatchUp(ctx, workspace); err != nil {
			return "", err
		}
		stored = cursor{}
	}
	sc := &scan{Mirror: m, workspace: workspace, sketch: w.Sketch, run: newEditRun(), checkAll: stored.scannedAt == 0}
	imported, err := sc.pass(ctx)
	if err != nil {
		return "", err
	}
	if imported {
		// An edge can be imported only once both its ends are in the graph, so new nodes call for a second pass.
		sc.checkAll = false
		if _, err := sc.pass(ctx); err != nil {
			return "", err
		}
		run = sc.run
	}
	return run, sc.recordCompletion(ctx, startedAt)
}

// recordCompletion stores the scan's start time and its number of skipped nodes in the cursor. It logs a
// warning if that number has grown.
func (sc *scan) recordCompletion(ctx context.Context, startedAt model.Micros) error {
	return sc.withSyncTx(ctx, sc.workspace, "", func(ctx context.Context, s *syncTx) error {
		skipped := int64(len(sc.skipped))
		if skipped > s.cursor.skipped {
			example := sc.skipped[slices.Min(slices.Collect(maps.Keys(sc.skipped)))]
			sc.log.Warn("some nodes of a Flowsint sketch cannot be journalled and are left unchanged; "+
				"'neo4j adopt --dry-run' lists them",
				"workspace", sc.workspace, "count", skipped, "such_as", example.ID, "reason", example.Reason)
		}
		s.cursor.scannedAt, s.cursor.skipped = max(s.cursor.scannedAt, startedAt), skipped
		return s.tx.commitWithCursor(ctx, s.cursor)
	})
}

// pass reads the whole sketch and syncs the nodes that differ from their ledgers. The read takes no locks, so
// the sync checks each node again once it is locked. pass reports whether it imported anything.
func (sc *scan) pass(ctx context.Context) (imported bool, err error) {
	var elementIDs []string
	sc.skipped = map[string]Problem{}
	err = sc.eachInSketch(ctx, sc.workspace, sc.sketch, func(n *sketchNode) {
		importable := n.edited()
		if importable {
			if _, err := n.content.ToGraph(); err != nil {
				sc.skipped[n.elementID] = Problem{n.name(), err.Error()}
				importable = false
			}
		}
		if importable || n.id != "" && (sc.checkAll || n.deletedInFlowsint() || n.edgesEdited()) {
			elementIDs = append(elementIDs, n.elementID)
		}
	})
	if err != nil {
		return false, err
	}
	for batch := range slices.Chunk(elementIDs, scanBatchSize) {
		err := sc.withSyncTx(ctx, sc.workspace, sc.run, func(ctx context.Context, s *syncTx) error {
			err := s.syncAndCommit(ctx, nil, slices.Clone(batch), false)
			// The journal may have committed even if Neo4j did not, so this counts before a retry too.
			for _, n := range s.nodes {
				if n.importErr != nil {
					sc.skipped[n.elementID] = Problem{n.name(), n.importErr.Error()}
				}
			}
			imported = imported || s.graphChanged
			return err
		})
		if err != nil {
			return imported, err
		}
	}
	return imported, nil
}

// ScanSoon asks the follower to scan a sketch ahead of its periodic scan. It does not block.
func (m *Mirror) ScanSoon(workspace string) {
	m.withProgress(workspace, func(p *progress) { p.scanRequested = true })
	m.Wake()
}

// scansDue returns the workspaces to scan now: those for which a scan was requested, and at most one periodic
// scan, of the sketch that has waited longest.
func (f *follower) scansDue(workspaces []model.Workspace) (names []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now, paused, next := time.Now(), false, ""
	for _, w := range workspaces {
		p := f.workspaces[w.Name]
		if w.Sketch == "" || p == nil {
			continue
		}
		idle := now.Sub(p.scanEndedAt)
		paused = paused || p.scanning || idle < scanPauseFactor*p.scanDuration
		switch {
		case p.busy || now.Before(p.retryAt):
		case p.scanRequested && idle > 2*p.scanDuration:
			names = append(names, w.Name)
		case idle > minScanInterval && (next == "" || p.scanEndedAt.Before(f.workspaces[next].scanEndedAt)):
			next = w.Name
		}
	}
	if next != "" && !paused {
		names = append(names, next)
	}
	return names
}

// timedScan runs Scan, and records its duration and outcome for scansDue and Status.
func (f *follower) timedScan(ctx context.Context, workspace string) error {
	// The recorded duration is capped, because a first scan adopts the whole sketch and later ones cost far less.
	const maxRecordedDuration = 5 * time.Second
	f.withProgress(workspace, func(p *progress) { p.scanRequested, p.scanning = false, true })
	startedAt := time.Now()
	_, err := f.Scan(ctx, workspace)
	f.withProgress(workspace, func(p *progress) {
		p.scanning, p.scanEndedAt, p.scanErr = false, time.Now(), err
		p.scanDuration = min(time.Since(startedAt), maxRecordedDuration)
	})
	return err
}
