// Package sequencer puts each workspace's write requests in order and commits them in groups, one transaction for
// each group. It loads the state that package decide asks for and stores what that package decides.
//
// Grouping needs no timer: a lone request commits at once, and the requests that arrive during that commit form
// the next group.
package sequencer

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

const (
	// maxGroupWeight limits the total Weight of the jobs in one transaction. A heavier job runs on its own.
	maxGroupWeight = 2000
	// maxCachedWorkers limits how many idle workspaces keep their types and claims cached.
	maxCachedWorkers = 1024
)

// Job is one request to decide under a workspace's lock.
type Job struct {
	// Priority orders the waiting jobs, highest first.
	Priority int64
	// Weight is roughly the number of operations in the job. It counts as at least 1.
	Weight int
	// Want, if set, lists the rows to load in the same round trip that takes the lock.
	Want func(*model.Need)
	// Alone gives the job a transaction of its own.
	Alone bool
	// Prepare, if set, queries the store before Decide. It does not see what earlier jobs of the group have
	// changed, so it should be used with Alone.
	Prepare func(context.Context, *store.View) error
	// Decide is called again each time that it returns decide.ErrNotLoaded. If it returns a *model.Error, only
	// this job is refused; any other error rolls the whole group back.
	Decide func(*decide.State) error
	// Work replaces Decide for the run and workflow layers. It is called once in each transaction that tries the
	// job, and may query and write the store directly.
	Work func(context.Context, *store.Tx, *decide.State) error

	abandoned <-chan struct{}
	refusal   error
	done      chan error
}

// Sequencer runs jobs, with one goroutine for each workspace that has work. It is safe for concurrent use.
type Sequencer struct {
	// Commits counts durable transactions, and Events the events in them.
	Commits, Events atomic.Int64

	store     *store.Store
	log       *slog.Logger
	committed func(model.Workspace, *model.Writes)

	mu         sync.Mutex
	workers    map[string]*worker
	closed     bool
	goroutines sync.WaitGroup
}

// New returns a sequencer. committed is called after each commit, before any reply, and must not block.
func New(st *store.Store, log *slog.Logger, committed func(model.Workspace, *model.Writes)) *Sequencer {
	return &Sequencer{store: st, log: log, committed: committed, workers: map[string]*worker{}}
}

// Do runs a job and returns its error once its transaction has committed. If ctx ends first, Do returns early and
// the job may still be applied.
func (s *Sequencer) Do(ctx context.Context, workspace string, job Job) error {
	job.abandoned, job.done = ctx.Done(), make(chan error, 1)
	if !s.dispatch(workspace, func(w *worker) { w.waiting = append(w.waiting, &job) }) {
		return fmt.Errorf("%w: the engine is closed", backend.ErrUnavailable)
	}
	select {
	case err := <-job.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Sweep asks for a workspace's expired claims to be ended and its due queued commands to be run. It does not wait
// for that to happen.
func (s *Sequencer) Sweep(workspace string) {
	s.dispatch(workspace, func(w *worker) { w.due = true })
}

// Close stops accepting jobs and waits for the accepted ones to finish.
func (s *Sequencer) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.goroutines.Wait()
}

// dispatch calls add on the workspace's worker while holding s.mu, and starts the worker's goroutine if it is not
// running. It returns false if the sequencer is closed.
func (s *Sequencer) dispatch(workspace string, add func(*worker)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	w := s.workerLocked(workspace)
	add(w)
	if !w.running {
		w.running = true
		s.goroutines.Go(w.run)
	}
	return true
}

// workerLocked returns the workspace's worker, creating it if necessary and evicting idle ones to make room. The
// caller must hold s.mu.
func (s *Sequencer) workerLocked(workspace string) *worker {
	if w := s.workers[workspace]; w != nil {
		return w
	}
	for name, other := range s.workers {
		if len(s.workers) < maxCachedWorkers {
			break
		}
		if !other.running {
			delete(s.workers, name)
		}
	}
	w := &worker{Sequencer: s, workspace: workspace}
	s.workers[workspace] = w
	return w
}

// worker holds one workspace's waiting jobs and caches. Its goroutine runs only while there is work.
type worker struct {
	*Sequencer
	workspace string
	types     atomic.Pointer[cachedTypes]

	// Sequencer.mu guards these.
	waiting      []*Job
	due, running bool

	// Only the worker's goroutine uses the remaining fields. claims caches the live claims as of revision
	// claimsRev.
	claims    []*model.Claim
	claimsRev int64
	// hasRuns is true if the workspace had any started runs in the last transaction.
	hasRuns bool
	sweepState
}

func (w *worker) run() {
	var leftover []*Job
	due := false
	for {
		jobs, more := w.nextGroup(leftover, due)
		if !more {
			return
		}
		leftover, due = w.process(jobs)
	}
}

// nextGroup takes the jobs for the next transaction, by priority and then by arrival. The group may be empty if
// only a sweep is due. If there is nothing to do, it marks the worker as stopped and returns false.
func (w *worker) nextGroup(leftover []*Job, due bool) ([]*Job, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := slices.DeleteFunc(slices.Concat(leftover, w.waiting), (*Job).isAbandoned)
	due = (due || w.due) && !w.closed
	w.due, w.waiting = false, nil
	w.running = len(all) > 0 || due
	if !w.running {
		return nil, false
	}
	slices.SortStableFunc(all, func(a, b *Job) int { return cmp.Compare(b.Priority, a.Priority) })
	size, weight := 0, 0
	for _, job := range all {
		weight += max(job.Weight, 1)
		if size > 0 && (job.Alone || all[0].Alone || weight > maxGroupWeight) {
			break
		}
		size++
	}
	w.waiting = all[size:]
	return all[:size:size], true
}

// isAbandoned reports whether the job's caller has stopped waiting for it.
func (j *Job) isAbandoned() bool {
	select {
	case <-j.abandoned:
		return true
	default:
		return false
	}
}
