package admit

import (
	"cmp"
	"fmt"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

// ClaimPlan is a claim request that has passed validation and that the caller's role allows.
type ClaimPlan struct {
	Request model.ClaimRequest
	// Registry is the set of entity types that the request was validated against.
	Registry  *schemas.Registry
	Nonce     string
	Nodes     []Ref
	Edges     []Ref
	Types     []string
	TTL, Wait time.Duration
}

// RegionTooLarge returns the refusal for a claim that covers too many ids.
func RegionTooLarge() error {
	return model.OverLimit("the region", "ids a claim", model.MaxClaimSize,
		"Use fewer hops, or claim by entity_types or whole_workspace.")
}

// Claim validates a claim request, checks it against the caller's role, and returns its plan.
func Claim(who model.Identity, request model.ClaimRequest, types *schemas.Registry, nonce string) (*ClaimPlan, error) {
	plan := &ClaimPlan{Request: request, Registry: types, Nonce: nonce}
	switch ids := len(request.NodeIDs) + len(request.EdgeIDs); {
	case !who.Role.Writes():
		return nil, model.Denied(who, "claim regions")
	case request.WholeWorkspace && (!who.Role.Bulk || who.Limited()):
		return nil, model.Denied(who, "claim the whole workspace")
	case ids+len(request.EntityTypes) == 0 && !request.WholeWorkspace:
		return nil, model.Invalid("node_ids", "Send node_ids, edge_ids, entity_types or whole_workspace.",
			"the claim names no region")
	case ids+len(request.EntityTypes) > model.MaxClaimSize:
		return nil, RegionTooLarge()
	}
	var ttlErr, waitErr, nodesErr, edgesErr error
	plan.TTL, ttlErr = model.CheckSeconds("ttl_seconds", request.TTLSeconds, model.DefaultClaimTTL, model.MaxClaimTTL)
	plan.Wait, waitErr = model.CheckSeconds("wait_seconds", request.WaitSeconds, 0, model.MaxWaitSeconds*time.Second)
	plan.Nodes, nodesErr = NewRefs("node_ids", request.NodeIDs, types)
	plan.Edges, edgesErr = NewRefs("edge_ids", request.EdgeIDs, types)
	err := cmp.Or(ttlErr, waitErr, nodesErr, edgesErr, model.CheckHops(request.Hops),
		model.CheckText("purpose", request.Purpose), model.CheckName("correlation_id", request.CorrelationID))
	if err != nil {
		return nil, err
	}
	for i, name := range request.EntityTypes {
		entityType, err := LookupType(fmt.Sprintf("entity_types[%d]", i), name, types)
		if err != nil {
			return nil, err
		}
		if !who.Reaches(entityType.Name()) {
			return nil, model.Denied(who, "claim nodes of type "+model.Quoted(entityType.Name()))
		}
		plan.Types = append(plan.Types, entityType.Name())
	}
	return plan, nil
}

// NewRefs checks and normalises a list of ids.
func NewRefs(field string, ids []string, types *schemas.Registry) ([]Ref, error) {
	refs := make([]Ref, len(ids))
	for i, id := range ids {
		var err error
		if refs[i], err = NewRef(fmt.Sprintf("%s[%d]", field, i), id, types); err != nil {
			return nil, err
		}
	}
	return refs, nil
}

// Want adds to need the entities that the request names, so that they can be loaded before it is decided.
func (p *ClaimPlan) Want(need *model.Need) {
	for _, refs := range [][]Ref{p.Nodes, p.Edges} {
		for _, ref := range refs {
			ref.Want(need)
		}
	}
}
