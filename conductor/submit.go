package conductor

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/schemas"
)

// Submit applies a command completely or not at all. A nil error means that the outcome is durable, and the result's
// Status is then [Success], [Duplicate] or [Queued]. With DryRun, the result shows the changes and nothing is written.
//
// If the session's role may write, but not what this command writes, the error is [PermissionDenied] and the command is
// kept as a dead letter, which an admin can apply with [Session.RetryDeadLetter].
func (s *Session) Submit(ctx context.Context, command Command) (*Result, error) {
	call := command.Type
	if !slices.Contains(model.CommandTypes, call) {
		call = "unknown" // a caller's text must not become a metric's label
	}
	return observed(s, call, func() (*Result, error) { return s.submit(ctx, command) })
}

func (s *Session) submit(ctx context.Context, command Command) (*Result, error) {
	if err := s.requireWriter("write"); err != nil {
		return nil, err
	}
	if command.Force && !s.who.Role.Admin {
		return nil, model.Denied(s.who, "force a write").With("field", "force")
	}
	nonce := model.NewNonce()
	plan, err := admitWithTypes(ctx, s, func(types *schemas.Registry) (*admit.Plan, error) {
		return admit.Command(command, types, nonce)
	})
	if err != nil {
		return nil, err
	}
	job := sequencer.Job{
		Priority: command.Priority,
		Weight:   len(plan.Steps),
		Want:     func(need *model.Need) { plan.Want(s.who, need) },
	}
	return write(ctx, s, job, func(state *decide.State) (*Result, error) { return state.Submit(s.who, plan) })
}
