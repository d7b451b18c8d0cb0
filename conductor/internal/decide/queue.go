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

// retryDelays are the waits after a queued command's transient failures.
var retryDelays = []time.Duration{time.Second, 2 * time.Second, 5 * time.Second}

func (s *State) newStored(id string, who model.Identity, plan *admit.Plan, correlationID string) *model.StoredCommand {
	return &model.StoredCommand{
		ID: id, Priority: plan.Command.Priority, Sender: who,
		Body: jsonx.Encode(plan.Command), CorrelationID: correlationID, StoredAt: s.Now,
	}
}

// enqueue stores a command behind a claim, or behind the backlog if that is nil.
func (s *State) enqueue(who model.Identity, plan *admit.Plan, correlationID string, behind *model.Claim) (*model.Result, error) {
	if s.Workspace.Queued >= model.MaxQueued {
		return nil, model.OverLimit("the queue", "queued commands a workspace", model.MaxQueued, "Wait for the queue to drain, or cancel commands.")
	}
	// The id sorts by arrival, which orders equal priorities in Redis.
	ordinal := s.nextOrdinal()
	stored := s.newStored(fmt.Sprintf("cmd_q%012d%s", ordinal, plan.Nonce[:8]), who, plan, correlationID)
	stored.Ordinal, stored.ExpiresAt, stored.WakeAt = ordinal, s.Now.Add(plan.QueueTTL), s.Now
	if behind != nil {
		s.block(stored, behind)
	}
	s.move(stored, model.StateQueued)
	s.dueBy(stored.WakeAt)
	return &model.Result{
		Status: model.Queued, CommandID: stored.ID, CorrelationID: correlationID, State: stored.State, Changes: []model.Change{},
		Notice: "Stored; it runs once its region is free. get_command tells the outcome.",
	}, nil
}

func (s *State) block(stored *model.StoredCommand, claim *model.Claim) {
	stored.BlockedBy, stored.WakeAt = claim.ID, stored.ExpiresAt
	if !claim.Blocking {
		claim.Blocking = true
		s.saveClaim(claim)
	}
}

// move saves a stored command in a state, keeping the workspace's counts true.
func (s *State) move(stored *model.StoredCommand, state string) {
	for counted, depth := range map[string]*int64{model.StateQueued: &s.Workspace.Queued, model.StateDeadLettered: &s.Workspace.DeadLetters} {
		if stored.State == counted {
			*depth--
		}
		if state == counted {
			*depth++
		}
	}
	if stored.State == model.StateDeadLettered && state != stored.State {
		s.Out.DeadLettersClosed = append(s.Out.DeadLettersClosed, stored.ID)
	}
	stored.State = state
	s.commands[stored.ID], s.Out.Commands[stored.ID] = stored, stored
	s.Workspace.Commands++
}

// Readmit plans a stored command against today's types.
func (s *State) Readmit(stored *model.StoredCommand) (*admit.Plan, error) {
	var command model.Command
	if err := json.Unmarshal([]byte(stored.Body), &command); err != nil {
		return nil, fmt.Errorf("read stored command %s: %w", stored.ID, err)
	}
	return admit.Command(command, s.Types, admit.Digest(stored.ID, fmt.Sprint(stored.Ordinal))[:12])
}

// RunQueued gives a due command its turn: it is applied, stays queued, or is dead-lettered.
// refused is why it could not be planned. lockLost says that the store's lock held the sweep up.
func (s *State) RunQueued(stored *model.StoredCommand, plan *admit.Plan, refused error, lockLost bool) error {
	if stored.ExpiresAt <= s.Now {
		s.expire(stored, lockLost)
		return nil
	}
	var claim *model.Claim
	var outcomes []outcome
	if refused == nil {
		claim, refused = s.carried(stored.Sender, stored.CorrelationID, plan.Command.ClaimID)
	}
	if refused == nil {
		outcomes, refused = s.evaluate(stored.Sender, plan, claim)
	}
	if err := s.verdict(nil); err != nil {
		return err
	}
	if blocked, isBusy := errors.AsType[*busy](refused); isBusy {
		s.block(stored, blocked.claim)
		s.move(stored, model.StateQueued)
		return nil
	}
	if refused != nil {
		s.fail(stored, refused)
		return nil
	}
	s.applyStored(stored, plan, commandEvent(stored.Sender, plan, stored.CorrelationID, outcomes), outcomes)
	if claim != nil {
		s.renew(claim)
	}
	return nil
}

