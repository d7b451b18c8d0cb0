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

// Claim reserves a region of the graph, either all of it or none. Until the claim is released or expires, only commands
// that carry its id can write there.
//
// If another claim overlaps the region, Claim refuses with [RegionBusy]. With WaitSeconds it first waits its turn in a
// queue that all processes share.
func (s *Session) Claim(ctx context.Context, request ClaimRequest) (*Lease, error) {
	nonce := model.NewNonce()
	plan, err := admitWithTypes(ctx, s, func(types *schemas.Registry) (*admit.ClaimPlan, error) {
		return admit.Claim(s.who, request, types, nonce)
	})
	if err != nil {
		return nil, err
	}
	lease, err := observed(s, "claim_region", func() (*Lease, error) { return s.awaitClaim(ctx, plan) })
	if err != nil && ctx.Err() != nil {
		s.abandonClaim(ctx, plan)
	}
	return lease, err
}

// abandonClaim ends the claim of a caller whose context has ended, and who will therefore never learn its id.
func (s *Session) abandonClaim(ctx context.Context, plan *admit.ClaimPlan) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), decide.WaiterTTL)
	defer cancel()
	job := sequencer.Job{Decide: func(state *decide.State) error {
		state.AbandonClaim(plan)
		return nil
	}}
	_ = s.engine.sequencer.Do(ctx, s.workspace, job) // if this fails, the claim still expires
}

// awaitClaim asks for the claim, and asks again each time that another claim ends, until the plan's wait is over.
func (s *Session) awaitClaim(ctx context.Context, plan *admit.ClaimPlan) (*Lease, error) {
	var heads <-chan Head
	if plan.Wait > 0 {
		var stop func()
		heads, stop = s.Watch()
		defer stop()
	}
	job := sequencer.Job{Weight: len(plan.Nodes), Want: plan.Want}
	deadline := time.Now().Add(plan.Wait)
	for {
		wait := time.Now().Before(deadline)
		var freed int64
		lease, err := write(ctx, s, job, func(state *decide.State) (*Lease, error) {
			freed = state.Workspace.Freed
			return state.Claim(s.who, plan, wait)
		})
		if !wait || StatusOf(err) != RegionBusy {
			return lease, err
		}
		// A place in the wait queue expires after WaiterTTL, so ask again well before that even if no claim ends.
		timeout := min(time.Until(deadline), decide.WaiterTTL/4)
		s.engine.awaitHead(ctx, heads, timeout, func(head Head) bool { return head.Freed > freed })
	}
}

// RenewRequest is the argument of [Session.RenewClaim].
type RenewRequest struct {
	// ClaimID comes from the claim's Lease.
	ClaimID string `json:"claim_id"`
	// TTLSeconds is how long the claim should last from now. Zero keeps the claim's own TTL.
	TTLSeconds float64 `json:"ttl_seconds,omitempty" jsonschema_description:"From now. Default: the claim's own."`
}

// RenewClaim extends a claim that is still held, and refuses with [ClaimLost] if it has ended. A write that carries the
// claim's id renews it too.
func (s *Session) RenewClaim(ctx context.Context, request RenewRequest) (*Lease, error) {
	if err := cmp.Or(s.requireWriter("renew claims"), checkID("claim_id", request.ClaimID)); err != nil {
		return nil, err
	}
	ttl, err := model.CheckSeconds("ttl_seconds", request.TTLSeconds, 0, model.MaxClaimTTL)
	if err != nil {
		return nil, err
	}
	return write(ctx, s, sequencer.Job{}, func(state *decide.State) (*Lease, error) {
		return state.Renew(s.who, request.ClaimID, ttl)
	})
}

// ReleaseRequest is the argument of [Session.ReleaseClaim].
type ReleaseRequest struct {
	ClaimID string `json:"claim_id"`
	Force   bool   `json:"force,omitempty" jsonschema_description:"Admin only: break another agent's claim."`
}

// ReleaseClaim ends a claim. The commands that were queued behind it have been tried by the time it returns, unless
// there are hundreds of them.
func (s *Session) ReleaseClaim(ctx context.Context, request ReleaseRequest) (*Lease, error) {
	if err := cmp.Or(s.requireWriter("release claims"), checkID("claim_id", request.ClaimID)); err != nil {
		return nil, err
	}
	var freedCommands bool
	lease, err := write(ctx, s, sequencer.Job{}, func(state *decide.State) (*Lease, error) {
		defer func() { freedCommands = state.Due() }()
		return state.Release(s.who, request.ClaimID, request.Force)
	})
	if err == nil && freedCommands {
		// The sequencer runs due commands before any job, so waiting for an empty job waits for them. The claim is
		// released even if this job fails.
		empty := sequencer.Job{Decide: func(*decide.State) error { return nil }}
		_ = s.engine.sequencer.Do(ctx, s.workspace, empty)
	}
	return lease, err
}

// ClaimInfo describes a claim that is held or waited for.
type ClaimInfo struct {
	// ClaimID is empty unless the caller is the claim's own agent or an admin.
	ClaimID string `json:"claim_id,omitempty"`
	// State is "held" or "waiting".
	State         string    `json:"state"`
	AgentID       string    `json:"agent_id"`
	Purpose       string    `json:"purpose,omitempty"`
	CorrelationID string    `json:"correlation_id"`
	ExpiresAt     time.Time `json:"expires_at"`
	// NodeIDs and EdgeIDs hold at most ten ids each, and TotalIDs counts all the ids in the claim.
	NodeIDs        []string `json:"node_ids,omitempty"`
	EdgeIDs        []string `json:"edge_ids,omitempty"`
	TotalIDs       int      `json:"total_ids"`
	EntityTypes    []string `json:"entity_types,omitempty"`
	WholeWorkspace bool     `json:"whole_workspace,omitempty"`

	nodes map[string]string
}

// Covers reports whether the claim includes a node, even if NodeIDs is too short to list it.
func (c ClaimInfo) Covers(node Entity) bool {
	_, named := c.nodes[node.ID]
	return named || c.WholeWorkspace || slices.Contains(c.EntityTypes, node.EntityType)
}

// Claims lists the claims that are held or waited for, oldest first.
func (s *Session) Claims(ctx context.Context) ([]ClaimInfo, error) {
	return read(ctx, s, func(view *store.View) ([]ClaimInfo, error) { return s.describeClaims(ctx, view) })
}

func (s *Session) describeClaims(ctx context.Context, view *store.View) ([]ClaimInfo, error) {
	const maxListedIDs = 10
	claims, err := view.LiveClaims(ctx)
	if err != nil {
		return nil, err
	}
	described := []ClaimInfo{}
	for _, claim := range claims {
		if claim.ExpiresAt <= view.Now {
			continue
		}
		nodes := slices.Sorted(maps.Keys(claim.Region.Nodes))
		edges := slices.Sorted(maps.Keys(claim.Region.Edges))
		info := ClaimInfo{
			State:          claim.State,
			AgentID:        claim.Agent,
			Purpose:        claim.Purpose,
			CorrelationID:  claim.CorrelationID,
			ExpiresAt:      claim.ExpiresAt.Time(),
			NodeIDs:        firstN(nodes, maxListedIDs),
			EdgeIDs:        firstN(edges, maxListedIDs),
			TotalIDs:       len(nodes) + len(edges),
			EntityTypes:    claim.Region.Types,
			WholeWorkspace: claim.Region.Whole,
			nodes:          claim.Region.Nodes,
		}
		if s.who.Role.Admin || claim.Agent == s.who.Agent {
			info.ClaimID = claim.ID
		}
		described = append(described, info)
	}
	return described, nil
}
