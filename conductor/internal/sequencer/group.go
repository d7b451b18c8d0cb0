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

// group is an open transaction together with the state that its jobs are decided on.
type group struct {
	tx    *store.Tx
	state *decide.State
}

// process runs one transaction and replies to the jobs that it decided. If queued commands are due, the
// transaction runs those instead. It returns the jobs that must wait for the next transaction, and whether a sweep
// is due.
func (w *worker) process(jobs []*Job) (leftover []*Job, due bool) {
	ctx, decided := context.Background(), 0
	var need model.Need
	for _, job := range jobs {
		if job.Want != nil {
			job.Want(&need)
		}
	}
	if !w.hasRuns {
		// Skip a query that would find nothing. If a run has been started since, the decision asks for it.
		need.Runs = nil
	}
	w.swept = nil
	err := w.transact(ctx, need, func(g group) error {
		err := w.sweep(ctx, g)
		if err == nil && len(w.swept) == 0 {
			decided, err = g.decideAll(ctx, jobs)
		}
		due = g.state.Due()
		return err
	})
	if err != nil {
		return w.handleRollback(ctx, jobs, err)
	}
	for _, job := range jobs[:decided] {
		job.done <- job.refusal
	}
	return jobs[decided:], due
}

// handleRollback deals with a transaction that failed. If one of several jobs or queued commands may be the cause,
// it has them retried one at a time, so that a bad one fails only itself. Otherwise every job gets the error. It
// returns the same values as process.
func (w *worker) handleRollback(ctx context.Context, jobs []*Job, cause error) (leftover []*Job, due bool) {
	switch {
	case errors.Is(cause, backend.ErrLockTimeout):
		w.lockTimedOut = true
	case errors.Is(cause, backend.ErrUnavailable):
		// The store is at fault, so retrying the jobs one at a time would not help.
	case len(w.swept) > 0:
		if err := w.isolateSweepFailure(ctx, cause); err == nil {
			return jobs, true
		}
	case len(jobs) > 1:
		for _, job := range jobs {
			job.Alone = true
		}
		return jobs, false
	}
	if len(jobs) == 0 {
		w.log.Warn("sweep of claims and queued commands failed; will retry",
			"workspace", w.workspace, "error", cause)
	}
	for _, job := range jobs {
		job.done <- cause
	}
	return nil, false
}

// transact runs work under the workspace's lock and commits what it changed.
func (w *worker) transact(ctx context.Context, need model.Need, work func(group) error) (err error) {
	tx, found, err := w.store.Begin(ctx, w.workspace, need)
	if err != nil {
		return err
	}
	defer tx.End()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	state, err := w.newState(ctx, tx.View)
	if err != nil {
		return err
	}
	w.hasRuns = tx.Workspace.Runs != 0
	state.AddLoaded(need, found)
	state.ExpireClaims()
	if err := work(group{tx, state}); err != nil {
		return err
	}
	// Every change also updates the workspace's row, so if the row is the same there is nothing to write.
	if state.Workspace != tx.Workspace {
		if err := tx.Commit(ctx, state.Workspace, state.Out); err != nil {
			return err
		}
		w.Commits.Add(1)
		w.Events.Add(int64(len(state.Out.Events)))
		w.committed(state.Workspace, state.Out)
	}
	w.claims, w.claimsRev = state.Claims, state.Workspace.Claims
	return nil
}

// newState builds the state for a transaction. It uses the cached types and claims if the revisions in the
// workspace's row show that they are still current.
func (w *worker) newState(ctx context.Context, view *store.View) (*decide.State, error) {
	types, err := w.typesFor(ctx, view)
	if err != nil {
		return nil, err
	}
	// Decisions modify claims in place, so drop the cache until the transaction has succeeded.
	claims, current := w.claims, w.claimsRev == view.Workspace.Claims
	w.claims, w.claimsRev = nil, 0
	if !current {
		if claims, err = view.LiveClaims(ctx); err != nil {
			return nil, err
		}
	}
	return decide.NewState(view.Workspace, view.Now, types, claims), nil
}

// decideAll decides jobs in order and returns how many it decided. It stops after a job that unblocks queued
// commands, because those arrived before the remaining jobs and must run first.
func (g group) decideAll(ctx context.Context, jobs []*Job) (int, error) {
	for i, job := range jobs {
		var err error
		if job.Prepare != nil {
			err = job.Prepare(ctx, g.tx.View)
		}
		if job.Work != nil {
			err = job.Work(ctx, g.tx, g.state)
		} else if err == nil {
			err = g.decideWithLoads(ctx, job.Decide)
		}
		job.refusal = err
		if model.StatusOf(err) == model.Internal {
			return 0, err
		}
		if g.state.Due() && !g.state.Backlog {
			return i + 1, nil
		}
	}
	return len(jobs), nil
}

// decideWithLoads calls decision, loading the rows that it asks for and calling it again, until it returns
// anything other than decide.ErrNotLoaded.
func (g group) decideWithLoads(ctx context.Context, decision func(*decide.State) error) error {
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
