package decide

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// retryDelays are the waits before each retry of a queued command that failed with an internal error. When they
// are used up, the command becomes a dead letter.
var retryDelays = []time.Duration{time.Second, 2 * time.Second, 5 * time.Second}

func (s *State) newStoredCommand(
	id string, who model.Identity, plan *admit.Plan, correlationID string,
) *model.StoredCommand {
	return &model.StoredCommand{
		ID: id, Priority: plan.Command.Priority, Sender: who,
		Body: jsonx.Encode(plan.Command), CorrelationID: correlationID, StoredAt: s.Now,
	}
}

// enqueue stores a command to run later and returns the QUEUED reply. behind is the claim that blocks it, or nil
// if it only has to wait for older queued commands to run.
func (s *State) enqueue(
	who model.Identity, plan *admit.Plan, correlationID string, behind *model.Claim,
) (*model.Result, error) {
	if s.Workspace.Queued >= model.MaxQueued {
		return nil, model.OverLimit("the queue", "queued commands a workspace", model.MaxQueued,
			"Wait for the queue to drain, or cancel commands.")
	}
	// The id starts with the arrival number because Redis, which mirrors the queue, sorts commands of equal
	// priority by id.
	ordinal := s.NextOrdinal()
	stored := s.newStoredCommand(fmt.Sprintf("cmd_q%012d%s", ordinal, plan.Nonce[:8]), who, plan, correlationID)
	stored.Ordinal, stored.ExpiresAt, stored.WakeAt = ordinal, s.Now.Add(plan.QueueTTL), s.Now
	if behind != nil {
		s.blockOn(stored, behind)
	}
	s.setCommandState(stored, model.StateQueued)
	s.scheduleSweep(stored.WakeAt)
	return &model.Result{
		Status: model.Queued, CommandID: stored.ID, CorrelationID: correlationID, State: stored.State,
		Changes: []model.Change{},
		Notice:  "Stored; it runs once its region is free. get_command tells the outcome.",
	}, nil
}

// blockOn makes a queued command wait until claim ends or the command's own TTL runs out. It marks the claim, so
// that ending it wakes the queue.
func (s *State) blockOn(stored *model.StoredCommand, claim *model.Claim) {
	stored.BlockedBy, stored.WakeAt = claim.ID, stored.ExpiresAt
	if !claim.Blocking {
		claim.Blocking = true
		s.saveClaim(claim)
	}
}

// setCommandState moves a stored command to a new state and adds it to the transaction's writes. It keeps the
// workspace's counts of queued commands and dead letters up to date.
func (s *State) setCommandState(stored *model.StoredCommand, state string) {
	s.adjustCommandCount(stored.State, -1)
	s.adjustCommandCount(state, +1)
	if stored.State == model.StateDeadLettered && state != stored.State {
		s.Out.DeadLettersClosed = append(s.Out.DeadLettersClosed, stored.ID)
	}
	stored.State = state
	s.commands[stored.ID], s.Out.Commands[stored.ID] = stored, stored
	s.Workspace.Commands++
}

func (s *State) adjustCommandCount(state string, by int64) {
	switch state {
	case model.StateQueued:
		s.Workspace.Queued += by
	case model.StateDeadLettered:
		s.Workspace.DeadLetters += by
	}
}

// Readmit decodes a stored command and validates it again, because the workspace's entity types may have changed
// since it was stored.
func (s *State) Readmit(stored *model.StoredCommand) (*admit.Plan, error) {
	var command model.Command
	if err := json.Unmarshal([]byte(stored.Body), &command); err != nil {
		return nil, fmt.Errorf("read stored command %s: %w", stored.ID, err)
	}
	return admit.Command(command, s.Types, admit.Digest(stored.ID, fmt.Sprint(stored.Ordinal))[:12])
}

// RunQueued tries a queued command whose turn has come. The command is applied, stays queued, or becomes a dead
// letter; the only error returned is ErrNotLoaded. plan and refused are what Readmit returned for it. lockTimedOut
// says that the queue was recently delayed by a timeout on the store's lock.
func (s *State) RunQueued(stored *model.StoredCommand, plan *admit.Plan, refused error, lockTimedOut bool) error {
	if stored.ExpiresAt <= s.Now {
		s.expireCommand(stored, lockTimedOut)
		return nil
	}
	var claim *model.Claim
	var outcomes []outcome
	if refused == nil {
		claim, refused = s.checkRunAndClaim(stored.Sender, stored.CorrelationID, plan.Command.ClaimID)
	}
	if refused == nil {
		outcomes, refused = s.evaluate(plan, s.newGuard(stored.Sender, claim))
	}
	if err := s.notLoadedOr(nil); err != nil {
		return err
	}
	if blocked, isBusy := errors.AsType[*busyError](refused); isBusy {
		s.blockOn(stored, blocked.claim)
		s.setCommandState(stored, model.StateQueued)
		return nil
	}
	if refused != nil {
		s.recordFailure(stored, refused)
		return nil
	}
	s.applyStored(stored, plan, commandEvent(stored.Sender, plan, stored.CorrelationID, outcomes), outcomes)
	if claim != nil {
		s.renewClaim(claim)
	}
	return nil
}

