package decide

import (
	"slices"
	"time"

	"graphconductor/conductor/internal/model"
)

func (s *State) liveClaim(id string) *model.Claim {
	for _, claim := range s.Claims {
		if claim.ID == id {
			return claim
		}
	}
	return nil
}

func (s *State) saveClaim(claim *model.Claim) {
	s.Out.Claims[claim.ID] = claim
	s.Workspace.Claims++
}

func (s *State) renew(claim *model.Claim) {
	claim.ExpiresAt = s.Now.Add(claim.TTL)
	s.saveClaim(claim)
	s.dueBy(claim.ExpiresAt)
}

func (s *State) end(claim *model.Claim, state, by string) {
	claim.State, claim.EndedBy, claim.ExpiresAt = state, by, min(claim.ExpiresAt, s.Now)
	s.Claims = slices.DeleteFunc(s.Claims, func(other *model.Claim) bool { return other == claim })
	s.endedClaims[claim.ID] = claim
	s.saveClaim(claim)
	s.Workspace.Freed++
	if claim.Blocking {
		s.dueBy(s.Now)
	}
}

// ExpireClaims must start every group, so that no decision sees a lapsed claim as live.
func (s *State) ExpireClaims() {
	for _, claim := range slices.Clone(s.Claims) {
		if claim.ExpiresAt <= s.Now {
			s.end(claim, model.ClaimExpired, "")
		}
	}
}

func (s *State) anyClaim(id string) (*model.Claim, error) {
	claim := s.liveClaim(id)
	if claim == nil {
		claim = lookup(s.endedClaims, id, &s.need.Claims)
	}
	if claim == nil {
		return nil, model.Refuse(model.NotFound, "Use the claim_id that claim_region gave in this workspace, or claim again.",
			"there is no such claim: %s", model.Quoted(id)).With("field", "claim_id")
	}
	return claim, nil
}

// carriedClaim returns the held claim that a write names, or nil if it names none.
func (s *State) carriedClaim(who model.Identity, id string) (*model.Claim, error) {
	if id == "" {
		return nil, nil
	}
	claim, err := s.anyClaim(id)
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
	return model.Refuse(model.ClaimLost, "Others may have written since. Claim the region again, read it again, then resend.",
		"claim %s %s at %s", claim.ID, how, claim.ExpiresAt.Time().Format(time.RFC3339)).
		With("reason", claim.State).With("ended_at", claim.ExpiresAt.Time())
}

func (s *State) lease(who model.Identity, claim *model.Claim) *model.Lease {
	return &model.Lease{
		ClaimID: claim.ID, State: claim.State, ExpiresAt: claim.ExpiresAt.Time(),
		CorrelationID: claim.CorrelationID, Waiters: s.waiters(who, claim),
	}
}

func (s *State) waiters(who model.Identity, claim *model.Claim) []model.Holder {
	var line []*model.Claim
	for _, other := range s.Claims {
		if claim.Live() && other.State == model.ClaimWaiting && overlap(claim.Region, other.Region) {
			line = append(line, other)
		}
	}
	return holders(who, line)
}

// Renew extends a held claim by its TTL, or by a new one if ttl is not 0.
func (s *State) Renew(who model.Identity, id string, ttl time.Duration) (*model.Lease, error) {
	claim, err := s.carriedClaim(who, id)
	if err = s.verdict(err); err != nil {
		return nil, err
	}
	if ttl != 0 {
		claim.TTL = ttl
	}
	s.renew(claim)
	return s.lease(who, claim), nil
}

// Release ends a claim; force breaks another agent's. Releasing an ended claim tells how it ended.
func (s *State) Release(who model.Identity, id string, force bool) (*model.Lease, error) {
	if force && !who.Role.Admin {
		return nil, model.Denied(who, "break claims").With("field", "force")
	}
	claim, err := s.anyClaim(id)
	switch err = s.verdict(err); {
	case err != nil:
		return nil, err
	case claim.Agent != who.Agent && !force:
		refusal := model.Denied(who, "release a claim that another agent took")
		refusal.Hint = "Wait for it to end. An admin can break it with force: true."
		return nil, refusal
	case !claim.Live():
	case force:
		s.end(claim, model.ClaimBroken, who.Agent)
	default:
		s.end(claim, model.ClaimReleased, who.Agent)
	}
	return s.lease(who, claim), nil
}