func (s *State) expire(stored *model.StoredCommand, lockLost bool) {
	reason, message := model.Expired, "its ttl_seconds ran out before it could run"
	if claim := s.liveClaim(stored.BlockedBy); claim != nil {
		message = "its ttl_seconds ran out while " + model.Quoted(claim.Agent) + " held the region"
	} else if lockLost {
		reason, message = model.LockTimeout, "its ttl_seconds ran out while the store's lock could not be had"
	}
	stored.Attempts++
	s.deadLetter(stored, reason, message)
}

// Fault charges a loaded command with a failed transaction, if it is still queued.
func (s *State) Fault(id string, cause error) {
	if stored := s.commands[id]; stored != nil && stored.State == model.StateQueued {
		s.fail(stored, cause)
	}
}

// fail records a failed attempt. A refusal is final; any other failure is retried first.
func (s *State) fail(stored *model.StoredCommand, cause error) {
	stored.Attempts++
	refusal, final := errors.AsType[*model.Error](cause)
	switch {
	case final:
		s.deadLetter(stored, string(refusal.Status), refusal.Message)
	case int(stored.Attempts) > len(retryDelays):
		s.deadLetter(stored, string(model.Internal), "the server failed to apply it; its log has the cause")
	default:
		stored.BlockedBy, stored.WakeAt = "", s.Now.Add(retryDelays[stored.Attempts-1])
		s.move(stored, model.StateQueued)
	}
}

func (s *State) applyStored(stored *model.StoredCommand, plan *admit.Plan, event *model.Event, outcomes []outcome) *model.Result {
	event.CommandID = stored.ID
	result := s.apply(event, plan.Nonce, outcomes)
	result.State = model.StateApplied
	stored.Attempts++
	s.finish(stored, result)
	return result
}

func (s *State) finish(stored *model.StoredCommand, result *model.Result) {
	stored.Body, stored.Reply = "", jsonx.Encode(result)
	s.move(stored, model.StateApplied)
}

// Reschedule ends a sweep. nextWake is the earliest WakeAt of the commands that were not due, or 0.
func (s *State) Reschedule(nextWake model.Micros) {
	s.Workspace.DueAt = nextWake
	if s.Backlog {
		s.dueBy(s.Now)
	}
	for _, claim := range s.Claims {
		s.dueBy(claim.ExpiresAt)
	}
	for _, stored := range s.Out.Commands {
		if stored.State == model.StateQueued {
			s.dueBy(stored.WakeAt)
		}
	}
}

// Cancel takes a command out of the queue. One that has already left keeps its state.
func (s *State) Cancel(who model.Identity, id string) (model.StoredCommand, error) {
	return s.changeQueued(who, id, "cancel", func(stored *model.StoredCommand) { s.move(stored, model.StateCancelled) })
}

// Reprioritise moves a queued command. It keeps its place by arrival among those of its new priority.
func (s *State) Reprioritise(who model.Identity, id string, priority int64) (model.StoredCommand, error) {
	return s.changeQueued(who, id, "reorder", func(stored *model.StoredCommand) {
		stored.Priority = priority
		s.move(stored, model.StateQueued)
	})
}

func (s *State) changeQueued(who model.Identity, id, verb string, change func(*model.StoredCommand)) (model.StoredCommand, error) {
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
	return nil, s.verdict(UnknownCommand(id))
}

// UnknownCommand refuses a command id that the workspace does not have.
func UnknownCommand(id string) error {
	return model.Refuse(model.NotFound, "Use a command_id from submit_command or dlq_list, in the same workspace.",
		"there is no such command: %s", model.Quoted(id)).With("field", "command_id")
}
