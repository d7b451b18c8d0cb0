package decide

import (
	"errors"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

func (s *State) deadLetter(stored *model.StoredCommand, reason, message string) {
	if stored.State != model.StateDeadLettered {
		stored.Ordinal = s.nextOrdinal() // letters are listed by when they failed, not when they were sent
	}
	stored.FailureReason, stored.FailureMessage, stored.FailedAt = reason, message, s.Now
	s.move(stored, model.StateDeadLettered)
}

// deadLetterDenied keeps a forbidden command for an admin to approve, and returns the refusal for
// its sender. Resends under one idempotency key share a letter, so it cannot be approved twice.
func (s *State) deadLetterDenied(who model.Identity, plan *admit.Plan, correlationID string, denied error) error {
	refusal, _ := errors.AsType[*model.Error](denied)
	id := "cmd_d" + plan.Nonce
	var stored *model.StoredCommand
	if key := plan.Command.IdempotencyKey; key != "" {
		id = "cmd_d" + admit.Digest(s.Workspace.Name, who.Agent, key, plan.Fingerprint)[:20]
		stored = s.command(id)
	}
	if err := s.verdict(nil); err != nil {
		return err
	}
	if stored == nil || stored.State != model.StateDeadLettered {
		if s.Workspace.DeadLetters >= model.MaxDeadLetters {
			return model.OverLimit("the dead letter queue", "dead letters a workspace", model.MaxDeadLetters,
				"The command was denied ("+refusal.Message+") and could not be kept for approval. Ask an admin to clear the queue.")
		}
		stored = s.newStored(id, who, plan, correlationID)
	}
	stored.Attempts++
	s.deadLetter(stored, string(model.PermissionDenied), refusal.Message)
	refusal.Hint = "Do not resend it. It is in the dead letter queue, where an admin can approve it."
	return refusal.With("command_id", id).With("dead_lettered", true)
}

// letter returns a stored command that an identity may retry or dismiss: its own, any for an admin,
// and for a role that reverts others' work, any that does not wait for approval.
func (s *State) letter(who model.Identity, id string) (*model.StoredCommand, error) {
	stored, err := s.storedCommand(id)
	if err != nil {
		return nil, err
	}
	needsApproval := stored.FailureReason == string(model.PermissionDenied)
	if stored.Sender.Agent != who.Agent && !who.Role.Admin && (needsApproval || !who.Role.RevertAny) {
		return nil, model.Denied(who, "approve or dismiss another agent's dead letter")
	}
	return stored, nil
}

func notDeadLettered(stored *model.StoredCommand) error {
	return model.Refuse(model.NotFound, "dlq_list shows what is there.",
		"command %s is %s, so it is not in the dead letter queue", stored.ID, stored.State).With("state", stored.State)
}

// Retry checks a dead letter afresh under the retrier's rights and applies it, once.
// claimID is a claim of the retrier's own; the sender's claim no longer counts.
func (s *State) Retry(who model.Identity, id, claimID string) (*model.Result, error) {
	stored, err := s.letter(who, id)
	switch {
	case err != nil:
		return nil, err
	case stored.State == model.StateApplied:
		return s.duplicate(stored.Reply)
	case stored.State != model.StateDeadLettered:
		return nil, notDeadLettered(stored)
	}
	plan, err := s.Readmit(stored)
	if err != nil {
		return nil, s.failRetry(stored, err)
	}
	// The sender may since have got the same write through under the same key.
	repeat, err := s.repeat(stored.Sender.Agent, plan)
	if errors.Is(err, ErrNotLoaded) {
		return nil, err
	} else if repeat != nil && repeat.CommandID != stored.ID {
		if repeat.EventID != "" { // a write that is only queued may yet fail
			s.finish(stored, repeat)
		}
		return repeat, nil
	}
	keyIsFree := repeat == nil && err == nil
	if plan.Command.Force && !who.Role.Admin {
		return nil, model.Denied(who, "force a write")
	}
	claim, err := s.carried(who, stored.CorrelationID, claimID)
	if err != nil {
		return nil, s.verdict(err)
	}
	outcomes, err := s.evaluate(who, plan, claim)
	if err != nil {
		return nil, s.failRetry(stored, err)
	}
	event := commandEvent(stored.Sender, plan, stored.CorrelationID, outcomes)
	event.Digest.Metadata.RequestedBy, event.Digest.Metadata.ApprovedBy = stored.Sender.Agent, who.Agent
	result := s.applyStored(stored, plan, event, outcomes)
	if keyIsFree {
		s.spendKey(stored.Sender.Agent, plan, result)
	}
	s.renewCarried(who, claim, result)
	return result, nil
}

// failRetry counts an attempt. The letter keeps its first reason, which decides who may retry it.
func (s *State) failRetry(stored *model.StoredCommand, cause error) error {
	if !errors.Is(cause, ErrNotLoaded) {
		stored.Attempts++
		s.move(stored, model.StateDeadLettered)
	}
	return cause
}

// Dismiss drops a dead letter without applying it.
func (s *State) Dismiss(who model.Identity, id string) (model.StoredCommand, error) {
	stored, err := s.letter(who, id)
	switch {
	case err != nil:
		return model.StoredCommand{}, err
	case stored.State == model.StateDeadLettered:
		s.move(stored, model.StateCancelled)
	case stored.State != model.StateCancelled:
		return model.StoredCommand{}, notDeadLettered(stored)
	}
	return *stored, nil
}
