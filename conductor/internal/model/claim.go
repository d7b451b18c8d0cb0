package model

import "time"

// States of a claim. The first two are live.
const (
	ClaimHeld     = "held"
	ClaimWaiting  = "waiting"
	ClaimExpired  = "expired"
	ClaimReleased = "released"
	ClaimBroken   = "broken"
)

// Claim is a lease on a region, or a place in the line for one.
type Claim struct {
	ID, State              string
	Ordinal                int64
	Agent                  string
	Purpose, CorrelationID string
	TTL                    time.Duration
	ExpiresAt              Micros
	EndedBy                string
	// Blocking is set once a queued command waits for the claim.
	Blocking bool
	Region   Region
	// RegionUnsaved tells the store to write Region, which a renewal leaves alone.
	RegionUnsaved bool
}

// Live reports whether the claim is held or waiting.
func (c *Claim) Live() bool { return c.State == ClaimHeld || c.State == ClaimWaiting }

// Region is what a claim covers, fixed when it is granted.
type Region struct {
	// Nodes maps ids to entity types, which are "" where unknown.
	Nodes map[string]string `json:"nodes,omitempty"`
	// Keys holds in the same way the natural keys of those nodes that have ids of their own.
	Keys map[string]string `json:"keys,omitempty"`
	// Edges maps ids to their ends.
	Edges map[string][]End `json:"edges,omitempty"`
	Types []string         `json:"types,omitempty"`
	Whole bool             `json:"whole,omitempty"`
}

// Add puts a node in the region, under each name that it can be claimed by.
func (r *Region) Add(node *Entity) {
	r.Nodes[node.ID] = node.Type
	if node.Key != "" {
		r.Keys[node.Key] = node.Type
	}
}

// End is a node with its entity type.
type End struct {
	ID   string `json:"id"`
	Type string `json:"type,omitempty"`
}

// Holder describes a claim to another agent.
type Holder struct {
	AgentID   string    `json:"agent_id"`
	Purpose   string    `json:"purpose"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Waiting marks an agent that is ahead in the line rather than holding.
	Waiting bool `json:"waiting,omitempty"`
	// ClaimID is shown to admins, who need it to break the claim.
	ClaimID string `json:"claim_id,omitempty"`
}

// ClaimRequest asks for a region.
type ClaimRequest struct {
	NodeIDs        []string `json:"node_ids,omitempty" jsonschema_description:"Nodes, with the edges that touch them. They need not exist yet: domain:example.com."`
	EdgeIDs        []string `json:"edge_ids,omitempty"`
	Hops           int      `json:"hops,omitempty" jsonschema_description:"Also the nodes within this many edges of node_ids. Default 0."`
	EntityTypes    []string `json:"entity_types,omitempty" jsonschema_description:"Every node of these types."`
	WholeWorkspace bool     `json:"whole_workspace,omitempty"`
	TTLSeconds     float64  `json:"ttl_seconds,omitempty" jsonschema_description:"Default 120, at most 3600. Each write with the claim_id renews it."`
	WaitSeconds    float64  `json:"wait_seconds,omitempty" jsonschema_description:"Wait in line this long (at most 50) instead of getting REGION_BUSY at once."`
	Purpose        string   `json:"purpose,omitempty" jsonschema_description:"Shown to the agents that you block."`
	CorrelationID  string   `json:"correlation_id,omitempty" jsonschema_description:"The run that writes under this claim belong to."`
}

// Lease is the reply about a claim.
type Lease struct {
	ClaimID       string    `json:"claim_id"`
	State         string    `json:"state"`
	ExpiresAt     time.Time `json:"expires_at"`
	CorrelationID string    `json:"correlation_id"`
	// Versions holds those of the claimed ids; 0 means that one does not exist.
	Versions map[string]int64 `json:"versions,omitzero"`
	Waiters  []Holder         `json:"waiters,omitempty"`
	Notice   string           `json:"notice,omitempty"`
}
