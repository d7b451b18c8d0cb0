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
//		// Agent is the caller's name, which the journal records as the author of its writes.
//		Agent string `json:"agent_id"`
//		// Owner is the person or team that is responsible for the agent.
//		Owner string `json:"owner_id,omitempty"`
//		// Role says what the caller may do.
//		Role Role `json:"role"`
//		// Workspaces lists the workspaces that the caller may use; the first is its default. "*" allows all.
//		Workspaces []string `json:"workspaces"`
//		// EntityTypes, if set, are the only node types that the caller may write. The role's own list applies too.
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
//		// Nodes lists what the role may do to nodes: any of "create", "update" and "delete".
//		Nodes []string `json:"nodes,omitempty"`
//		// Edges lists what the role may do to edges: any of "create", "update" and "delete".
//		Edges []string `json:"edges,omitempty"`
//		// Bulk allows batches of over 1,000 operations and claims on the whole workspace.
//		Bulk bool `json:"bulk,omitempty"`
//		// RevertAny allows reverting other agents' work; every writing role may revert its own.
//		RevertAny bool `json:"revert_any,omitempty"`
//		// DefineTypes allows defining custom entity types.
//		DefineTypes bool `json:"define_types,omitempty"`
//		// Admin allows force, breaking claims, approving dead letters and changing settings.
//		Admin bool `json:"admin,omitempty"`
//		// EntityTypes, if set, are the only node types that the role may write, link or claim.
//		EntityTypes []string `json:"entity_types,omitempty"`
//	}
//
//	// May reports whether the role allows a verb ("create", "update" or "delete") on a kind ("node" or "edge").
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
//		// Name is the agent's name, which the journal records as the author of its writes.
//		Name string `json:"name"`
//		// Role is the name of the agent's role.
//		Role string `json:"role"`
//		// Workspaces lists the workspaces that the agent may use; the first is its default. "*" allows all.
//		Workspaces []string `json:"workspaces"`
//		// EntityTypes, if set, are the only node types that the agent may write.
//		EntityTypes []string `json:"entity_types,omitempty"`
//		// Owner is the person or team that is responsible for the agent.
//		Owner     string    `json:"owner,omitempty"`
//		CreatedAt time.Time `json:"created_at"`
//		// RevokedAt is when the agent's token was revoked, or zero while it is valid.
//		RevokedAt time.Time `json:"revoked_at,omitzero"`
//	}
type Agent = model.Agent

// Command is one atomic write, for [Session.Submit]. Only Type and Payload are required.
//
// Definition (copied here by go generate):
//
//	type Command struct {
//		// Type is "create_node", "update_node", "delete_node", "create_edge", "update_edge", "delete_edge",
//		// "merge_nodes" or "batch_mutation".
//		Type string `json:"command_type"`
//		// Payload holds the arguments for that type of command.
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
//		// SourceID is the node at which a new edge starts.
//		SourceID string `json:"source_id,omitempty"`
//		// TargetID is the node at which a new edge ends.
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
//		// Status is Success, Duplicate or Queued. Any other outcome is returned as an *Error.
//		Status Status `json:"status"`
//		// CommandID identifies the command, for example to follow or cancel it while it is queued.
//		CommandID string `json:"command_id,omitempty"`
//		// EventID identifies the event in the journal. It is empty for a dry run or a command that is still queued.
//		EventID string `json:"event_id,omitempty"`
//		// Seq is the event's position in the workspace's journal, counting from 1.
//		Seq int64 `json:"seq,omitempty"`
//		// CorrelationID names the run that the write belongs to. Reverting that run undoes it.
//		CorrelationID string `json:"correlation_id,omitempty"`
//		// Changes says what happened to each entity. A long list is cut short.
//		Changes []Change `json:"changes"`
//		// TotalChanges is the number of changes, including those that Changes leaves out.
//		TotalChanges int `json:"total_changes"`
//		// Conflicts lists the later work that conflicted with a revert. It is nil for other writes.
//		Conflicts []Conflict `json:"conflicts,omitzero"`
//		// TotalConflicts is the number of conflicts, including those that Conflicts leaves out.
//		TotalConflicts int `json:"total_conflicts,omitempty"`
//		// State is set for a command that was queued or dead-lettered: "queued", "applied", "dead_lettered" or
//		// "cancelled".
//		State string `json:"state,omitempty"`
//		// Reverted is true on a Duplicate if the original write has since been reverted.
//		Reverted bool `json:"reverted,omitempty"`
//		// DryRun is true if this is only a preview and nothing was written.
//		DryRun bool `json:"dry_run,omitempty"`
//		// ClaimExpiresAt is the new expiry time of the claim that the write was sent with, which the write renewed.
//		ClaimExpiresAt time.Time `json:"claim_expires_at,omitzero"`
//		// Waiters are the first of the agents that are waiting for that claim's region.
//		Waiters []Holder `json:"waiters,omitempty"`
//		// Notice is a warning or advice for the caller, if there is any.
//		Notice string `json:"notice,omitempty"`
//		// Before is set by a revert's dry run. It holds the entities of Changes that exist now, by id.
//		Before map[string]Entity `json:"-"`
//		// After is set by a revert's dry run. It holds the entities of Changes that would exist afterwards, by id.
//		After map[string]Entity `json:"-"`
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
//		// Kind is "node" or "edge".
//		Kind string `json:"kind"`
//		ID   string `json:"id"`
//		// Op is "created", "updated", "deleted" or "unchanged".
//		Op string `json:"op"`
//		// Version is the entity's version after the event.
//		Version int64 `json:"version,omitempty"`
//		// Ref is the name that an operation of the batch gave the entity, if any.
//		Ref string `json:"ref,omitempty"`
//		// Overwrote names the properties whose earlier value was replaced or removed.
//		Overwrote []string `json:"overwrote,omitempty"`
//		// Properties names the first few properties that a revert changes. It is empty for other writes.
//		Properties []string `json:"properties,omitempty"`
//	}
type Change = model.Change

