package model

import "time"

// States of a claim. A held or waiting claim is live; the others have ended.
const (
	ClaimHeld     = "held"
	ClaimWaiting  = "waiting"
	ClaimExpired  = "expired"
	ClaimReleased = "released"
	ClaimBroken   = "broken"
)

// Claim is a time-limited exclusive right to write a region or, while it is waiting, a place in the wait queue for
// one.
type Claim struct {
	ID, State              string
	Ordinal                int64
	Agent                  string
	Purpose, CorrelationID string
	TTL                    time.Duration
	ExpiresAt              Micros
	EndedBy                string
	// Blocking is true once a queued command waits for the claim to end.
	Blocking bool
	Region   Region
	// RegionUnsaved tells the store to write Region. A renewal does not set it, since a region can be large.
	RegionUnsaved bool
}

// Live reports whether the claim is held or waiting.
func (c *Claim) Live() bool { return c.State == ClaimHeld || c.State == ClaimWaiting }

// Region is the part of the graph that a claim covers. It is fixed when the claim is granted.
type Region struct {
	// Nodes maps ids to entity types, which are "" where unknown.
	Nodes map[string]string `json:"nodes,omitempty"`
	// Keys maps natural keys to entity types, for those nodes whose id differs from their natural key.
	Keys map[string]string `json:"keys,omitempty"`
	// Edges maps edge ids to their end nodes.
	Edges map[string][]End `json:"edges,omitempty"`
	Types []string         `json:"types,omitempty"`
	Whole bool             `json:"whole,omitempty"`
}

// Add puts a node in the region, by its id and, if that differs, also by its natural key.
func (r *Region) Add(node *Entity) {
	r.Nodes[node.ID] = node.Type
	if node.Key != "" {
		r.Keys[node.Key] = node.Type
	}
}

// End is the id and entity type of a node, usually one at the end of an edge.
type End struct {
	ID   string `json:"id"`
	Type string `json:"type,omitempty"`
}

// Holder describes a held or waiting claim to another agent.
type Holder struct {
	AgentID string `json:"agent_id"`
	// Purpose is the reason that the agent gave for its claim.
	Purpose string `json:"purpose"`
	// ExpiresAt is when the claim ends unless it is renewed.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Waiting is true if the agent is still waiting for the region and does not hold it yet.
	Waiting bool `json:"waiting,omitempty"`
	// ClaimID is shown only to admins, who need it to break the claim.
	ClaimID string `json:"claim_id,omitempty"`
}

// ClaimRequest asks for a region.
type ClaimRequest struct {
	NodeIDs []string `json:"node_ids,omitempty" jsonschema_description:"Nodes, with the edges that touch them. They need not exist yet: domain:example.com."`
	// EdgeIDs are edges to claim without their end nodes.
	EdgeIDs     []string `json:"edge_ids,omitempty"`
	Hops        int      `json:"hops,omitempty" jsonschema_description:"Also the nodes within this many edges of node_ids. Default 0."`
	EntityTypes []string `json:"entity_types,omitempty" jsonschema_description:"Every node of these types."`
	// WholeWorkspace claims every node and edge. It needs a role with Bulk and no limit on entity types.
	WholeWorkspace bool    `json:"whole_workspace,omitempty"`
	TTLSeconds     float64 `json:"ttl_seconds,omitempty" jsonschema_description:"Default 120, at most 3600. Each write with the claim_id renews it."`
	WaitSeconds    float64 `json:"wait_seconds,omitempty" jsonschema_description:"Wait in line this long (at most 50) instead of getting REGION_BUSY at once."`
	Purpose        string  `json:"purpose,omitempty" jsonschema_description:"Shown to the agents that you block."`
	CorrelationID  string  `json:"correlation_id,omitempty" jsonschema_description:"The run that writes under this claim belong to."`
}

// Lease is the reply to taking, renewing or releasing a claim.
type Lease struct {
	// ClaimID must be sent with every write inside the region, and to renew or release the claim.
	ClaimID string `json:"claim_id"`
	// State is "held" or, once the claim has ended, "released", "expired" or "broken".
	State string `json:"state"`
	// ExpiresAt is when the claim ends unless it is renewed, or when it ended.
	ExpiresAt time.Time `json:"expires_at"`
	// CorrelationID is the run that writes under this claim belong to, unless they name another.
	CorrelationID string `json:"correlation_id"`
	// Versions gives the version of each claimed id when the claim is granted; 0 means that it does not exist.
	Versions map[string]int64 `json:"versions,omitzero"`
	// Waiters are the first of the agents that are waiting to claim an overlapping region.
	Waiters []Holder `json:"waiters,omitempty"`
	// Notice is a warning or advice for the caller, if there is any.
	Notice string `json:"notice,omitempty"`
}
