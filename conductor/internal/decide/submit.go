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

// Submit decides a command for a caller who is waiting.
func (s *State) Submit(who model.Identity, plan *admit.Plan) (*model.Result, error) {
	if plan.Types != s.Types {
		var err error
		if plan, err = admit.Command(plan.Command, s.Types, plan.Nonce); err != nil {
			return nil, err
		}
	}
	if repeat, err := s.repeat(who.Agent, plan); repeat != nil || err != nil {
		return repeat, err
	}
	command := &plan.Command
	claim, err := s.carried(who, command.CorrelationID, command.ClaimID)
	if err != nil {
		return nil, s.verdict(err)
	}
	outcomes, err := s.evaluate(who, plan, claim)
	if errors.Is(err, ErrNotLoaded) {
		return nil, err
	}
	if command.DryRun {
		return preview(plan, outcomes, err)
	}
	correlationID := command.CorrelationID
	if claim != nil {
		correlationID = cmp.Or(correlationID, claim.CorrelationID)
	}
	correlationID = cmp.Or(correlationID, model.RunID(s.Now, plan.Nonce))

	var result *model.Result
	switch blocked, isBusy := errors.AsType[*busy](err); {
	case model.StatusOf(err) == model.PermissionDenied:
		return nil, s.deadLetterDenied(who, plan, correlationID, err)
	case command.Queue && isBusy:
		result, err = s.enqueue(who, plan, correlationID, blocked.claim)
	case command.Queue && s.Backlog:
		result, err = s.enqueue(who, plan, correlationID, nil)
	case err == nil:
		result = s.apply(commandEvent(who, plan, correlationID, outcomes), plan.Nonce, outcomes)
		result.Note(plan.Notice())
	}
	if err != nil {
		return nil, err
	}
	s.spendKey(who.Agent, plan, result)
	s.renewCarried(who, claim, result)
	return result, nil
}

// carried checks the run that a write names, or else that of its claim, and returns the claim.
func (s *State) carried(who model.Identity, correlationID, claimID string) (*model.Claim, error) {
	if err := s.runAllows(correlationID); err != nil {
		return nil, err
	}
	claim, err := s.carriedClaim(who, claimID)
	if correlationID == "" && (claim != nil || model.StatusOf(err) == model.ClaimLost) {
		named, _ := s.anyClaim(claimID) // it was found just now
		err = cmp.Or(s.runAllows(named.CorrelationID), err)
	}
	return claim, err
}

// renewCarried renews the claim that a write carried, if any, and tells its holder how it stands.
func (s *State) renewCarried(who model.Identity, claim *model.Claim, result *model.Result) {
	if claim != nil {
		s.renew(claim)
		result.ClaimExpiresAt, result.Waiters = claim.ExpiresAt.Time(), s.waiters(who, claim)
	}
}

func preview(plan *admit.Plan, outcomes []outcome, err error) (*model.Result, error) {
	if blocked, isBusy := errors.AsType[*busy](err); isBusy && plan.Command.Queue {
		blocked.refusal.Hint = "Without dry_run it would be QUEUED. What it will change cannot be known until the claim ends."
	}
	if err != nil {
		return nil, err
	}
	result := report(outcomes, 0, model.MaxReplyBytes)
	result.DryRun = true
	return result, nil
}

// evaluate works out what a plan would do under an identity's rights. It changes nothing.
func (s *State) evaluate(who model.Identity, plan *admit.Plan, claim *model.Claim) ([]outcome, error) {
	if denied := plan.Authorise(who); denied != nil {
		return nil, s.verdict(denied)
	}
	d := s.newDraft(s.newGuard(who, claim))
	err := d.run(plan)
	if err != nil && len(s.need.Keys) > 0 {
		// A run stops at its first unknown key, so a batch would start over for each in turn.
		plan.WantKeys(&s.need)
	}
	if status := model.StatusOf(err); status == model.RegionBusy || status == model.PermissionDenied {
		return nil, s.verdict(err)
	}
	checked := !plan.Command.Force
	var versioned map[string]bool
	if checked {
		// A stale read explains a missing or existing entity better than the failed step does.
		var stale error
		if versioned, stale = d.checkVersions(plan); stale != nil && model.StatusOf(err) != model.ValidationError {
			err = stale
		}
	}
	if err = s.verdict(err); err != nil {
		return nil, err
	}
	outcomes, err := d.settle()
	if err == nil && checked && s.Workspace.RequireVersions {
		err = d.requireVersions(outcomes, versioned)
	}
	return outcomes, s.verdict(err)
}

func commandEvent(who model.Identity, plan *admit.Plan, correlationID string, outcomes []outcome) *model.Event {
	command := &plan.Command
	event := newEvent(who, eventType(command, outcomes), command.Type, correlationID)
	event.CausationID = command.CausationID
	event.Digest.Metadata = model.Metadata{Note: command.Note, IdempotencyKey: command.IdempotencyKey}
	return event
}

func (s *State) apply(event *model.Event, nonce string, outcomes []outcome) *model.Result {
	s.commit(event, nonce, outcomes)
	result := report(outcomes, 0, model.MaxReplyBytes)
	identify(result, event)
	return result
}

// repeat returns the DUPLICATE reply if the plan's idempotency key is spent.
func (s *State) repeat(agent string, plan *admit.Plan) (*model.Result, error) {
	key := plan.Command.IdempotencyKey
	if key == "" {
		return nil, nil
	}
	receipt := lookup(s.receipts, model.ReceiptKey{Agent: agent, Key: key}, &s.need.Receipts)
	if receipt == nil || receipt.ExpiresAt <= s.Now {
		return nil, s.verdict(nil)
	}
	if receipt.Fingerprint != plan.Fingerprint {
		return nil, model.Refuse(model.IdempotencyKeyReused, "This is a different write, so give it a different key. Nothing was applied.",
			"idempotency_key %s was already used with another command_type or payload", model.Quoted(key)).With("field", "idempotency_key")
	}
	return s.duplicate(receipt.Reply)
}

// duplicate brings a first reply up to date with what has become of its command.
func (s *State) duplicate(reply string) (*model.Result, error) {
	var result model.Result
	if err := json.Unmarshal([]byte(reply), &result); err != nil {
		return nil, fmt.Errorf("read a stored reply: %w", err)
	}
	if result.Status == model.Queued {
		if stored := s.command(result.CommandID); stored != nil && stored.Reply != "" {
			return s.duplicate(stored.Reply)
		} else if stored != nil {
			result.State, result.Notice = stored.State, ""
		}
	} else if event := s.event(result.Seq); event != nil {
		result.Reverted = event.RevertedBy != ""
	}
	if err := s.verdict(nil); err != nil {
		return nil, err
	}
	result.Status = model.Duplicate
	return &result, nil
}

func (s *State) spendKey(agent string, plan *admit.Plan, result *model.Result) {
	if plan.Command.IdempotencyKey == "" {
		return
	}
	receipt := &model.Receipt{
		ReceiptKey:  model.ReceiptKey{Agent: agent, Key: plan.Command.IdempotencyKey},
		Fingerprint: plan.Fingerprint, Reply: jsonx.Encode(result), ExpiresAt: s.Now.Add(s.Workspace.IdempotencyTTL),
	}
	s.receipts[receipt.ReceiptKey], s.Out.Receipts[receipt.ReceiptKey] = receipt, receipt
}
