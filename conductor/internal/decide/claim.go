package decide

import (
	"cmp"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// WaiterTTL is how long a place in the line lasts unless its waiter asks again, so that a waiter
// whose process died holds nobody up for long.
const WaiterTTL = 4 * time.Second

// ClaimID is the id that a plan's claim has, while it waits and once it is held.
func ClaimID(plan *admit.ClaimPlan) string { return "clm_" + plan.Nonce }

// Claim grants a region, or gives REGION_BUSY. With wait, a refusal also takes or keeps a place in
// the line; without, it gives up any such place.
func (s *State) Claim(who model.Identity, plan *admit.ClaimPlan, wait bool) (*model.Lease, error) {
	if plan.Registry != s.Types {
		var err error
		if plan, err = admit.Claim(who, plan.Request, s.Types, plan.Nonce); err != nil {
			return nil, err
		}
	}
	region, order, err := s.survey(plan)
	if err = s.verdict(cmp.Or(s.runAllows(plan.Request.CorrelationID), err, mayClaim(who, region, order))); err != nil {
		return nil, err
	}
	claim := s.liveClaim(ClaimID(plan))
	var held, ahead []*model.Claim
	for _, other := range s.Claims {
		switch {
		case other == claim || !overlap(region, other.Region):
		case other.State == model.ClaimHeld:
			held = append(held, other)
		case claim == nil || other.Ordinal < claim.Ordinal:
			ahead = append(ahead, other)
		}
	}
	blocking := append(held, ahead...) //nolint:gocritic // held is not used again
	if claim == nil && (wait || len(blocking) == 0) {
		if claim, err = s.joinLine(who, plan, region); err != nil {
			return nil, err
		}
	}
	if len(blocking) > 0 {
		s.keepPlace(claim, wait)
		hint := "Work on something else, or ask again with wait_seconds to wait in line."
		if blocking[0].Agent == who.Agent {
			hint = "If that claim is yours, use it: get_status lists its claim_id. If an agent on the same connection holds it, leave it alone. " + hint
		}
		return nil, regionBusy(who, "the region", blocking, hint)
	}
	claim.State, claim.TTL, claim.Region, claim.RegionUnsaved = model.ClaimHeld, plan.TTL, region, true
	s.renew(claim)
	lease := s.lease(who, claim)
	s.listVersions(lease, order)
	lease.Notice = cmp.Or(s.bareKeyNotice(plan), lease.Notice)
	return lease, nil
}

// bareKeyNotice warns that claiming example.com does not protect domain:example.com.
func (s *State) bareKeyNotice(plan *admit.ClaimPlan) string {
	const mostChecked = 20
	for _, ref := range plan.Nodes[:min(len(plan.Nodes), mostChecked)] {
		if s.entity(ref.ID) == nil {
			if meant := admit.GuessID(ref.ID, s.Types); meant != "" {
				return model.Quoted(ref.ID) + " is no node's id, so this claim does not cover " + meant + ". Claim that id if you meant it."
			}
		}
	}
	return ""
}

func (s *State) joinLine(who model.Identity, plan *admit.ClaimPlan, region model.Region) (*model.Claim, error) {
	if len(s.Claims) >= model.MaxClaims {
		return nil, model.OverLimit("the workspace", "live claims", model.MaxClaims, "Release claims that you no longer need.")
	}
	claim := &model.Claim{
		ID: ClaimID(plan), State: model.ClaimWaiting, Ordinal: s.nextOrdinal(), Agent: who.Agent, Purpose: plan.Request.Purpose,
		CorrelationID: cmp.Or(plan.Request.CorrelationID, model.RunID(s.Now, admit.Digest(plan.Nonce))),
		TTL:           WaiterTTL, Region: region, RegionUnsaved: true,
	}
	s.Claims = append(s.Claims, claim)
	return claim, nil
}

func (s *State) keepPlace(place *model.Claim, wait bool) {
	switch {
	case place == nil:
	case !wait:
		s.end(place, model.ClaimReleased, "")
	case place.ExpiresAt < s.Now.Add(WaiterTTL*3/4):
		s.renew(place)
	}
}

// AbandonClaim ends a plan's claim or place, for a caller who has gone and will never learn its id.
func (s *State) AbandonClaim(plan *admit.ClaimPlan) {
	if claim := s.liveClaim(ClaimID(plan)); claim != nil {
		s.end(claim, model.ClaimReleased, "")
	}
}

// survey resolves a request to a region, and lists its ids with the named ones first.
func (s *State) survey(plan *admit.ClaimPlan) (model.Region, []string, error) {
	view := s.graph()
	region := model.Region{
		Nodes: map[string]string{}, Keys: map[string]string{}, Edges: map[string][]model.End{},
		Types: plan.Types, Whole: plan.Request.WholeWorkspace,
	}
	var order []string
	for _, ref := range plan.Nodes {
		node := view.entity(view.resolve(ref))
		if node.IsEdge() {
			return region, nil, model.Invalid(ref.Field, "Put it in edge_ids.", "%s is an edge", model.Quoted(ref.ID))
		} else if !node.Live() {
			node = placeholder(view.resolve(ref), model.KindNode, ref)
		}
		if _, twice := region.Nodes[node.ID]; !twice {
			region.Add(node)
			order = append(order, node.ID)
		}
	}
	frontier := order
	for _, ref := range plan.Edges {
		edge := view.entity(ref.ID)
		if edge.IsNode() {
			return region, nil, model.Invalid(ref.Field, "Put it in node_ids.", "%s is a node", model.Quoted(ref.ID))
		}
		region.Edges[ref.ID], order = nil, append(order, ref.ID)
		if edge.Live() {
			region.Edges[ref.ID] = view.ends(edge)
		}
	}
	for range plan.Request.Hops {
		if frontier = view.widen(region, frontier); len(order)+len(frontier) > model.MaxClaimSize {
			return region, nil, admit.TooWide()
		}
		order = append(order, frontier...)
	}
	return region, order, nil
}

// mayClaim keeps an identity that is limited to some types from blocking writes to others.
func mayClaim(who model.Identity, region model.Region, ids []string) error {
	for _, id := range ids {
		for _, end := range append([]model.End{{ID: id, Type: region.Nodes[id]}}, region.Edges[id]...) {
			if end.Type != "" && !who.Reaches(end.Type) {
				refusal := model.Denied(who, "claim nodes of type "+model.Quoted(end.Type))
				refusal.Hint = "Claim only nodes of your own types, by their ids and without hops."
				return refusal.With("id", end.ID)
			}
		}
	}
	return nil
}

// widen adds the frontier's neighbours to a region and returns them.
func (g graph) widen(region model.Region, frontier []string) []string {
	var added []string
	for _, id := range frontier {
		for _, edge := range g.edgesOf(id) {
			neighbour := edge.OtherEnd(id)
			if _, inside := region.Nodes[neighbour]; inside {
				continue
			}
			region.Nodes[neighbour], added = "", append(added, neighbour)
			if node := g.entity(neighbour); node != nil {
				region.Add(node)
			}
		}
	}
	return added
}

func (s *State) listVersions(lease *model.Lease, ids []string) {
	lease.Versions = map[string]int64{}
	room := model.MaxReplyBytes
	for _, id := range ids {
		if room -= len(id) + len(`"":999,`); room < 0 {
			lease.Notice = "The claim covers more ids than versions lists; read_region gives the rest."
			return
		}
		lease.Versions[id] = s.entity(id).LiveVersion()
	}
}
