package sequencer

import (
	"context"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
)

// maxSweepCommands is the maximum number of queued commands that one transaction runs.
const maxSweepCommands = 500

// sweepState is what a worker remembers between sweeps. A sweep is the pass that runs the queued commands that are
// due. One that runs any has its transaction to itself, so that a failure can be attributed to them.
type sweepState struct {
	// swept holds the ids of the queued commands that the current transaction runs.
	swept []string
	// yield makes the next transaction skip its sweep, so that a long backlog does not starve waiting callers.
	yield bool
	// singleSweeps is how many of the next sweeps run only one command, to find the one that made a sweep fail.
	singleSweeps int
	// lockTimedOut is true from a timeout on the store's lock until the queue has caught up. Commands that expire
	// in that period get the failure reason LOCK_TIMEOUT.
	lockTimedOut bool
}

// sweep runs the queued commands that are due, if it is time to, and schedules the next sweep.
func (w *worker) sweep(ctx context.Context, g group) error {
	state := g.state
	yield := w.yield
	w.yield = false
	if !state.Due() {
		w.lockTimedOut = false
		return nil
	}
	state.Backlog = yield
	if yield {
		return nil
	}
	if state.Workspace.Queued == 0 {
		state.Reschedule(0)
		return nil
	}
	due, err := w.dueCommands(ctx, g)
	if err != nil {
		return err
	}
	if err := w.runQueued(ctx, g, due); err != nil {
		return err
	}
	nextWake, err := g.tx.NextWake(ctx)
	state.Reschedule(nextWake)
	w.yield, w.lockTimedOut = state.Backlog, w.lockTimedOut && state.Backlog
	return err
}

// dueCommands loads the next queued commands to run, and sets the state's Backlog if more are due.
func (w *worker) dueCommands(ctx context.Context, g group) (due []*model.StoredCommand, err error) {
	size := maxSweepCommands
	if w.singleSweeps > 0 {
		size, w.singleSweeps = 1, w.singleSweeps-1
	}
	var held []string
	for _, claim := range g.state.Claims {
		held = append(held, claim.ID)
	}
	due, g.state.Backlog, err = g.tx.DueCommands(ctx, held, size)
	for _, command := range due {
		w.swept = append(w.swept, command.ID)
	}
	return due, err
}

func (w *worker) runQueued(ctx context.Context, g group, due []*model.StoredCommand) error {
	plans, refusals := make([]*admit.Plan, len(due)), make([]error, len(due))
	var need model.Need
	for i, command := range due {
		plans[i], refusals[i] = g.state.Readmit(command)
		if refusals[i] == nil {
			plans[i].Want(command.Sender, &need)
		}
	}
	if err := g.load(ctx, need); err != nil {
		return err
	}
	for i, command := range due {
		run := func(s *decide.State) error { return s.RunQueued(command, plans[i], refusals[i], w.lockTimedOut) }
		if err := g.decideWithLoads(ctx, run); err != nil {
			return err
		}
	}
	return nil
}

// isolateSweepFailure handles a sweep whose transaction failed. If it ran several commands, the next sweeps run
// them one at a time. If it ran only one, the failure is recorded against that command.
func (w *worker) isolateSweepFailure(ctx context.Context, cause error) error {
	w.yield = false
	if len(w.swept) > 1 {
		w.singleSweeps = len(w.swept)
		return nil
	}
	id := w.swept[0]
	w.log.Error("a queued command failed", "workspace", w.workspace, "command_id", id, "error", cause)
	return w.transact(ctx, model.Need{Commands: []string{id}}, func(g group) error {
		g.state.FailQueued(id, cause)
		return nil
	})
}
