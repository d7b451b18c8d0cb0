package sequencer

import (
	"context"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
)

const sweepSize = 500

// sweeper is what a lane remembers between sweeps. A sweep that runs commands has its transaction
// to itself, so a failure can be pinned on them.
type sweeper struct {
	// swept are the commands in the transaction under way.
	swept []string
	// yield lets waiting callers have one transaction between the sweeps of a long backlog.
	yield bool
	// suspects is how many commands to sweep singly, after they failed together.
	suspects int
	// lockLost is set from a lock time-out until the queue has caught up.
	lockLost bool
}

func (l *lane) sweep(ctx context.Context, g group) error {
	state := g.state
	yield := l.yield
	if l.yield = false; !state.Due() {
		l.lockLost = false
		return nil
	}
	if state.Backlog = yield; yield {
		return nil
	}
	if state.Workspace.Queued == 0 {
		state.Reschedule(0)
		return nil
	}
	due, err := l.dueCommands(ctx, g)
	if err != nil {
		return err
	}
	if err := l.runQueued(ctx, g, due); err != nil {
		return err
	}
	nextWake, err := g.tx.NextWake(ctx)
	state.Reschedule(nextWake)
	l.yield, l.lockLost = state.Backlog, l.lockLost && state.Backlog
	return err
}

func (l *lane) dueCommands(ctx context.Context, g group) (due []*model.StoredCommand, err error) {
	size := sweepSize
	if l.suspects > 0 {
		size, l.suspects = 1, l.suspects-1
	}
	var held []string
	for _, claim := range g.state.Claims {
		held = append(held, claim.ID)
	}
	due, g.state.Backlog, err = g.tx.DueCommands(ctx, held, size)
	for _, command := range due {
		l.swept = append(l.swept, command.ID)
	}
	return due, err
}

func (l *lane) runQueued(ctx context.Context, g group, due []*model.StoredCommand) error {
	plans, refusals := make([]*admit.Plan, len(due)), make([]error, len(due))
	var need model.Need
	for i, command := range due {
		if plans[i], refusals[i] = g.state.Readmit(command); refusals[i] == nil {
			plans[i].Want(command.Sender, &need)
		}
	}
	if err := g.load(ctx, need); err != nil {
		return err
	}
	for i, command := range due {
		if err := g.settle(ctx, func(s *decide.State) error { return s.RunQueued(command, plans[i], refusals[i], l.lockLost) }); err != nil {
			return err
		}
	}
	return nil
}

// isolate follows a failed sweep: several commands are tried singly, and a single one is charged
// with the failure.
func (l *lane) isolate(ctx context.Context, cause error) error {
	if l.yield = false; len(l.swept) > 1 {
		l.suspects = len(l.swept)
		return nil
	}
	id := l.swept[0]
	l.log.Error("a queued command failed", "workspace", l.workspace, "command_id", id, "error", cause)
	return l.transact(ctx, model.Need{Commands: []string{id}}, func(g group) error {
		g.state.Fault(id, cause)
		return nil
	})
}
