// Package sequencer commits each workspace's requests in groups. There is no timer: a lone request
// commits at once, and what arrives meanwhile forms the next group.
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
	// groupWeight bounds a transaction, in operations. One heavier job still goes, alone.
	groupWeight = 2000
	// lanesKept bounds the idle workspaces whose types and claims stay cached.
	lanesKept = 1024
)

// Job is one request to decide under a workspace's lock.
type Job struct {
	Priority int64
	Weight   int
	// Want names what to load along with the lock.
	Want func(*model.Need)
	// Alone gives the job a transaction of its own, in which Prepare may query the store first.
	Alone   bool
	Prepare func(context.Context, *store.View) error
	// Decide may be called several times, and the last call counts. A *model.Error refuses this job
	// only; any other error rolls the group back.
	Decide func(*decide.State) error
	// Work is a layer's, in place of Decide. It is called once in a transaction, and may query and write.
	Work func(context.Context, *store.Tx, *decide.State) error

	abandoned <-chan struct{}
	refusal   error
	done      chan error
}

// Sequencer is safe for concurrent use.
type Sequencer struct {
	// Commits counts durable transactions, and Events the events in them.
	Commits, Events atomic.Int64

	store     *store.Store
	log       *slog.Logger
	committed func(model.Workspace, *model.Writes)

	mu      sync.Mutex
	lanes   map[string]*lane
	closed  bool
	workers sync.WaitGroup
}

// New returns a sequencer. committed is called after each commit, before any reply, and must not block.
func New(st *store.Store, log *slog.Logger, committed func(model.Workspace, *model.Writes)) *Sequencer {
	return &Sequencer{store: st, log: log, committed: committed, lanes: map[string]*lane{}}
}

// Do returns once the job's group is durable. If ctx ends first, the job may still be applied.
func (s *Sequencer) Do(ctx context.Context, workspace string, job Job) error {
	job.abandoned, job.done = ctx.Done(), make(chan error, 1)
	if !s.start(workspace, func(l *lane) { l.waiting = append(l.waiting, &job) }) {
		return fmt.Errorf("%w: the engine is closed", backend.ErrUnavailable)
	}
	select {
	case err := <-job.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Sweep has a workspace's lapsed claims and due commands seen to, without waiting for that.
func (s *Sequencer) Sweep(workspace string) { s.start(workspace, func(l *lane) { l.due = true }) }

// Close finishes the jobs that it has and takes no more.
func (s *Sequencer) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.workers.Wait()
}

func (s *Sequencer) start(workspace string, add func(*lane)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	l := s.lane(workspace)
	add(l)
	if !l.running {
		l.running = true
		s.workers.Go(l.run)
	}
	return true
}

// lane needs s.mu.
func (s *Sequencer) lane(workspace string) *lane {
	if l := s.lanes[workspace]; l != nil {
		return l
	}
	for name, other := range s.lanes {
		if len(s.lanes) < lanesKept {
			break
		}
		if !other.running {
			delete(s.lanes, name)
		}
	}
	l := &lane{Sequencer: s, workspace: workspace}
	s.lanes[workspace] = l
	return l
}

// lane is one workspace's line. Its goroutine lives only while there is work.
type lane struct {
	*Sequencer
	workspace string
	types     atomic.Pointer[typesAt]

	// Sequencer.mu guards these.
	waiting      []*Job
	due, running bool

	// Only the lane's goroutine uses these.
	claims    []*model.Claim
	claimsRev int64
	// hasRuns is whether the workspace had started runs at the last look.
	hasRuns bool
	sweeper
}

func (l *lane) run() {
	var leftover []*Job
	for due := false; ; {
		jobs, more := l.take(leftover, due)
		if !more {
			return
		}
		leftover, due = l.process(jobs)
	}
}

// take returns the next group, by priority and then arrival, and false if there is nothing to do.
func (l *lane) take(leftover []*Job, due bool) ([]*Job, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := slices.DeleteFunc(slices.Concat(leftover, l.waiting), (*Job).isAbandoned)
	due, l.due, l.waiting = (due || l.due) && !l.closed, false, nil
	if l.running = len(all) > 0 || due; !l.running {
		return nil, false
	}
	slices.SortStableFunc(all, func(a, b *Job) int { return cmp.Compare(b.Priority, a.Priority) })
	size, weight := 0, 0
	for _, job := range all {
		if weight += max(job.Weight, 1); size > 0 && (job.Alone || all[0].Alone || weight > groupWeight) {
			break
		}
		size++
	}
	l.waiting = all[size:]
	return all[:size:size], true
}

func (j *Job) isAbandoned() bool {
	select {
	case <-j.abandoned:
		return true
	default:
		return false
	}
}
