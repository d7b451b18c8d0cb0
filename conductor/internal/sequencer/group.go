package sequencer

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// group is one transaction under way.
type group struct {
	tx    *store.Tx
	state *decide.State
}

// process commits a group and replies to it. It returns the jobs that must wait for the next
// transaction, and whether a sweep is due.
func (l *lane) process(jobs []*Job) (leftover []*Job, due bool) {
	ctx, decided := context.Background(), 0
	var need model.Need
	for _, job := range jobs {
		if job.Want != nil {
			job.Want(&need)
		}
	}
	if l.swept = nil; !l.hasRuns {
		need.Runs = nil // a decision asks for them if that has changed
	}
	err := l.transact(ctx, need, func(g group) (err error) {
		if err = l.sweep(ctx, g); err == nil && len(l.swept) == 0 {
			decided, err = g.decideAll(ctx, jobs)
		}
		due = g.state.Due()
		return err
	})
	if err != nil {
		return l.salvage(ctx, jobs, err)
	}
	for _, job := range jobs[:decided] {
		job.done <- job.refusal
	}
	return jobs[decided:], due
}

// salvage answers for a group that was rolled back, so that one bad request fails only itself.
func (l *lane) salvage(ctx context.Context, jobs []*Job, cause error) (leftover []*Job, due bool) {
	switch {
	case errors.Is(cause, backend.ErrLockTimeout):
		l.lockLost = true
	case errors.Is(cause, backend.ErrUnavailable):
	case len(l.swept) > 0 && l.isolate(ctx, cause) == nil:
		return jobs, true
	case len(l.swept) == 0 && len(jobs) > 1:
		for _, job := range jobs {
			job.Alone = true
		}
		return jobs, false
	}
	if len(jobs) == 0 {
		l.log.Warn("a sweep failed and will be tried again", "workspace", l.workspace, "error", cause)
	}
	for _, job := range jobs {
		job.done <- cause
	}
	return nil, false
}

// transact runs work under the workspace's lock and commits what it changed.
func (l *lane) transact(ctx context.Context, need model.Need, work func(group) error) (err error) {
	tx, found, err := l.store.Begin(ctx, l.workspace, need)
	if err != nil {
		return err
	}
	defer tx.End()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	state, err := l.restore(ctx, tx.View)
	if err != nil {
		return err
	}
	l.hasRuns = tx.Workspace.Runs != 0
	state.AddLoaded(need, found)
	state.ExpireClaims()
	if err := work(group{tx, state}); err != nil {
		return err
	}
	// Every change moves the workspace's row, so an equal row means that there is nothing to write.
	if state.Workspace != tx.Workspace {
		if err := tx.Commit(ctx, state.Workspace, state.Out); err != nil {
			return err
		}
		l.Commits.Add(1)
		l.Events.Add(int64(len(state.Out.Events)))
		l.committed(state.Workspace, state.Out)
	}
	l.claims, l.claimsRev = state.Claims, state.Workspace.Claims
	return nil
}

// restore builds a group's state, from the caches where the workspace's row vouches for them.
func (l *lane) restore(ctx context.Context, view *store.View) (*decide.State, error) {
	types, err := l.typesFor(ctx, view)
	if err != nil {
		return nil, err
	}
	// Decisions change claims in place, so the cache is void until the transaction succeeds.
	claims, current := l.claims, l.claimsRev == view.Workspace.Claims
	l.claims, l.claimsRev = nil, 0
	if !current {
		if claims, err = view.LiveClaims(ctx); err != nil {
			return nil, err
		}
	}
	return decide.NewState(view.Workspace, view.Now, types, claims), nil
}

// decideAll returns how many jobs it decided. It stops after one that frees queued commands, since
// those arrived before the rest of the group.
func (g group) decideAll(ctx context.Context, jobs []*Job) (int, error) {
	for i, job := range jobs {
		var err error
		if job.Prepare != nil {
			err = job.Prepare(ctx, g.tx.View)
		}
		if job.Work != nil {
			err = job.Work(ctx, g.tx, g.state)
		} else if err == nil {
			err = g.settle(ctx, job.Decide)
		}
		if job.refusal = err; model.StatusOf(err) == model.Internal {
			return 0, err
		}
		if g.state.Due() && !g.state.Backlog {
			return i + 1, nil
		}
	}
	return len(jobs), nil
}

// settle repeats a decision until it has had all the state that it looks at.
func (g group) settle(ctx context.Context, decision func(*decide.State) error) error {
	for {
		err := decision(g.state)
		need := g.state.TakeNeed()
		if !errors.Is(err, decide.ErrNotLoaded) {
			return err
		}
		if err := g.load(ctx, need); err != nil {
			return err
		}
	}
}

func (g group) load(ctx context.Context, need model.Need) error {
	found, err := g.tx.Load(ctx, need)
	g.state.AddLoaded(need, found)
	return err
}
