package conductor

import "graphconductor/conductor/internal/model"

// These types are defined in package model, because the packages that conductor imports need them too. Each alias is
// declared by itself, so that "go doc" shows it alone, with the definition that "go generate" copies into its comment.

// Identity says who is calling, with which rights and in which workspaces. The engine trusts it, so a server must take
// it from the transport, such as a bearer token, and never from the arguments of a call.
//
// Definition (copied here by go generate):
//
//	type Identity struct {
//		Agent string `json:"agent_id"`
//		// Owner is the person or team that answers for the agent.
//		Owner string `json:"owner_id,omitempty"`
//		Role  Role   `json:"role"`
//		// Workspaces are those that it holds; the first is its default. "*" is all of them.
//		Workspaces []string `json:"workspaces"`
//		// EntityTypes narrows the role's own limit.
//		EntityTypes []string `json:"entity_types,omitempty"`
//	}
//
//	// Holds reports whether the identity may use a workspace.
//	func (i Identity) Holds(workspace string) bool
//
//	// Limited reports whether the identity is confined to some entity types.
//	func (i Identity) Limited() bool
//
//	// Reaches reports whether the identity may write nodes of a type.
//	func (i Identity) Reaches(entityType string) bool
type Identity = model.Identity

// Role is a named set of rights. [Engine.Role] returns the built-in roles, and those added through [Config].
//
// Definition (copied here by go generate):
//
//	type Role struct {
//		Name string `json:"name"`
//		// Nodes and Edges hold any of "create", "update" and "delete".
//		Nodes []string `json:"nodes,omitempty"`
//		Edges []string `json:"edges,omitempty"`
//		// Bulk allows batches of over 1,000 operations and claims on the whole workspace.
//		Bulk bool `json:"bulk,omitempty"`
//		// RevertAny allows reverting other agents' work; every writing role may revert its own.
//		RevertAny   bool `json:"revert_any,omitempty"`
//		DefineTypes bool `json:"define_types,omitempty"`
//		// Admin allows force, breaking claims, approving dead letters and changing settings.
//		Admin bool `json:"admin,omitempty"`
//		// EntityTypes, if set, are the only node types that the role may write, link or claim.
//		EntityTypes []string `json:"entity_types,omitempty"`
//	}
//
//	// May reports whether the role has a verb on "node" or "edge".
//	func (r Role) May(kind, verb string) bool
//
//	// Writes reports whether the role may change anything.
//	func (r Role) Writes() bool
type Role = model.Role

// Agent is the holder of a bearer token. See [Engine.AddAgent].
//
// Definition (copied here by go generate):
//
//	type Agent struct {
//		Name        string    `json:"name"`
//		Role        string    `json:"role"`
//		Workspaces  []string  `json:"workspaces"`
//		EntityTypes []string  `json:"entity_types,omitempty"`
//		Owner       string    `json:"owner,omitempty"`
//		CreatedAt   time.Time `json:"created_at"`
//		RevokedAt   time.Time `json:"revoked_at,omitzero"`
//	}
type Agent = model.Agent

