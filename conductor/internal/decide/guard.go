package decide

import (
	"slices"

	"graphconductor/conductor/internal/model"
)

// guard checks each entity that a write touches against the writer's types and others' claims.
type guard struct {
	who model.Identity
	// claim is the one that the write carries, if any.
	claim *model.Claim
	// foreign are all other held claims.
	foreign []*model.Claim
}

func (s *State) newGuard(who model.Identity, claim *model.Claim) guard {
	g := guard{who: who, claim: claim}
	for _, other := range s.Claims {
		if other.State == model.ClaimHeld && other != claim {
			g.foreign = append(g.foreign, other)
		}
	}
	return g
}

// busy is REGION_BUSY together with the claim to queue behind.
type busy struct {
	refusal *model.Error
	claim   *model.Claim
}

func (b *busy) Error() string { return b.refusal.Error() }
func (b *busy) Unwrap() error { return b.refusal }

func (g guard) writable(view graph, entity *model.Entity) error {
	if g.who.Limited() {
		for _, end := range view.ends(entity) {
			if !g.who.Reaches(end.Type) {
				return model.Denied(g.who, "write or link nodes of type "+model.Quoted(end.Type)).With("id", end.ID)
			}
		}
	}
	return g.free(view, entity)
}

func (g guard) free(view graph, entity *model.Entity) error {
	if len(g.foreign) == 0 {
		return nil
	}
	ends := view.ends(entity)
	var blocking []*model.Claim
	for _, claim := range g.foreign {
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
	return &busy{regionBusy(g.who, model.Quoted(entity.ID), blocking, hint).With("id", entity.ID), blocking[0]}
}

const holdersShown = 10

func regionBusy(who model.Identity, what string, blocking []*model.Claim, hint string) *model.Error {
	first := blocking[0]
	verb := "is claimed by"
	if first.State == model.ClaimWaiting {
		verb = "has a line, led by"
	}
	return model.Refuse(model.RegionBusy, hint, "%s %s %s", what, verb, model.Quoted(first.Agent)).With("holders", holders(who, blocking))
}

func holders(viewer model.Identity, claims []*model.Claim) []model.Holder {
	var list []model.Holder
	for _, claim := range claims[:min(len(claims), holdersShown)] {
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

// covers reports whether a region holds the entity with that id and those ends.
func covers(region model.Region, id string, ends []model.End) bool {
	_, asEdge := region.Edges[id]
	_, asNode := region.Nodes[id]
	return region.Whole || asEdge || asNode || slices.ContainsFunc(ends, func(end model.End) bool {
		_, named := region.Nodes[end.ID]
		_, keyed := region.Keys[end.ID]
		return named || keyed || slices.Contains(region.Types, end.Type)
	})
}

// overlap reports whether two regions cannot be held at once. Claims on two adjacent nodes can:
// the edge between them is then writable by neither.
func overlap(a, b model.Region) bool { return a.Whole || b.Whole || reaches(a, b) || reaches(b, a) }

func reaches(from, into model.Region) bool {
	for _, names := range []map[string]string{from.Nodes, from.Keys} {
		for id, entityType := range names {
			if covers(into, id, []model.End{{ID: id, Type: entityType}}) {
				return true
			}
		}
	}
	for id, ends := range from.Edges {
		if covers(into, id, ends) {
			return true
		}
	}
	return slices.ContainsFunc(from.Types, func(name string) bool { return slices.Contains(into.Types, name) })
}
