package neo4j

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"graphconductor/conductor/internal/model"
)

const (
	// batchDelay lets commits accumulate between polls, because a transaction costs Neo4j as much as many rows.
	batchDelay   = 100 * time.Millisecond
	pollInterval = 250 * time.Millisecond
	// refreshInterval is how often the cursors are reread from Neo4j, to detect that it has lost data.
	refreshInterval = time.Second
	retryDelay      = time.Second
	leaseName       = "neo4j"
	leaseTTL        = 5 * time.Second
	maxWorkers      = 16
)

// progress is this process's in-memory state for one workspace's copy. Mirror.mu guards it.
type progress struct {
	cursor cursor
	// written is set once this process has committed to the workspace, so that Flush knows what to copy.
	written bool
	// busy is set while the workspace has a worker.
	busy bool
	// workerErr is the last worker's error. It is reported for as long as the cursor stays at workerErrCursor.
	workerErr       error
	workerErrCursor cursor
	retryAt         time.Time

	// The remaining fields schedule the scans of a sketch.
	scanRequested, scanning bool
	scanEndedAt             time.Time
	scanDuration            time.Duration
	scanErr                 error
}

// withProgress calls use with the workspace's progress while holding m.mu, creating the entry if necessary.
func (m *Mirror) withProgress(workspace string, use func(*progress)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.workspaces[workspace] == nil {
		m.workspaces[workspace] = &progress{}
	}
	use(m.workspaces[workspace])
}

func (m *Mirror) recordCursor(workspace string, c cursor) {
	m.withProgress(workspace, func(p *progress) { p.cursor, p.workerErr = c, nil })
}

// Committed tells the mirror that this process has committed to a workspace. It does not block.
func (m *Mirror) Committed(workspace string) {
	m.withProgress(workspace, func(p *progress) { p.written = true })
	m.Wake()
}

// Wake makes the follower poll the store without waiting for its interval. It does not block.
func (m *Mirror) Wake() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// follower is the state of Follow. While it holds the lease, it starts a worker for each workspace whose copy
// is behind or whose sketch is due for a scan.
type follower struct {
	*Mirror
	holder                    string
	hasLease                  atomic.Bool
	leaseAskedAt, refreshedAt time.Time
	workers                   sync.WaitGroup
	// slots is a semaphore that limits the running workers to maxWorkers.
	slots chan struct{}
}

// Follow keeps every workspace's copy up to date until ctx ends.
func (m *Mirror) Follow(ctx context.Context) {
	f := &follower{Mirror: m, holder: model.NewNonce(), slots: make(chan struct{}, maxWorkers)}
	defer f.releaseLease(ctx)
	failing := false
	for {
		err := f.poll(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && !failing:
			m.log.Warn("copying to Neo4j failed; retrying", "error", err)
		case err == nil && failing:
			m.log.Info("copying to Neo4j has resumed")
		}
		failing = err != nil
		if failing {
			// Neo4j may come back empty, so check its constraints and cursors again.
			m.migrated.Store(false)
			f.refreshedAt = time.Time{}
			sleep(ctx, retryDelay/2)
		}
		sleep(ctx, batchDelay)
		select {
		case <-ctx.Done():
		case <-m.wake:
		case <-time.After(pollInterval - batchDelay):
		}
	}
}

// poll starts a worker for each workspace that needs one, provided that this process gets the lease.
func (f *follower) poll(ctx context.Context) error {
	if err := f.refreshCursors(ctx); err != nil {
		return err
	}
	workspaces, err := f.store.Workspaces(ctx)
	if err != nil {
		return err
	}

	due, busy := f.laggingWorkspaces(workspaces)
	scans := f.scansDue(workspaces)
	due = append(slices.DeleteFunc(due, func(name string) bool { return slices.Contains(scans, name) }), scans...)
	// The lease is requested only while there is work, so an idle server writes nothing to the store.
	if len(due) == 0 && !busy {
		return nil
	}
	if err := f.acquireLease(ctx); err != nil || !f.hasLease.Load() {
		return err
	}
	for _, workspace := range due {
		f.withProgress(workspace, func(p *progress) { p.busy = true })
		f.workers.Go(func() { f.runWorker(ctx, workspace, slices.Contains(scans, workspace)) })
	}
	return nil
}

