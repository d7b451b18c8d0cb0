package conductor

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
	"graphconductor/schemas"
)

// Claim takes a region, all of it or none. With WaitSeconds it waits its turn in a line that all
// processes share.
func (s *Session) Claim(ctx context.Context, request ClaimRequest) (*Lease, error) {
	nonce := model.NewNonce()
	plan, err := admitted(ctx, s, func(types *schemas.Registry) (*admit.ClaimPlan, error) {
		return admit.Claim(s.who, request, types, nonce)
	})
	if err != nil {
		return nil, err
	}
	lease, err := observed(s, "claim_region", func() (*Lease, error) { return s.awaitClaim(ctx, plan) })
	if err != nil && ctx.Err() != nil {
		// The caller is gone and will never learn the claim's id. If this fails, the TTL ends it.
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), decide.WaiterTTL)
		defer cancel()
		_ = s.engine.sequencer.Do(cleanup, s.workspace, sequencer.Job{Decide: func(state *decide.State) error {
			state.AbandonClaim(plan)
			return nil
		}})
	}
	return lease, err
}

func (s *Session) awaitClaim(ctx context.Context, plan *admit.ClaimPlan) (*Lease, error) {
	var heads <-chan Head
	if plan.Wait > 0 {
		var stop func()
		heads, stop = s.Watch()
		defer stop()
	}
	for deadline := time.Now().Add(plan.Wait); ; {
		wait := time.Now().Before(deadline)
		var freed int64
		lease, err := write(ctx, s, sequencer.Job{Weight: len(plan.Nodes), Want: plan.Want}, func(state *decide.State) (*Lease, error) {
			freed = state.Workspace.Freed
			return state.Claim(s.who, plan, wait)
		})
		if !wait || StatusOf(err) != RegionBusy {
			return lease, err
		}
		// Asking again now and then also keeps the place in the line.
		s.engine.awaitHead(ctx, heads, min(time.Until(deadline), decide.WaiterTTL/4), func(head Head) bool { return head.Freed > freed })
	}
}

// awaitHead reports whether a wanted head came before the time ran out or ctx ended.
// Closing the engine counts as one, so that the waiter's next call tells it why.
func (e *Engine) awaitHead(ctx context.Context, heads <-chan Head, patience time.Duration, wanted func(Head) bool) bool {
	timeout := time.After(patience)
	for {
		select {
		case head := <-heads:
			if wanted(head) {
				return true
			}
		case <-e.closed:
			return true
		case <-timeout:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// RenewRequest extends a claim.
type RenewRequest struct {
	ClaimID    string  `json:"claim_id"`
	TTLSeconds float64 `json:"ttl_seconds,omitempty" jsonschema_description:"From now. Default: the claim's own."`
}

// RenewClaim extends a claim that is still held.
func (s *Session) RenewClaim(ctx context.Context, request RenewRequest) (*Lease, error) {
	ttl, err := model.CheckSeconds("ttl_seconds", request.TTLSeconds, 0, model.MaxClaimTTL)
	if err = cmp.Or(s.mustWrite("renew claims"), checkID("claim_id", request.ClaimID), err); err != nil {
		return nil, err
	}
	return write(ctx, s, sequencer.Job{}, func(state *decide.State) (*Lease, error) { return state.Renew(s.who, request.ClaimID, ttl) })
}

// ReleaseRequest ends a claim.
type ReleaseRequest struct {
	ClaimID string `json:"claim_id"`
	Force   bool   `json:"force,omitempty" jsonschema_description:"Admin only: break another agent's claim."`
}

// ReleaseClaim ends a claim. The commands queued behind it have had their turn when it returns,
// unless there are hundreds.
func (s *Session) ReleaseClaim(ctx context.Context, request ReleaseRequest) (*Lease, error) {
	if err := cmp.Or(s.mustWrite("release claims"), checkID("claim_id", request.ClaimID)); err != nil {
		return nil, err
	}
	var freedCommands bool
	lease, err := write(ctx, s, sequencer.Job{}, func(state *decide.State) (*Lease, error) {
		defer func() { freedCommands = state.Due() }()
		return state.Release(s.who, request.ClaimID, request.Force)
	})
	if err == nil && freedCommands {
		// A sweep goes before any job. The release stands even if this one fails.
		_ = s.engine.sequencer.Do(ctx, s.workspace, sequencer.Job{Decide: func(*decide.State) error { return nil }})
	}
	return lease, err
}

// ClaimInfo describes a live claim.
type ClaimInfo struct {
	// ClaimID is shown to the claim's own identity and to admins.
	ClaimID string `json:"claim_id,omitempty"`
	// State is "held" or "waiting".
	State         string    `json:"state"`
	AgentID       string    `json:"agent_id"`
	Purpose       string    `json:"purpose,omitempty"`
	CorrelationID string    `json:"correlation_id"`
	ExpiresAt     time.Time `json:"expires_at"`
	// NodeIDs and EdgeIDs are the first few of TotalIDs.
	NodeIDs        []string `json:"node_ids,omitempty"`
	EdgeIDs        []string `json:"edge_ids,omitempty"`
	TotalIDs       int      `json:"total_ids"`
	EntityTypes    []string `json:"entity_types,omitempty"`
	WholeWorkspace bool     `json:"whole_workspace,omitempty"`

	nodes map[string]string
}

// Covers reports whether the claim includes a node, also one that NodeIDs does not list.
func (c ClaimInfo) Covers(node Entity) bool {
	_, named := c.nodes[node.ID]
	return named || c.WholeWorkspace || slices.Contains(c.EntityTypes, node.EntityType)
}

// Claims lists the live claims, oldest first.
func (s *Session) Claims(ctx context.Context) ([]ClaimInfo, error) {
	return read(ctx, s, func(view *store.View) ([]ClaimInfo, error) { return s.describeClaims(ctx, view) })
}

func (s *Session) describeClaims(ctx context.Context, view *store.View) ([]ClaimInfo, error) {
	const idsShown = 10
	claims, err := view.LiveClaims(ctx)
	described := []ClaimInfo{}
	for _, claim := range claims {
		if claim.ExpiresAt <= view.Now {
			continue
		}
		nodes, edges := slices.Sorted(maps.Keys(claim.Region.Nodes)), slices.Sorted(maps.Keys(claim.Region.Edges))
		info := ClaimInfo{
			State: claim.State, AgentID: claim.Agent, Purpose: claim.Purpose, CorrelationID: claim.CorrelationID, ExpiresAt: claim.ExpiresAt.Time(),
			NodeIDs: nodes[:min(len(nodes), idsShown)], EdgeIDs: edges[:min(len(edges), idsShown)], TotalIDs: len(nodes) + len(edges),
			EntityTypes: claim.Region.Types, WholeWorkspace: claim.Region.Whole, nodes: claim.Region.Nodes,
		}
		if s.who.Role.Admin || claim.Agent == s.who.Agent {
			info.ClaimID = claim.ID
		}
		described = append(described, info)
	}
	return described, err
}