// Conflict describes a later write that depends on what a revert would undo.
//
// Definition (copied here by go generate):
//
//	type Conflict struct {
//		// ID is the node or edge that the conflict is about.
//		ID string `json:"id"`
//		// Property is the property that both wrote. It is empty if the conflict is about the whole entity.
//		Property string `json:"property,omitempty"`
//		// AgentID is the agent that did the later work.
//		AgentID string `json:"agent_id"`
//		// EventID is the event in which it did so.
//		EventID string `json:"event_id"`
//		// CorrelationID is the run that the event belongs to.
//		CorrelationID string `json:"correlation_id"`
//		// Reason explains the conflict in words.
//		Reason string `json:"reason"`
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
//		ID string `json:"id"`
//		// EntityType is a node's type, such as "Domain". It is empty for an edge.
//		EntityType string `json:"entity_type,omitempty"`
//		// EdgeType is an edge's type, such as "RESOLVES_TO". It is empty for a node.
//		EdgeType string `json:"edge_type,omitempty"`
//		// SourceID is the node at which an edge starts.
//		SourceID string `json:"source_id,omitempty"`
//		// TargetID is the node at which an edge ends.
//		TargetID string `json:"target_id,omitempty"`
//		// Version rises with every event that changes the entity. Send it in ExpectedVersions to detect other
//		// writers.
//		Version int64 `json:"version"`
//		// Properties is a JSON object.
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
//		// Properties maps the names of the largest omitted properties to the start of their JSON text.
//		Properties map[string]string `json:"properties"`
//		// Count is the number of omitted properties, including those that Properties does not list.
//		Count int `json:"count"`
//		// Hint says how to read the omitted properties.
//		Hint string `json:"hint"`
//	}
type Cut = model.Cut

// ClaimRequest names the region that [Session.Claim] should reserve, and says for how long.
//
// Definition (copied here by go generate):
//
//	type ClaimRequest struct {
//		// Nodes, with the edges that touch them. They need not exist yet: domain:example.com.
//		NodeIDs []string `json:"node_ids,omitempty"`
//		// EdgeIDs are edges to claim without their end nodes.
//		EdgeIDs []string `json:"edge_ids,omitempty"`
//		// Also the nodes within this many edges of node_ids. Default 0.
//		Hops int `json:"hops,omitempty"`
//		// Every node of these types.
//		EntityTypes []string `json:"entity_types,omitempty"`
//		// WholeWorkspace claims every node and edge. It needs a role with Bulk and no limit on entity types.
//		WholeWorkspace bool `json:"whole_workspace,omitempty"`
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
//		// ClaimID must be sent with every write inside the region, and to renew or release the claim.
//		ClaimID string `json:"claim_id"`
//		// State is "held" or, once the claim has ended, "released", "expired" or "broken".
//		State string `json:"state"`
//		// ExpiresAt is when the claim ends unless it is renewed, or when it ended.
//		ExpiresAt time.Time `json:"expires_at"`
//		// CorrelationID is the run that writes under this claim belong to, unless they name another.
//		CorrelationID string `json:"correlation_id"`
//		// Versions gives the version of each claimed id when the claim is granted; 0 means that it does not exist.
//		Versions map[string]int64 `json:"versions,omitzero"`
//		// Waiters are the first of the agents that are waiting to claim an overlapping region.
//		Waiters []Holder `json:"waiters,omitempty"`
//		// Notice is a warning or advice for the caller, if there is any.
//		Notice string `json:"notice,omitempty"`
//	}
type Lease = model.Lease

// Holder describes another agent that holds a claim or is waiting for one.
//
// Definition (copied here by go generate):
//
//	type Holder struct {
//		AgentID string `json:"agent_id"`
//		// Purpose is the reason that the agent gave for its claim.
//		Purpose string `json:"purpose"`
//		// ExpiresAt is when the claim ends unless it is renewed.
//		ExpiresAt time.Time `json:"expires_at,omitzero"`
//		// Waiting is true if the agent is still waiting for the region and does not hold it yet.
//		Waiting bool `json:"waiting,omitempty"`
//		// ClaimID is shown only to admins, who need it to break the claim.
//		ClaimID string `json:"claim_id,omitempty"`
//	}
type Holder = model.Holder

// Head holds a workspace's latest seq, and a revision number for each of its other parts. [Session.Watch] delivers it.
//
// Definition (copied here by go generate):
//
//	type Head struct {
//		// Seq is the seq of the latest event in the journal, or 0 if there is none.
//		Seq int64
//		// Claims rises on any change to a claim.
//		Claims int64
//		// Freed rises when a claim ends.
//		Freed int64
//		// Commands rises on any change to the queued commands or the dead letters.
//		Commands int64
//		// Types rises when a custom entity type is defined or changed.
//		Types int64
//		// Runs rises on any change to a started run or a workflow. It is 0 until there is one.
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
//		// IdempotencyTTL is how long an idempotency key is remembered. The default is 24 hours.
//		IdempotencyTTL time.Duration
//		// Retain is how long events stay revertible before they are compacted; 0 is for ever.
//		Retain time.Duration
//		// Sketch, if set, is the id of the Flowsint sketch that is the workspace's copy in Neo4j.
//		Sketch string
//	}
type Settings = model.Settings
