package decide

import (
	"errors"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// deadLetter moves a command to the dead letter queue and records why it failed.
func (s *State) deadLetter(stored *model.StoredCommand, reason, message string) {
	if stored.State != model.StateDeadLettered {
		// Give it a new number, because dead letters are listed by when they failed, not by when they were sent.
		stored.Ordinal = s.NextOrdinal()
	}
	stored.FailureReason, stored.FailureMessage, stored.FailedAt = reason, message, s.Now
	s.setCommandState(stored, model.StateDeadLettered)
}

// deadLetterDenied stores a command that its sender's role does not allow as a dead letter, which an admin can
// approve, and returns the refusal for the sender. Resends with the same idempotency key update the same dead
// letter, so that one write cannot be approved twice.
func (s *State) deadLetterDenied(who model.Identity, plan *admit.Plan, correlationID string, denied error) error {
	refusal, _ := errors.AsType[*model.Error](denied)
	id := "cmd_d" + plan.Nonce
	var stored *model.StoredCommand
	if key := plan.Command.IdempotencyKey; key != "" {
		id = "cmd_d" + admit.Digest(s.Workspace.Name, who.Agent, key, plan.Fingerprint)[:20]
		stored = s.command(id)
	}
	if err := s.notLoadedOr(nil); err != nil {
		return err
	}
	if stored == nil || stored.State != model.StateDeadLettered {
		if s.Workspace.DeadLetters >= model.MaxDeadLetters {
			return model.OverLimit("the dead letter queue", "dead letters a workspace", model.MaxDeadLetters,
				"The command was denied ("+refusal.Message+") and could not be kept for approval. "+
					"Ask an admin to clear the queue.")
		}
		stored = s.newStoredCommand(id, who, plan, correlationID)
	}
	stored.Attempts++
	s.deadLetter(stored, string(model.PermissionDenied), refusal.Message)
	refusal.Hint = "Do not resend it. It is in the dead letter queue, where an admin can approve it."
	return refusal.With("command_id", id).With("dead_lettered", true)
}

// authoriseDeadLetter returns a stored command if the caller may retry or dismiss it. Agents may do so with their
// own commands, and admins with any. A role with RevertAny may also handle other agents' commands, except those
// that failed with PERMISSION_DENIED, which need an admin's approval.
func (s *State) authoriseDeadLetter(who model.Identity, id string) (*model.StoredCommand, error) {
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

// Retry checks a dead letter again, with the rights of the caller rather than its sender, and applies it. Retrying
// a command that was already applied returns DUPLICATE. claimID may name a claim that the caller holds; the claim
// that the command was first sent with is ignored.
func (s *State) Retry(who model.Identity, id, claimID string) (*model.Result, error) {
	stored, err := s.authoriseDeadLetter(who, id)
	switch {
	case err != nil:
		return nil, err
	case stored.State == model.StateApplied:
		return s.duplicateResult(stored.Reply)
	case stored.State != model.StateDeadLettered:
		return nil, notDeadLettered(stored)
	}
	plan, err := s.Readmit(stored)
	if err != nil {
		return nil, s.recordFailedRetry(stored, err)
	}
	// The sender may have resent the command with the same idempotency key and succeeded. It must not apply twice.
	duplicate, err := s.checkIdempotencyKey(stored.Sender.Agent, plan)
	if errors.Is(err, ErrNotLoaded) {
		return nil, err
	}
	if duplicate != nil && duplicate.CommandID != stored.ID {
		// Close the dead letter only if the resent command was applied. One that is still queued may yet fail.
		if duplicate.EventID != "" {
			s.markApplied(stored, duplicate)
		}
		return duplicate, nil
	}
	keyIsFree := duplicate == nil && err == nil
	if plan.Command.Force && !who.Role.Admin {
		return nil, model.Denied(who, "force a write")
	}
	claim, err := s.checkRunAndClaim(who, stored.CorrelationID, claimID)
	if err != nil {
		return nil, s.notLoadedOr(err)
	}
	outcomes, err := s.evaluate(plan, s.newGuard(who, claim))
	if err != nil {
		return nil, s.recordFailedRetry(stored, err)
	}
	event := commandEvent(stored.Sender, plan, stored.CorrelationID, outcomes)
	event.Digest.Metadata.RequestedBy, event.Digest.Metadata.ApprovedBy = stored.Sender.Agent, who.Agent
	result := s.applyStored(stored, plan, event, outcomes)
	if keyIsFree {
		s.saveReceipt(stored.Sender.Agent, plan, result)
	}
	s.renewAfterWrite(who, claim, result)
	return result, nil
}

// recordFailedRetry counts a failed retry of a dead letter and returns cause. The dead letter keeps its original
// failure reason, because that reason determines who may retry it.
func (s *State) recordFailedRetry(stored *model.StoredCommand, cause error) error {
	if !errors.Is(cause, ErrNotLoaded) {
		stored.Attempts++
		s.setCommandState(stored, model.StateDeadLettered)
	}
	return cause
}

// Dismiss removes a dead letter without applying it; its state becomes "cancelled". Doing so twice is not an
// error.
func (s *State) Dismiss(who model.Identity, id string) (model.StoredCommand, error) {
	stored, err := s.authoriseDeadLetter(who, id)
	switch {
	case err != nil:
		return model.StoredCommand{}, err
	case stored.State == model.StateDeadLettered:
		s.setCommandState(stored, model.StateCancelled)
	case stored.State != model.StateCancelled:
		return model.StoredCommand{}, notDeadLettered(stored)
	}
	return *stored, nil
}