// refreshCursors rereads the cursors from Neo4j, at most once in refreshInterval, and creates missing constraints.
func (f *follower) refreshCursors(ctx context.Context) error {
	if time.Since(f.refreshedAt) < refreshInterval {
		return nil
	}
	cursors, err := f.readCursors(ctx, "")
	if err != nil {
		return err
	}
	f.refreshedAt = time.Now()
	delete(cursors, "")
	for workspace := range cursors {
		f.withProgress(workspace, func(*progress) {})
	}
	f.mu.Lock()
	for workspace, p := range f.workspaces {
		if !p.busy {
			p.cursor = cursors[workspace]
		}
	}
	f.mu.Unlock()
	return f.migrate(ctx)
}

// laggingWorkspaces returns the workspaces whose copies differ from the store and can be given a worker now.
// It also reports whether any workspace already has a worker.
func (f *follower) laggingWorkspaces(workspaces []model.Workspace) (names []string, busy bool) {
	heads := make(map[string]model.Workspace, len(workspaces))
	for _, w := range workspaces {
		heads[w.Name] = w
		f.withProgress(w.Name, func(*progress) {})
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, p := range f.workspaces {
		if p.busy {
			busy = true
			continue
		}
		head := heads[name]
		differs := p.cursor.createdAt != head.CreatedAt || p.cursor.seq != head.Seq
		if differs && time.Now().After(p.retryAt) {
			names = append(names, name)
		}
	}
	return names, busy
}

// acquireLease takes or renews the lease, unless it has asked too recently. The outcome is in f.hasLease.
func (f *follower) acquireLease(ctx context.Context) error {
	interval := retryDelay
	if f.hasLease.Load() {
		interval = leaseTTL / 2
	}
	if time.Since(f.leaseAskedAt) < interval {
		return nil
	}
	f.leaseAskedAt = time.Now()
	held, err := f.store.Lease(ctx, leaseName, f.holder, leaseTTL)
	f.hasLease.Store(held)
	return err
}

// releaseLease waits for the workers and gives up the lease, so that another server can take over at once.
func (f *follower) releaseLease(ctx context.Context) {
	f.workers.Wait()
	if time.Since(f.leaseAskedAt) > leaseTTL {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = f.store.Lease(ctx, leaseName, f.holder, 0) // if this fails, the lease expires by itself
}

// runWorker scans a workspace's sketch if scan is set, and then advances its copy. It stops early when the
// lease is lost or all slots are taken, so that waiting workspaces get a turn.
func (f *follower) runWorker(ctx context.Context, workspace string, scan bool) {
	f.slots <- struct{}{}
	var scanErr error
	if scan {
		scanErr = f.timedScan(ctx, workspace)
	}
	// Copying is safe even after a failed scan, because it imports the edits of every node that it writes.
	shouldYield := func(cursor) bool { return !f.hasLease.Load() || len(f.slots) == cap(f.slots) }
	err := f.advance(ctx, workspace, shouldYield)
	if err == nil {
		err = scanErr
	}
	<-f.slots
	f.withProgress(workspace, func(p *progress) {
		if err != nil && p.workerErr == nil && ctx.Err() == nil {
			f.log.Warn("copying a workspace to Neo4j failed; retrying", "workspace", workspace, "error", err)
		}
		p.busy, p.workerErr, p.workerErrCursor = false, err, p.cursor
		switch {
		case errors.Is(err, errForeignCopy):
			p.retryAt = time.Now().Add(leaseTTL)
		case err != nil:
			p.retryAt = time.Now().Add(retryDelay)
		}
	})
}

// Flush catches up the workspaces that this process wrote to. It is called at shutdown, and whatever it
// cannot copy within the timeout is left to the next process.
func (m *Mirror) Flush(timeout time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	var written []string
	m.mu.Lock()
	for workspace, p := range m.workspaces {
		if p.written {
			written = append(written, workspace)
		}
	}
	m.mu.Unlock()
	for _, workspace := range written {
		if err := m.CatchUp(ctx, workspace); err != nil {
			m.log.Warn("final copy to Neo4j failed; it stays behind until a server catches it up",
				"workspace", workspace, "error", err)
		}
	}
}
