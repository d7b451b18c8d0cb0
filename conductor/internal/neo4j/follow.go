package neo4j

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

const (
	// gather lets commits pile up between pages: a transaction costs Neo4j as much as many rows.
	gather    = 100 * time.Millisecond
	pollEvery = 250 * time.Millisecond
	// surveyEvery is how often the cursors are read back, which finds a Neo4j that has lost its data.
	surveyEvery = time.Second
	retryAfter  = time.Second
	leaseJob    = "neo4j"
	leaseTTL    = 5 * time.Second
	mostWorkers = 16
	// statusTimeout keeps get_status quick while Neo4j is frozen.
	statusTimeout = 2 * time.Second
)

// progress is what this process knows of one workspace's copy.
type progress struct {
	at cursor
	// written is set once this process has committed to the workspace.
	written bool
	busy    bool
	// fault is the last worker's, and holds for as long as the cursor stays at faultAt.
	fault   error
	faultAt cursor
	retryAt time.Time
	// The rest is about the scans of a sketch.
	scanWanted, scanning bool
	scanEnded            time.Time
	scanTook             time.Duration
	scanFault            error
}

// update changes or reads a workspace's progress under the lock.
func (m *Mirror) update(workspace string, change func(*progress)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.workspaces[workspace] == nil {
		m.workspaces[workspace] = &progress{}
	}
	change(m.workspaces[workspace])
}

func (m *Mirror) noteCursor(workspace string, at cursor) {
	m.update(workspace, func(p *progress) { p.at, p.fault = at, nil })
}

// Committed follows one of this process's commits. It does not block.
func (m *Mirror) Committed(workspace string) {
	m.update(workspace, func(p *progress) { p.written = true })
	m.Wake()
}

// Wake has the follower look at the store soon. It does not block.
func (m *Mirror) Wake() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// follower gives each workspace that is behind a worker, while it has the lease.
type follower struct {
	*Mirror
	holder              string
	leading             atomic.Bool
	askedAt, surveyedAt time.Time
	workers             sync.WaitGroup
	slots               chan struct{}
}

// Follow keeps every workspace's copy fresh until ctx ends.
func (m *Mirror) Follow(ctx context.Context) {
	f := &follower{Mirror: m, holder: model.NewNonce(), slots: make(chan struct{}, mostWorkers)}
	defer f.resign(ctx)
	for failing := false; ; {
		err := f.round(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && !failing:
			m.log.Warn("cannot follow into Neo4j; trying on", "error", err)
		case err == nil && failing:
			m.log.Info("following into Neo4j again")
		}
		if failing = err != nil; failing {
			m.migrated.Store(false)
			f.surveyedAt = time.Time{}
			pause(ctx, retryAfter/2)
		}
		pause(ctx, gather)
		select {
		case <-ctx.Done():
		case <-m.wake:
		case <-time.After(pollEvery - gather):
		}
	}
}

func (f *follower) round(ctx context.Context) error {
	if err := f.survey(ctx); err != nil {
		return err
	}
	workspaces, err := f.store.Workspaces(ctx)
	if err != nil {
		return err
	}
	// The lease is taken only while there is work, so an idle server writes nothing.
	due, busy := f.due(workspaces)
	scans := f.scansDue(workspaces)
	due = append(slices.DeleteFunc(due, func(name string) bool { return slices.Contains(scans, name) }), scans...)
	if len(due) == 0 && !busy {
		return nil
	}
	if err := f.lead(ctx); err != nil || !f.leading.Load() {
		return err
	}
	for _, workspace := range due {
		f.update(workspace, func(p *progress) { p.busy = true })
		f.workers.Go(func() { f.work(ctx, workspace, slices.Contains(scans, workspace)) })
	}
	return nil
}

func (f *follower) survey(ctx context.Context) error {
	if time.Since(f.surveyedAt) < surveyEvery {
		return nil
	}
	found, err := f.cursors(ctx, "")
	if err != nil {
		return err
	}
	f.surveyedAt = time.Now()
	delete(found, "")
	for workspace := range found {
		f.update(workspace, func(*progress) {})
	}
	f.mu.Lock()
	for workspace, p := range f.workspaces {
		if !p.busy {
			p.at = found[workspace]
		}
	}
	f.mu.Unlock()
	return f.migrate(ctx)
}

