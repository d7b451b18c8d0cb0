package decide

import (
	"slices"
	"time"

	"graphconductor/conductor/internal/model"
)

// liveClaim returns the held or waiting claim with the given id, or nil.
func (s *State) liveClaim(id string) *model.Claim {
	for _, claim := range s.Claims {
		if claim.ID == id {
			return claim
		}
	}
	return nil
}

// saveClaim adds a claim to the transaction's writes. It raises the workspace's claims revision, which tells other
// processes to reload their cached claims.
func (s *State) saveClaim(claim *model.Claim) {
	s.Out.Claims[claim.ID] = claim
	s.Workspace.Claims++
}

func (s *State) renewClaim(claim *model.Claim) {
	claim.ExpiresAt = s.Now.Add(claim.TTL)
	s.saveClaim(claim)
	s.scheduleSweep(claim.ExpiresAt)
}

// endClaim marks a claim as expired, released or broken, and records who ended it. If queued commands are waiting
// for the claim, it schedules them to run at once.
func (s *State) endClaim(claim *model.Claim, state, by string) {
	claim.State, claim.EndedBy, claim.ExpiresAt = state, by, min(claim.ExpiresAt, s.Now)
	s.Claims = slices.DeleteFunc(s.Claims, func(other *model.Claim) bool { return other == claim })
	s.endedClaims[claim.ID] = claim
	s.saveClaim(claim)
	s.Workspace.Freed++
	if claim.Blocking {
		s.scheduleSweep(s.Now)
	}
}

// ExpireClaims ends the claims whose time has run out. Every transaction must call it first, so that no decision
// treats an expired claim as held.
func (s *State) ExpireClaims() {
	for _, claim := range slices.Clone(s.Claims) {
		if claim.ExpiresAt <= s.Now {
			s.endClaim(claim, model.ClaimExpired, "")
		}
	}
}

// findClaim returns the claim with the given id, whether it is live or has ended, or else NOT_FOUND.
func (s *State) findClaim(id string) (*model.Claim, error) {
	claim := s.liveClaim(id)
	if claim == nil {
		claim = lookup(s.endedClaims, id, &s.need.Claims)
	}
	if claim == nil {
		return nil, model.Refuse(model.NotFound,
			"Use the claim_id that claim_region gave in this workspace, or claim again.",
			"there is no such claim: %s", model.Quoted(id)).With("field", "claim_id")
	}
	return claim, nil
}

// heldClaim returns the claim with the given id, and refuses it unless the caller took it and still holds it. It
// returns nil, nil for an empty id.
func (s *State) heldClaim(who model.Identity, id string) (*model.Claim, error) {
	if id == "" {
		return nil, nil
	}
	claim, err := s.findClaim(id)
	switch {
	case err != nil:
		return nil, err
	case claim.Agent != who.Agent:
		return nil, model.Denied(who, "use a claim that another agent took").With("field", "claim_id")
	case claim.State != model.ClaimHeld:
		return nil, claimLost(claim)
	}
	return claim, nil
}

func claimLost(claim *model.Claim) error {
	how := "was " + claim.State
	switch claim.State {
	case model.ClaimExpired:
		how = "expired"
	case model.ClaimBroken:
		how += " by " + model.Quoted(claim.EndedBy)
	}
	return model.Refuse(model.ClaimLost,
		"Others may have written since. Claim the region again, read it again, then resend.",
		"claim %s %s at %s", claim.ID, how, claim.ExpiresAt.Time().Format(time.RFC3339)).
		With("reason", claim.State).With("ended_at", claim.ExpiresAt.Time())
}

func (s *State) describeLease(who model.Identity, claim *model.Claim) *model.Lease {
	return &model.Lease{
		ClaimID: claim.ID, State: claim.State, ExpiresAt: claim.ExpiresAt.Time(),
		CorrelationID: claim.CorrelationID, Waiters: s.waiters(who, claim),
	}
}

// waiters describes the agents that are waiting to claim a region that overlaps claim.
func (s *State) waiters(who model.Identity, claim *model.Claim) []model.Holder {
	var waiting []*model.Claim
	for _, other := range s.Claims {
		if claim.Live() && other.State == model.ClaimWaiting && overlap(claim.Region, other.Region) {
			waiting = append(waiting, other)
		}
	}
	return describeHolders(who, waiting)
}

// Renew extends a held claim so that it expires one TTL from now. A non-zero ttl replaces the claim's TTL.
func (s *State) Renew(who model.Identity, id string, ttl time.Duration) (*model.Lease, error) {
	claim, err := s.heldClaim(who, id)
	if err = s.notLoadedOr(err); err != nil {
		return nil, err
	}
	if ttl != 0 {
		claim.TTL = ttl
	}
	s.renewClaim(claim)
	return s.describeLease(who, claim), nil
}

// Release ends the caller's claim. With force, an admin can break any agent's claim. Releasing a claim that has
// already ended is not an error; the reply says how it ended.
func (s *State) Release(who model.Identity, id string, force bool) (*model.Lease, error) {
	if force && !who.Role.Admin {
		return nil, model.Denied(who, "break claims").With("field", "force")
	}
	claim, err := s.findClaim(id)
	if err = s.notLoadedOr(err); err != nil {
		return nil, err
	}
	switch {
	case claim.Agent != who.Agent && !force:
		refusal := model.Denied(who, "release a claim that another agent took")
		refusal.Hint = "Wait for it to end. An admin can break it with force: true."
		return nil, refusal
	case !claim.Live():
	case force:
		s.endClaim(claim, model.ClaimBroken, who.Agent)
	default:
		s.endClaim(claim, model.ClaimReleased, who.Agent)
	}
	return s.describeLease(who, claim), nil
}
