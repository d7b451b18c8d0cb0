package decide

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// SubmitOptions change which checks SubmitWith makes. The zero value makes all of them.
type SubmitOptions struct {
	// External marks an edit that has already happened in another system, such as Flowsint, and is only being
	// recorded. It is too late to prevent such an edit, so other agents' claims and the workspace's
	// RequireVersions setting do not apply to it. All other checks do.
	External bool
}

// Submit decides a command that a caller has just sent: it applies the command, queues it or refuses it. A command
// that the caller's role does not allow is refused and also stored as a dead letter, which an admin can approve.
func (s *State) Submit(who model.Identity, plan *admit.Plan) (*model.Result, error) {
	return s.SubmitWith(who, plan, SubmitOptions{})
}

// SubmitWith decides a command as Submit does, without the checks that options turn off.
func (s *State) SubmitWith(who model.Identity, plan *admit.Plan, options SubmitOptions) (*model.Result, error) {
	if plan.Types != s.Types {
		// The workspace's entity types have changed since the command was validated, so validate it again.
		var err error
		if plan, err = admit.Command(plan.Command, s.Types, plan.Nonce); err != nil {
			return nil, err
		}
	}
	if duplicate, err := s.checkIdempotencyKey(who.Agent, plan); duplicate != nil || err != nil {
		return duplicate, err
	}
	command := &plan.Command
	claim, err := s.checkRunAndClaim(who, command.CorrelationID, command.ClaimID)
	if err != nil {
		return nil, s.notLoadedOr(err)
	}
	checks := s.newGuard(who, claim)
	if options.External {
		checks.otherClaims, checks.requireVersions = nil, false
	}
	outcomes, err := s.evaluate(plan, checks)
	if errors.Is(err, ErrNotLoaded) {
		return nil, err
	}
	if command.DryRun {
		return dryRunResult(plan, outcomes, err)
	}
	correlationID := command.CorrelationID
	if claim != nil {
		correlationID = cmp.Or(correlationID, claim.CorrelationID)
	}
	correlationID = cmp.Or(correlationID, model.RunID(s.Now, plan.Nonce))

	var result *model.Result
	switch blocked, isBusy := errors.AsType[*busyError](err); {
	case model.StatusOf(err) == model.PermissionDenied:
		return nil, s.deadLetterDenied(who, plan, correlationID, err)
	case command.Queue && isBusy:
		result, err = s.enqueue(who, plan, correlationID, blocked.claim)
	case command.Queue && s.Backlog:
		result, err = s.enqueue(who, plan, correlationID, nil)
	case err == nil:
		result = s.commitCommand(commandEvent(who, plan, correlationID, outcomes), plan.Nonce, outcomes)
		result.Note(plan.Notice())
	}
	if err != nil {
		return nil, err
	}
	s.saveReceipt(who.Agent, plan, result)
	s.renewAfterWrite(who, claim, result)
	return result, nil
}

// checkRunAndClaim checks that a write's run is active and that its claim is still held, and returns the claim
// (nil if claimID is empty). A write that names no run belongs to the run of its claim, so that run is checked.
func (s *State) checkRunAndClaim(who model.Identity, correlationID, claimID string) (*model.Claim, error) {
	if err := s.checkRunActive(correlationID); err != nil {
		return nil, err
	}
	claim, err := s.heldClaim(who, claimID)
	if correlationID == "" && (claim != nil || model.StatusOf(err) == model.ClaimLost) {
		// Ending a run releases its claims, so RUN_NOT_ACTIVE explains more than CLAIM_LOST and takes precedence.
		named, _ := s.findClaim(claimID) // This cannot fail, because heldClaim has just found the claim.
		err = cmp.Or(s.checkRunActive(named.CorrelationID), err)
	}
	return claim, err
}

// renewAfterWrite renews the claim that a write was sent with, if any, and adds the claim's new expiry time and
// the agents waiting for it to the result.
func (s *State) renewAfterWrite(who model.Identity, claim *model.Claim, result *model.Result) {
	if claim != nil {
		s.renewClaim(claim)
		result.ClaimExpiresAt, result.Waiters = claim.ExpiresAt.Time(), s.waiters(who, claim)
	}
}

// dryRunResult builds the reply to a dry run from what evaluate returned.
func dryRunResult(plan *admit.Plan, outcomes []outcome, err error) (*model.Result, error) {
	if blocked, isBusy := errors.AsType[*busyError](err); isBusy && plan.Command.Queue {
		blocked.refusal.Hint = "Without dry_run it would be QUEUED. " +
			"What it will change cannot be known until the claim ends."
	}
	if err != nil {
		return nil, err
	}
	result := newResult(outcomes, 0, model.MaxReplyBytes)
	result.DryRun = true
	return result, nil
}