// Command is one atomic write, for [Session.Submit]. Only Type and Payload are required.
//
// Definition (copied here by go generate):
//
//	type Command struct {
//		// One of: create_node, update_node, delete_node, create_edge, update_edge, delete_edge, merge_nodes,
//		// batch_mutation.
//		Type    string  `json:"command_type"`
//		Payload Payload `json:"payload"`
//		// Derive it from the intent (run, step, subject) and reuse it on a resend: a repeat gives DUPLICATE and
//		// applies nothing.
//		IdempotencyKey string `json:"idempotency_key,omitempty"`
//		// {id: version} as you read them; 0 means must not exist. May name entities that you only read.
//		ExpectedVersions map[string]int64 `json:"expected_versions,omitempty"`
//		// Required to write inside your own claim, which it renews.
//		ClaimID string `json:"claim_id,omitempty"`
//		// Names the run. Use one for a whole task, so that revert_run can undo it. Default: the claim's, else a new
//		// one.
//		CorrelationID string `json:"correlation_id,omitempty"`
//		// The event or command that led to this one.
//		CausationID string `json:"causation_id,omitempty"`
//		// Further nodes that must exist and be free of others' claims.
//		TargetNodeIDs []string `json:"target_node_ids,omitempty"`
//		// The same for edges.
//		TargetEdgeIDs []string `json:"target_edge_ids,omitempty"`
//		// If the region is busy, store the command (QUEUED) and run it once free.
//		Queue bool `json:"queue,omitempty"`
//		// Higher runs first. Default 0.
//		Priority int64 `json:"priority,omitempty"`
//		// How long it may stay queued before it is dead-lettered. Default 300.
//		TTLSeconds float64 `json:"ttl_seconds,omitempty"`
//		// Admin only: skip version checks.
//		Force bool `json:"force,omitempty"`
//		// Check and show the changes without writing.
//		DryRun bool `json:"dry_run,omitempty"`
//		// Why, for people reading the timeline.
//		Note string `json:"note,omitempty"`
//	}
type Command = model.Command

// Payload holds the arguments of a [Command] or an [Operation]. Each command type takes only some of the fields.
//
// Definition (copied here by go generate):
//
//	type Payload struct {
//		// What to update or delete. Optional on create.
//		ID string `json:"id,omitempty"`
//		// Such as Domain, Ip, Email, Individual or Organization; see describe_types.
//		EntityType string `json:"entity_type,omitempty"`
//		// Free text, and case counts: use UPPER_SNAKE, such as RESOLVES_TO.
//		EdgeType string `json:"edge_type,omitempty"`
//		SourceID string `json:"source_id,omitempty"`
//		TargetID string `json:"target_id,omitempty"`
//		// Any JSON. An update is a patch: properties not named stay, and null is ignored.
//		Properties json.RawMessage `json:"properties,omitempty"`
//		// On create, if the id or key exists. Default error. merge overwrites the properties that you send. One of:
//		// error, merge, skip.
//		IfExists string `json:"if_exists,omitempty"`
//		// Properties to remove.
//		Unset []string `json:"unset,omitempty"`
//		// {property: [values]}; needs no version.
//		AddToSet json.RawMessage `json:"add_to_set,omitempty"`
//		// {property: [values]}; needs no version.
//		RemoveFromSet json.RawMessage `json:"remove_from_set,omitempty"`
//		// {property: number}; needs no version.
//		Increment json.RawMessage `json:"increment,omitempty"`
//		// additive: a stale update still applies if none of its properties changed since. One of: strict, additive.
//		MergeStrategy string `json:"merge_strategy,omitempty"`
//		// For merge_nodes: duplicates of the same type, to fold into id.
//		FromIDs []string `json:"from_ids,omitempty"`
//		// For batch_mutation: applied in order, all or nothing.
//		Operations []Operation `json:"operations,omitempty"`
//	}
type Payload = model.Payload

// Operation is one step of a "batch_mutation" [Command].
//
// Definition (copied here by go generate):
//
//	type Operation struct {
//		// Any but batch_mutation.
//		Type string `json:"command_type"`
//		// As for that command type alone.
//		Payload Payload `json:"payload"`
//		// A name; later operations write "@name" for this entity's id.
//		Ref string `json:"ref,omitempty"`
//	}
type Operation = model.Operation