// expireCommand turns a queued command whose TTL has run out into a dead letter that says what delayed it.
func (s *State) expireCommand(stored *model.StoredCommand, lockTimedOut bool) {
	reason, message := model.Expired, "its ttl_seconds ran out before it could run"
	if claim := s.liveClaim(stored.BlockedBy); claim != nil {
		message = "its ttl_seconds ran out while " + model.Quoted(claim.Agent) + " held the region"
	} else if lockTimedOut {
		reason, message = model.LockTimeout, "its ttl_seconds ran out while the store's lock could not be had"
	}
	stored.Attempts++
	s.deadLetter(stored, reason, message)
}

// FailQueued records that the transaction which tried to run a queued command failed with cause. The command must
// be loaded. Nothing happens if it has left the queue in the meantime.
func (s *State) FailQueued(id string, cause error) {
	if stored := s.commands[id]; stored != nil && stored.State == model.StateQueued {
		s.recordFailure(stored, cause)
	}
}

// recordFailure records a failed attempt to run a queued command. A refusal makes it a dead letter at once, since
// trying again would give the same answer. Any other error is retried after each of retryDelays first.
func (s *State) recordFailure(stored *model.StoredCommand, cause error) {
	stored.Attempts++
	refusal, final := errors.AsType[*model.Error](cause)
	switch {
	case final:
		s.deadLetter(stored, string(refusal.Status), refusal.Message)
	case int(stored.Attempts) > len(retryDelays):
		s.deadLetter(stored, string(model.Internal), "the server failed to apply it; its log has the cause")
	default:
		stored.BlockedBy, stored.WakeAt = "", s.Now.Add(retryDelays[stored.Attempts-1])
		s.setCommandState(stored, model.StateQueued)
	}
}

// applyStored commits a queued or dead-lettered command under the command id that its sender was given.
func (s *State) applyStored(
	stored *model.StoredCommand, plan *admit.Plan, event *model.Event, outcomes []outcome,
) *model.Result {
	event.CommandID = stored.ID
	result := s.commitCommand(event, plan.Nonce, outcomes)
	result.State = model.StateApplied
	stored.Attempts++
	s.markApplied(stored, result)
	return result
}

// markApplied stores a command's result for later look-ups. It drops the command's body, because the journal now
// records what the command did.
func (s *State) markApplied(stored *model.StoredCommand, result *model.Result) {
	stored.Body, stored.Reply = "", jsonx.Encode(result)
	s.setCommandState(stored, model.StateApplied)
}

// Reschedule sets the time of the next sweep (the pass that expires claims and runs queued commands) after one has
// finished. nextWake is the earliest WakeAt of the queued commands that this sweep did not try, or 0.
func (s *State) Reschedule(nextWake model.Micros) {
	s.Workspace.DueAt = nextWake
	if s.Backlog {
		s.scheduleSweep(s.Now)
	}
	for _, claim := range s.Claims {
		s.scheduleSweep(claim.ExpiresAt)
	}
	for _, stored := range s.Out.Commands {
		if stored.State == model.StateQueued {
			s.scheduleSweep(stored.WakeAt)
		}
	}
}

// Cancel removes a command from the queue and returns it. A command that is no longer queued is returned
// unchanged.
func (s *State) Cancel(who model.Identity, id string) (model.StoredCommand, error) {
	return s.changeQueued(who, id, "cancel", func(stored *model.StoredCommand) {
		s.setCommandState(stored, model.StateCancelled)
	})
}

// Reprioritise changes a queued command's priority. Among commands of the same priority, it is still ordered by
// when it first arrived.
func (s *State) Reprioritise(who model.Identity, id string, priority int64) (model.StoredCommand, error) {
	return s.changeQueued(who, id, "reorder", func(stored *model.StoredCommand) {
		stored.Priority = priority
		s.setCommandState(stored, model.StateQueued)
	})
}

// changeQueued calls change on a command if it is still queued, and returns the command. Only its sender or an
// admin may do this; verb names the action in the refusal that others get.
func (s *State) changeQueued(
	who model.Identity, id, verb string, change func(*model.StoredCommand),
) (model.StoredCommand, error) {
	stored, err := s.storedCommand(id)
	if err != nil {
		return model.StoredCommand{}, err
	}
	if stored.Sender.Agent != who.Agent && !who.Role.Admin {
		return model.StoredCommand{}, model.Denied(who, verb+" another agent's command")
	}
	if stored.State == model.StateQueued {
		change(stored)
	}
	return *stored, nil
}

func (s *State) storedCommand(id string) (*model.StoredCommand, error) {
	if stored := s.command(id); stored != nil {
		return stored, nil
	}
	return nil, s.notLoadedOr(UnknownCommand(id))
}

// UnknownCommand returns the NOT_FOUND refusal for a command id that does not exist in the workspace.
func UnknownCommand(id string) error {
	return model.Refuse(model.NotFound, "Use a command_id from submit_command or dlq_list, in the same workspace.",
		"there is no such command: %s", model.Quoted(id)).With("field", "command_id")
}