// evaluate checks a command against the writer's role, the claims and the expected versions, and returns what it
// would do to each entity. It does not change the graph; commit does that.
func (s *State) evaluate(plan *admit.Plan, checks guard) ([]outcome, error) {
	if denied := plan.Authorise(checks.who); denied != nil {
		return nil, s.notLoadedOr(denied)
	}
	d := s.newDraft(checks)
	err := d.applyPlan(plan)
	if err != nil && len(s.need.Keys) > 0 {
		// applyPlan stops at the first natural key that is not loaded. Ask for all of the command's keys now, or a
		// large batch would be evaluated again once for each key.
		plan.WantKeys(&s.need)
	}
	if status := model.StatusOf(err); status == model.RegionBusy || status == model.PermissionDenied {
		return nil, s.notLoadedOr(err)
	}
	checksVersions := !plan.Command.Force
	var versioned map[string]bool
	if checksVersions {
		// If a step failed because an entity is missing or already exists, and the caller's versions are also out
		// of date, report the version conflict: it is the more useful explanation.
		var stale error
		if versioned, stale = d.checkVersions(plan); stale != nil && model.StatusOf(err) != model.ValidationError {
			err = stale
		}
	}
	if err = s.notLoadedOr(err); err != nil {
		return nil, err
	}
	outcomes, err := d.finalize()
	if err == nil && checksVersions && checks.requireVersions {
		err = d.checkRequiredVersions(outcomes, versioned)
	}
	return outcomes, s.notLoadedOr(err)
}

// commandEvent returns the journal event for a command. commit gives it its id, seq and time.
func commandEvent(who model.Identity, plan *admit.Plan, correlationID string, outcomes []outcome) *model.Event {
	command := &plan.Command
	event := newEvent(who, eventType(command, outcomes), command.Type, correlationID)
	event.CausationID = command.CausationID
	event.Digest.Metadata = model.Metadata{Note: command.Note, IdempotencyKey: command.IdempotencyKey}
	return event
}

// commitCommand adds a command's event and changes to the transaction, and returns the reply for its sender.
func (s *State) commitCommand(event *model.Event, nonce string, outcomes []outcome) *model.Result {
	s.commit(event, nonce, outcomes)
	result := newResult(outcomes, 0, model.MaxReplyBytes)
	setEventIDs(result, event)
	return result
}

// checkIdempotencyKey looks for an earlier use of the command's idempotency key by the same agent. It returns a
// DUPLICATE result if the same command used it, a refusal if a different one did, and nil, nil if the key is free.
func (s *State) checkIdempotencyKey(agent string, plan *admit.Plan) (*model.Result, error) {
	key := plan.Command.IdempotencyKey
	if key == "" {
		return nil, nil
	}
	receipt := lookup(s.receipts, model.ReceiptKey{Agent: agent, Key: key}, &s.need.Receipts)
	if receipt == nil || receipt.ExpiresAt <= s.Now {
		return nil, s.notLoadedOr(nil)
	}
	if receipt.Fingerprint != plan.Fingerprint {
		return nil, model.Refuse(model.IdempotencyKeyReused,
			"This is a different write, so give it a different key. Nothing was applied.",
			"idempotency_key %s was already used with another command_type or payload", model.Quoted(key)).
			With("field", "idempotency_key")
	}
	return s.duplicateResult(receipt.Reply)
}

// duplicateResult turns the stored JSON of a command's first reply into a DUPLICATE result. It adds what has
// happened since: the current state of a command that was queued, or whether an applied one was reverted.
func (s *State) duplicateResult(reply string) (*model.Result, error) {
	var result model.Result
	if err := json.Unmarshal([]byte(reply), &result); err != nil {
		return nil, fmt.Errorf("read a stored reply: %w", err)
	}
	if result.Status == model.Queued {
		stored := s.command(result.CommandID)
		if stored != nil && stored.Reply != "" {
			return s.duplicateResult(stored.Reply)
		}
		if stored != nil {
			result.State, result.Notice = stored.State, ""
		}
	} else if event := s.event(result.Seq); event != nil {
		result.Reverted = event.RevertedBy != ""
	}
	if err := s.notLoadedOr(nil); err != nil {
		return nil, err
	}
	result.Status = model.Duplicate
	return &result, nil
}

// saveReceipt stores the result under the command's idempotency key, if it has one, so that a resend gets the same
// reply and is not applied again.
func (s *State) saveReceipt(agent string, plan *admit.Plan, result *model.Result) {
	if plan.Command.IdempotencyKey == "" {
		return
	}
	receipt := &model.Receipt{
		ReceiptKey:  model.ReceiptKey{Agent: agent, Key: plan.Command.IdempotencyKey},
		Fingerprint: plan.Fingerprint, Reply: jsonx.Encode(result), ExpiresAt: s.Now.Add(s.Workspace.IdempotencyTTL),
	}
	s.receipts[receipt.ReceiptKey], s.Out.Receipts[receipt.ReceiptKey] = receipt, receipt
}