// Result is the reply to a write or a revert that was not refused. Its Status is [Success], [Duplicate] or [Queued].
//
// Definition (copied here by go generate):
//
//	type Result struct {
//		Status        Status   `json:"status"`
//		CommandID     string   `json:"command_id,omitempty"`
//		EventID       string   `json:"event_id,omitempty"`
//		Seq           int64    `json:"seq,omitempty"`
//		CorrelationID string   `json:"correlation_id,omitempty"`
//		Changes       []Change `json:"changes"`
//		TotalChanges  int      `json:"total_changes"`
//		// Conflicts is set for reverts only.
//		Conflicts      []Conflict `json:"conflicts,omitzero"`
//		TotalConflicts int        `json:"total_conflicts,omitempty"`
//		// State is that of a stored command.
//		State string `json:"state,omitempty"`
//		// Reverted is set on a DUPLICATE whose first application was undone.
//		Reverted       bool      `json:"reverted,omitempty"`
//		DryRun         bool      `json:"dry_run,omitempty"`
//		ClaimExpiresAt time.Time `json:"claim_expires_at,omitzero"`
//		Waiters        []Holder  `json:"waiters,omitempty"`
//		Notice         string    `json:"notice,omitempty"`
//		// Before and After are set by a revert's dry run: the entities of Changes by id, whole, as they are and as
//		// they would be. Each leaves out those that do not exist on its side.
//		Before map[string]Entity `json:"-"`
//		After  map[string]Entity `json:"-"`
//	}
//
//	// Note adds a sentence to the notice.
//	func (r *Result) Note(sentence string)
type Result = model.Result

// Change says what one event did to one node or edge.
//
// Definition (copied here by go generate):
//
//	type Change struct {
//		Kind    string `json:"kind"`
//		ID      string `json:"id"`
//		Op      string `json:"op"`
//		Version int64  `json:"version,omitempty"`
//		Ref     string `json:"ref,omitempty"`
//		// Overwrote names the properties whose earlier value was replaced or removed.
//		Overwrote []string `json:"overwrote,omitempty"`
//		// Properties names those that a revert changes.
//		Properties []string `json:"properties,omitempty"`
//	}
type Change = model.Change

// Conflict describes a later write that depends on what a revert would undo.
//
// Definition (copied here by go generate):
//
//	type Conflict struct {
//		ID            string `json:"id"`
//		Property      string `json:"property,omitempty"`
//		AgentID       string `json:"agent_id"`
//		EventID       string `json:"event_id"`
//		CorrelationID string `json:"correlation_id"`
//		Reason        string `json:"reason"`
//	}
type Conflict = model.Conflict

// Metadata is what an [Event] records besides its changes, such as the sender's note.
//
// Definition (copied here by go generate):
//
//	type Metadata struct {
//		Note           string `json:"note,omitempty"`
//		IdempotencyKey string `json:"idempotency_key,omitempty"`
//		// RequestedBy and ApprovedBy name the sender and the retrier of a dead letter.
//		RequestedBy   string `json:"requested_by,omitempty"`
//		ApprovedBy    string `json:"approved_by,omitempty"`
//		RevertedRun   string `json:"reverted_run,omitempty"`
//		RevertedEvent string `json:"reverted_event,omitempty"`
//		OnConflict    string `json:"on_conflict,omitempty"`
//		Conflicts     int    `json:"conflicts,omitempty"`
//	}
type Metadata = model.Metadata

// Entity is a node or an edge. A node has an EntityType, and an edge has an EdgeType, a SourceID and a TargetID. Nodes
// and edges share one space of ids.
//
// Definition (copied here by go generate):
//
//	type Entity struct {
//		ID         string          `json:"id"`
//		EntityType string          `json:"entity_type,omitempty"`
//		EdgeType   string          `json:"edge_type,omitempty"`
//		SourceID   string          `json:"source_id,omitempty"`
//		TargetID   string          `json:"target_id,omitempty"`
//		Version    int64           `json:"version"`
//		Properties json.RawMessage `json:"properties"`
//		CreatedAt  time.Time       `json:"created_at"`
//		UpdatedAt  time.Time       `json:"updated_at"`
//		// Cut is set when properties were left out to keep a reply small.
//		Cut *Cut `json:"cut,omitempty"`
//	}
type Entity = model.View

