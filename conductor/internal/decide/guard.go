package decide

import (
	"slices"

	"graphconductor/conductor/internal/model"
)

// guard decides whether a writer may change an entity. It checks the entity types that the writer is limited to,
// and the claims that others hold.
type guard struct {
	who model.Identity
	// claim is the claim whose id was sent with the write, or nil.
	claim *model.Claim
	// otherClaims are all other held claims. They include the writer's own, because several agents may share one
	// identity and only the claim's id proves who took it.
	otherClaims []*model.Claim
	// requireVersions is true if overwriting or deleting an entity needs an expected version or a claim on it.
	requireVersions bool
}

func (s *State) newGuard(who model.Identity, claim *model.Claim) guard {
	g := guard{who: who, claim: claim, requireVersions: s.Workspace.RequireVersions}
	for _, other := range s.Claims {
		if other.State == model.ClaimHeld && other != claim {
			g.otherClaims = append(g.otherClaims, other)
		}
	}
	return g
}

// busyError is a REGION_BUSY refusal together with the claim that caused it, so that the command can be queued
// until that claim ends.
type busyError struct {
	refusal *model.Error
	claim   *model.Claim
}

func (b *busyError) Error() string { return b.refusal.Error() }
func (b *busyError) Unwrap() error { return b.refusal }

// checkWritable refuses a write to an entity whose type is outside the writer's allowed types (for an edge, the
// type of either end), or that another claim covers.
func (g guard) checkWritable(view graph, entity *model.Entity) error {
	if g.who.Limited() {
		for _, end := range view.coveringNodes(entity) {
			if !g.who.Reaches(end.Type) {
				return model.Denied(g.who, "write or link nodes of type "+model.Quoted(end.Type)).With("id", end.ID)
			}
		}
	}
	return g.checkUnclaimed(view, entity)
}

// checkUnclaimed returns a *busyError if the entity is covered by a held claim other than the one that the write
// was sent with.
func (g guard) checkUnclaimed(view graph, entity *model.Entity) error {
	if len(g.otherClaims) == 0 {
		return nil
	}
	ends := view.coveringNodes(entity)
	var blocking []*model.Claim
	for _, claim := range g.otherClaims {
		if covers(claim.Region, entity.ID, ends) {
			blocking = append(blocking, claim)
		}
	}
	if len(blocking) == 0 {
		return nil
	}
	hint := "Work on something else, resend with queue: true, or call claim_region with wait_seconds."
	if blocking[0].Agent == g.who.Agent {
		hint = "If that claim is yours, send its claim_id. Otherwise an agent on the same connection holds it. " + hint
	}
	refusal := regionBusy(g.who, model.Quoted(entity.ID), blocking, hint).With("id", entity.ID)
	return &busyError{refusal: refusal, claim: blocking[0]}
}

// maxHolders is the maximum number of blocking or waiting claims that a reply lists.
const maxHolders = 10

// regionBusy builds a REGION_BUSY refusal that lists the blocking claims. what names the thing that is busy.
func regionBusy(who model.Identity, what string, blocking []*model.Claim, hint string) *model.Error {
	first := blocking[0]
	verb := "is claimed by"
	if first.State == model.ClaimWaiting {
		verb = "has a wait queue, led by"
	}
	return model.Refuse(model.RegionBusy, hint, "%s %s %s", what, verb, model.Quoted(first.Agent)).
		With("holders", describeHolders(who, blocking))
}

// describeHolders describes claims for a reply to viewer. Only an admin is shown their ids, which are needed to
// break them.
func describeHolders(viewer model.Identity, claims []*model.Claim) []model.Holder {
	var list []model.Holder
	for _, claim := range claims[:min(len(claims), maxHolders)] {
		holder := model.Holder{
			AgentID: claim.Agent, Purpose: model.Excerpt(claim.Purpose, 300),
			ExpiresAt: claim.ExpiresAt.Time(), Waiting: claim.State == model.ClaimWaiting,
		}
		if viewer.Role.Admin {
			holder.ClaimID = claim.ID
		}
		list = append(list, holder)
	}
	return list
}

// covers reports whether a claimed region includes an entity. ends are the nodes to check along with its id: the
// node itself or the two ends of an edge, as coveringNodes returns them.
func covers(region model.Region, id string, ends []model.End) bool {
	_, asEdge := region.Edges[id]
	_, asNode := region.Nodes[id]
	return region.Whole || asEdge || asNode || slices.ContainsFunc(ends, func(end model.End) bool {
		_, named := region.Nodes[end.ID]
		_, keyed := region.Keys[end.ID]
		return named || keyed || slices.Contains(region.Types, end.Type)
	})
}

// overlap reports whether two regions conflict, so that they cannot be claimed at the same time. Claims on two
// adjacent nodes do not conflict; neither holder can then write the edge between them.
func overlap(a, b model.Region) bool {
	return a.Whole || b.Whole || coversAnyOf(a, b) || coversAnyOf(b, a)
}

// coversAnyOf reports whether region includes any node, edge or entity type that other names.
func coversAnyOf(region, other model.Region) bool {
	for _, names := range []map[string]string{other.Nodes, other.Keys} {
		for id, entityType := range names {
			if covers(region, id, []model.End{{ID: id, Type: entityType}}) {
				return true
			}
		}
	}
	for id, ends := range other.Edges {
		if covers(region, id, ends) {
			return true
		}
	}
	return slices.ContainsFunc(other.Types, func(name string) bool { return slices.Contains(region.Types, name) })
}