// due names the workspaces whose copies need a worker, and reports whether any has one.
func (f *follower) due(workspaces []model.Workspace) (names []string, busy bool) {
	heads := make(map[string]model.Workspace, len(workspaces))
	for _, w := range workspaces {
		heads[w.Name] = w
		f.update(w.Name, func(*progress) {})
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, p := range f.workspaces {
		head := heads[name]
		if busy = busy || p.busy; !p.busy && (p.at.createdAt != head.CreatedAt || p.at.seq != head.Seq) && time.Now().After(p.retryAt) {
			names = append(names, name)
		}
	}
	return names, busy
}

// lead takes or renews the lease, if it is time to ask.
func (f *follower) lead(ctx context.Context) error {
	every := retryAfter
	if f.leading.Load() {
		every = leaseTTL / 2
	}
	if time.Since(f.askedAt) < every {
		return nil
	}
	f.askedAt = time.Now()
	held, err := f.store.Lease(ctx, leaseJob, f.holder, leaseTTL)
	f.leading.Store(held)
	return err
}

func (f *follower) resign(ctx context.Context) {
	f.workers.Wait()
	if time.Since(f.askedAt) > leaseTTL {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = f.store.Lease(ctx, leaseJob, f.holder, 0) // it runs out by itself otherwise
}

// work copies one workspace, and makes way when others wait for a slot.
func (f *follower) work(ctx context.Context, workspace string, scan bool) {
	f.slots <- struct{}{}
	var err error
	if scan {
		err = f.scan(ctx, workspace)
	}
	// A scan that fails does not hold up the copy, which looks for edits to what it writes.
	err = cmp.Or(f.advance(ctx, workspace, func(cursor) bool { return !f.leading.Load() || len(f.slots) == cap(f.slots) }), err)
	<-f.slots
	f.update(workspace, func(p *progress) {
		if err != nil && p.fault == nil && ctx.Err() == nil {
			f.log.Warn("cannot copy a workspace into Neo4j; trying on", "workspace", workspace, "error", err)
		}
		if p.busy, p.fault, p.faultAt = false, err, p.at; errors.Is(err, errForeign) {
			p.retryAt = time.Now().Add(leaseTTL)
		} else if err != nil {
			p.retryAt = time.Now().Add(retryAfter)
		}
	})
}

// Flush catches up the workspaces that this process wrote to, as it ends. Whichever process comes
// next does what does not fit in the time.
func (m *Mirror) Flush(patience time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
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
			m.log.Warn("Neo4j is left behind until a server catches it up", "workspace", workspace, "error", err)
		}
	}
}

// Status returns the last event that the copy is known to hold and the head, and what is wrong.
func (m *Mirror) Status(ctx context.Context, w model.Workspace) (seq, head int64, fault error) {
	var known progress
	m.update(w.Name, func(p *progress) { known = *p })
	quick, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	found, err := m.cursors(quick, w.Name)
	if err != nil {
		if known.at.createdAt != w.CreatedAt {
			return 0, w.Seq, err
		}
		return min(known.at.seq, w.Seq), w.Seq, err
	}
	head = w.Seq
	err = m.readFor(ctx, w.Name, found[w.Name], func(view *store.View) error {
		seq, head = found[w.Name].seq, view.Workspace.Seq
		return nil
	})
	if errors.Is(err, errStale) {
		return 0, head, nil
	}
	if err == nil && seq < head && found[w.Name] == known.faultAt && !errors.Is(known.fault, errForeign) {
		err = known.fault
	}
	if err == nil && found[w.Name].scannedAt.Time().Before(known.scanEnded) && !errors.Is(known.scanFault, errForeign) {
		err = known.scanFault
	}
	return seq, head, err
}

// Explain says what is wrong in words that any agent may see: no address, and no other workspace's data.
func Explain(err error) string {
	code := codeOf(err)
	switch {
	case errors.Is(err, errForeign), errors.Is(err, errOldRelease), errors.Is(err, errOvertaken):
		return err.Error()
	case errors.Is(err, backend.ErrUnavailable):
		return "it cannot be compared with the store, which is unavailable"
	case strings.Contains(code, ".Security."):
		return fmt.Sprintf("it refuses the user or password in the URL (%s)", code)
	case code != "":
		return fmt.Sprintf("it answers with %s; the server's log has the cause", code)
	}
	return "it is out of reach; the server's log has the cause"
}