// Cut lists the properties that were left out of an [Entity] to keep a reply small. A value is always left out whole
// and never shortened, so that a caller who writes back what it read cannot store a fragment.
//
// Definition (copied here by go generate):
//
//	type Cut struct {
//		// Properties maps the first of them to the start of their JSON text.
//		Properties map[string]string `json:"properties"`
//		Count      int               `json:"count"`
//		Hint       string            `json:"hint"`
//	}
type Cut = model.Cut

// ClaimRequest names the region that [Session.Claim] should reserve, and says for how long.
//
// Definition (copied here by go generate):
//
//	type ClaimRequest struct {
//		// Nodes, with the edges that touch them. They need not exist yet: domain:example.com.
//		NodeIDs []string `json:"node_ids,omitempty"`
//		EdgeIDs []string `json:"edge_ids,omitempty"`
//		// Also the nodes within this many edges of node_ids. Default 0.
//		Hops int `json:"hops,omitempty"`
//		// Every node of these types.
//		EntityTypes    []string `json:"entity_types,omitempty"`
//		WholeWorkspace bool     `json:"whole_workspace,omitempty"`
//		// Default 120, at most 3600. Each write with the claim_id renews it.
//		TTLSeconds float64 `json:"ttl_seconds,omitempty"`
//		// Wait in line this long (at most 50) instead of getting REGION_BUSY at once.
//		WaitSeconds float64 `json:"wait_seconds,omitempty"`
//		// Shown to the agents that you block.
//		Purpose string `json:"purpose,omitempty"`
//		// The run that writes under this claim belong to.
//		CorrelationID string `json:"correlation_id,omitempty"`
//	}
type ClaimRequest = model.ClaimRequest

// Lease describes a claim to its holder. It is the reply to taking, renewing or releasing one.
//
// Definition (copied here by go generate):
//
//	type Lease struct {
//		ClaimID       string    `json:"claim_id"`
//		State         string    `json:"state"`
//		ExpiresAt     time.Time `json:"expires_at"`
//		CorrelationID string    `json:"correlation_id"`
//		// Versions holds those of the claimed ids; 0 means that one does not exist.
//		Versions map[string]int64 `json:"versions,omitzero"`
//		Waiters  []Holder         `json:"waiters,omitempty"`
//		Notice   string           `json:"notice,omitempty"`
//	}
type Lease = model.Lease

// Holder describes another agent that holds a claim or is waiting for one.
//
// Definition (copied here by go generate):
//
//	type Holder struct {
//		AgentID   string    `json:"agent_id"`
//		Purpose   string    `json:"purpose"`
//		ExpiresAt time.Time `json:"expires_at,omitzero"`
//		// Waiting marks an agent that is ahead in the line rather than holding.
//		Waiting bool `json:"waiting,omitempty"`
//		// ClaimID is shown to admins, who need it to break the claim.
//		ClaimID string `json:"claim_id,omitempty"`
//	}
type Holder = model.Holder

// Head holds a workspace's latest seq, and a revision number for each of its other parts. [Session.Watch] delivers it.
//
// Definition (copied here by go generate):
//
//	type Head struct {
//		Seq int64
//		// Claims rises on any change to a claim, Freed only when one ends.
//		Claims, Freed int64
//		// Commands covers the queue and the dead letters.
//		Commands int64
//		Types    int64
//		// Runs covers started runs and workflows. It is 0 until there is one.
//		Runs int64
//	}
type Head = model.Head

// Settings are the options of one workspace. [Session.Configure] changes them.
//
// Definition (copied here by go generate):
//
//	type Settings struct {
//		// RequireVersions refuses an overwrite or delete that has neither a version nor a claim.
//		RequireVersions bool
//		IdempotencyTTL  time.Duration
//		// Retain is how long events stay revertible before they are compacted; 0 is for ever.
//		Retain time.Duration
//		// Sketch, if set, is the id of the Flowsint sketch that is the workspace's copy in Neo4j.
//		Sketch string
//	}
type Settings = model.Settings
