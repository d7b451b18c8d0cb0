package decide

import (
	"cmp"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// WaiterTTL is how long a waiting claim keeps its place in the wait queue unless its caller asks again. It is
// short so that a caller whose process died does not hold up the others for long.
const WaiterTTL = 4 * time.Second

// ClaimID returns the id of the claim that a request creates. It is derived from the request's nonce, so a caller
// that repeats its request while waiting finds its own waiting claim again.
func ClaimID(plan *admit.ClaimPlan) string { return "clm_" + plan.Nonce }

// Claim grants the requested region, or returns REGION_BUSY if it overlaps a held claim or an earlier waiting one.
// If wait is true, a refused request joins the wait queue or keeps its place there; if false, it leaves the queue.
func (s *State) Claim(who model.Identity, plan *admit.ClaimPlan, wait bool) (*model.Lease, error) {
	if plan.Registry != s.Types {
		var err error
		if plan, err = admit.Claim(who, plan.Request, s.Types, plan.Nonce); err != nil {
			return nil, err
		}
	}
	region, ids, err := s.resolveRegion(plan)
	if err == nil {
		err = checkClaimTypes(who, region, ids)
	}
	if inactive := s.checkRunActive(plan.Request.CorrelationID); inactive != nil {
		err = inactive
	}
	if err = s.notLoadedOr(err); err != nil {
		return nil, err
	}
	claim := s.liveClaim(ClaimID(plan))
	blocking := s.blockingClaims(region, claim)
	if claim == nil && (wait || len(blocking) == 0) {
		if claim, err = s.addWaiter(who, plan, region); err != nil {
			return nil, err
		}
	}
	if len(blocking) > 0 {
		s.updateWaiter(claim, wait)
		hint := "Work on something else, or ask again with wait_seconds to wait in line."
		if blocking[0].Agent == who.Agent {
			hint = "If that claim is yours, use it: get_status lists its claim_id. " +
				"If an agent on the same connection holds it, leave it alone. " + hint
		}
		return nil, regionBusy(who, "the region", blocking, hint)
	}
	claim.State, claim.TTL, claim.Region, claim.RegionUnsaved = model.ClaimHeld, plan.TTL, region, true
	s.renewClaim(claim)
	lease := s.describeLease(who, claim)
	s.listVersions(lease, ids)
	lease.Notice = cmp.Or(s.bareKeyNotice(plan), lease.Notice)
	return lease, nil
}

// blockingClaims returns the claims that keep region from being granted: first the held claims that overlap it, then
// the overlapping ones that are ahead in the wait queue. own is the caller's waiting claim, or nil if it has none.
func (s *State) blockingClaims(region model.Region, own *model.Claim) []*model.Claim {
	var held, ahead []*model.Claim
	for _, other := range s.Claims {
		if other == own || !overlap(region, other.Region) {
			continue
		}
		if other.State == model.ClaimHeld {
			held = append(held, other)
		} else if own == nil || other.Ordinal < own.Ordinal {
			ahead = append(ahead, other)
		}
	}
	return append(held, ahead...)
}

// bareKeyNotice returns a warning if the request names a bare value such as "example.com" where it probably means
// the node id "domain:example.com", which the claim would not protect. Otherwise it returns "".
func (s *State) bareKeyNotice(plan *admit.ClaimPlan) string {
	const maxChecked = 20
	for _, ref := range plan.Nodes[:min(len(plan.Nodes), maxChecked)] {
		if s.entity(ref.ID) == nil {
			if meant := admit.GuessID(ref.ID, s.Types); meant != "" {
				return model.Quoted(ref.ID) + " is no node's id, so this claim does not cover " + meant +
					". Claim that id if you meant it."
			}
		}
	}
	return ""
}

// addWaiter adds a claim in the waiting state to the end of the wait queue. Every claim starts this way; Claim
// grants it at once if nothing blocks it.
func (s *State) addWaiter(who model.Identity, plan *admit.ClaimPlan, region model.Region) (*model.Claim, error) {
	if len(s.Claims) >= model.MaxClaims {
		return nil, model.OverLimit("the workspace", "live claims", model.MaxClaims,
			"Release claims that you no longer need.")
	}
	claim := &model.Claim{
		ID: ClaimID(plan), State: model.ClaimWaiting, Ordinal: s.NextOrdinal(),
		Agent: who.Agent, Purpose: plan.Request.Purpose,
		CorrelationID: cmp.Or(plan.Request.CorrelationID, model.RunID(s.Now, admit.Digest(plan.Nonce))),
		TTL:           WaiterTTL, Region: region, RegionUnsaved: true,
	}
	s.Claims = append(s.Claims, claim)
	return claim, nil
}

// updateWaiter handles the waiting claim, if any, of a request that is still blocked. It releases the claim if the
// caller has stopped waiting. Otherwise it renews it, but only once a quarter of its TTL has passed, so that
// frequent polling does not cause a write each time.
func (s *State) updateWaiter(waiter *model.Claim, wait bool) {
	switch {
	case waiter == nil:
	case !wait:
		s.endClaim(waiter, model.ClaimReleased, "")
	case waiter.ExpiresAt < s.Now.Add(WaiterTTL*3/4):
		s.renewClaim(waiter)
	}
}

// AbandonClaim releases the held or waiting claim that a request created. It is for a caller that disconnected
// before it got the claim's id, and so cannot release the claim itself.
func (s *State) AbandonClaim(plan *admit.ClaimPlan) {
	if claim := s.liveClaim(ClaimID(plan)); claim != nil {
		s.endClaim(claim, model.ClaimReleased, "")
	}
}

// resolveRegion works out which nodes and edges a claim request covers, including the neighbours within its hops.
// It also returns their ids as a list, with those that the request named first.
func (s *State) resolveRegion(plan *admit.ClaimPlan) (model.Region, []string, error) {
	view := s.graph()
	region := model.Region{
		Nodes: map[string]string{}, Keys: map[string]string{}, Edges: map[string][]model.End{},
		Types: plan.Types, Whole: plan.Request.WholeWorkspace,
	}
	var ids []string
	for _, ref := range plan.Nodes {
		node := view.entity(view.resolve(ref))
		if node.IsEdge() {
			return region, nil, model.Invalid(ref.Field, "Put it in edge_ids.", "%s is an edge", model.Quoted(ref.ID))
		}
		if !node.Live() {
			node = placeholder(view.resolve(ref), model.KindNode, ref)
		}
		if _, twice := region.Nodes[node.ID]; !twice {
			region.Add(node)
			ids = append(ids, node.ID)
		}
	}
	frontier := ids
	for _, ref := range plan.Edges {
		edge := view.entity(ref.ID)
		if edge.IsNode() {
			return region, nil, model.Invalid(ref.Field, "Put it in node_ids.", "%s is a node", model.Quoted(ref.ID))
		}
		region.Edges[ref.ID], ids = nil, append(ids, ref.ID)
		if edge.Live() {
			region.Edges[ref.ID] = view.coveringNodes(edge)
		}
	}
	for range plan.Request.Hops {
		frontier = view.addNeighbours(region, frontier)
		if len(ids)+len(frontier) > model.MaxClaimSize {
			return region, nil, admit.RegionTooLarge()
		}
		ids = append(ids, frontier...)
	}
	return region, ids, nil
}

// checkClaimTypes refuses a claim that covers a node of a type that the caller may not write. Otherwise an agent
// that is limited to some types could block writes to all the others.
func checkClaimTypes(who model.Identity, region model.Region, ids []string) error {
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

// addNeighbours adds to region every node that is one edge away from a node in frontier, and returns the ids that
// were not in the region yet.
func (g graph) addNeighbours(region model.Region, frontier []string) []string {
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

// listVersions adds the current versions of the claimed ids to the reply, as many as fit its size limit.
func (s *State) listVersions(lease *model.Lease, ids []string) {
	lease.Versions = map[string]int64{}
	room := model.MaxReplyBytes
	for _, id := range ids {
		room -= len(id) + len(`"":999,`)
		if room < 0 {
			lease.Notice = "The claim covers more ids than versions lists; read_region gives the rest."
			return
		}
		lease.Versions[id] = s.entity(id).LiveVersion()
	}
}
