package model

import (
	"encoding/json"
	"strings"
	"time"
)

// Command types.
const (
	CreateNode    = "create_node"
	UpdateNode    = "update_node"
	DeleteNode    = "delete_node"
	CreateEdge    = "create_edge"
	UpdateEdge    = "update_edge"
	DeleteEdge    = "delete_edge"
	MergeNodes    = "merge_nodes"
	BatchMutation = "batch_mutation"
)

// CommandTypes lists all command types.
var CommandTypes = []string{
	CreateNode, UpdateNode, DeleteNode, CreateEdge, UpdateEdge, DeleteEdge, MergeNodes, BatchMutation,
}

// Command is one atomic write.
type Command struct {
	// Type is "create_node", "update_node", "delete_node", "create_edge", "update_edge", "delete_edge",
	// "merge_nodes" or "batch_mutation".
	Type string `json:"command_type" jsonschema:"enum=create_node,enum=update_node,enum=delete_node,enum=create_edge,enum=update_edge,enum=delete_edge,enum=merge_nodes,enum=batch_mutation"`
	// Payload holds the arguments for that type of command.
	Payload          Payload          `json:"payload"`
	IdempotencyKey   string           `json:"idempotency_key,omitempty" jsonschema_description:"Derive it from the intent (run, step, subject) and reuse it on a resend: a repeat gives DUPLICATE and applies nothing."`
	ExpectedVersions map[string]int64 `json:"expected_versions,omitempty" jsonschema_description:"{id: version} as you read them; 0 means must not exist. May name entities that you only read."`
	ClaimID          string           `json:"claim_id,omitempty" jsonschema_description:"Required to write inside your own claim, which it renews."`
	CorrelationID    string           `json:"correlation_id,omitempty" jsonschema_description:"Names the run. Use one for a whole task, so that revert_run can undo it. Default: the claim's, else a new one."`
	CausationID      string           `json:"causation_id,omitempty" jsonschema_description:"The event or command that led to this one."`
	TargetNodeIDs    []string         `json:"target_node_ids,omitempty" jsonschema_description:"Further nodes that must exist and be free of others' claims."`
	TargetEdgeIDs    []string         `json:"target_edge_ids,omitempty" jsonschema_description:"The same for edges."`
	Queue            bool             `json:"queue,omitempty" jsonschema_description:"If the region is busy, store the command (QUEUED) and run it once free."`
	Priority         int64            `json:"priority,omitempty" jsonschema_description:"Higher runs first. Default 0."`
	TTLSeconds       float64          `json:"ttl_seconds,omitempty" jsonschema_description:"How long it may stay queued before it is dead-lettered. Default 300."`
	Force            bool             `json:"force,omitempty" jsonschema_description:"Admin only: skip version checks."`
	DryRun           bool             `json:"dry_run,omitempty" jsonschema_description:"Check and show the changes without writing."`
	Note             string           `json:"note,omitempty" jsonschema_description:"Why, for people reading the timeline."`
}

// Payload holds the arguments of every command type; each type takes only its own.
type Payload struct {
	ID         string `json:"id,omitempty" jsonschema_description:"What to update or delete. Optional on create."`
	EntityType string `json:"entity_type,omitempty" jsonschema_description:"Such as Domain, Ip, Email, Individual or Organization; see describe_types."`
	EdgeType   string `json:"edge_type,omitempty" jsonschema_description:"Free text, and case counts: use UPPER_SNAKE, such as RESOLVES_TO."`
	// SourceID is the node at which a new edge starts.
	SourceID string `json:"source_id,omitempty"`
	// TargetID is the node at which a new edge ends.
	TargetID      string          `json:"target_id,omitempty"`
	Properties    json.RawMessage `json:"properties,omitempty" jsonschema_description:"Any JSON. An update is a patch: properties not named stay, and null is ignored."`
	IfExists      string          `json:"if_exists,omitempty" jsonschema:"enum=error,enum=merge,enum=skip" jsonschema_description:"On create, if the id or key exists. Default error. merge overwrites the properties that you send."`
	Unset         []string        `json:"unset,omitempty" jsonschema_description:"Properties to remove."`
	AddToSet      json.RawMessage `json:"add_to_set,omitempty" jsonschema_description:"{property: [values]}; needs no version."`
	RemoveFromSet json.RawMessage `json:"remove_from_set,omitempty" jsonschema_description:"{property: [values]}; needs no version."`
	Increment     json.RawMessage `json:"increment,omitempty" jsonschema_description:"{property: number}; needs no version."`
	MergeStrategy string          `json:"merge_strategy,omitempty" jsonschema:"enum=strict,enum=additive" jsonschema_description:"additive: a stale update still applies if none of its properties changed since."`
	FromIDs       []string        `json:"from_ids,omitempty" jsonschema_description:"For merge_nodes: duplicates of the same type, to fold into id."`
	Operations    []Operation     `json:"operations,omitempty" jsonschema_description:"For batch_mutation: applied in order, all or nothing."`
}

// Operation is one step of a batch.
type Operation struct {
	Type    string  `json:"command_type" jsonschema_description:"Any but batch_mutation."`
	Payload Payload `json:"payload" jsonschema_description:"As for that command type alone."`
	Ref     string  `json:"ref,omitempty" jsonschema_description:"A name; later operations write \"@name\" for this entity's id."`
}

// Result is the reply to a write or a revert.
type Result struct {
	// Status is Success, Duplicate or Queued. Any other outcome is returned as an *Error.
	Status Status `json:"status"`
	// CommandID identifies the command, for example to follow or cancel it while it is queued.
	CommandID string `json:"command_id,omitempty"`
	// EventID identifies the event in the journal. It is empty for a dry run or a command that is still queued.
	EventID string `json:"event_id,omitempty"`
	// Seq is the event's position in the workspace's journal, counting from 1.
	Seq int64 `json:"seq,omitempty"`
	// CorrelationID names the run that the write belongs to. Reverting that run undoes it.
	CorrelationID string `json:"correlation_id,omitempty"`
	// Changes says what happened to each entity. A long list is cut short.
	Changes []Change `json:"changes"`
	// TotalChanges is the number of changes, including those that Changes leaves out.
	TotalChanges int `json:"total_changes"`
	// Conflicts lists the later work that conflicted with a revert. It is nil for other writes.
	Conflicts []Conflict `json:"conflicts,omitzero"`
	// TotalConflicts is the number of conflicts, including those that Conflicts leaves out.
	TotalConflicts int `json:"total_conflicts,omitempty"`
	// State is set for a command that was queued or dead-lettered: "queued", "applied", "dead_lettered" or
	// "cancelled".
	State string `json:"state,omitempty"`
	// Reverted is true on a Duplicate if the original write has since been reverted.
	Reverted bool `json:"reverted,omitempty"`
	// DryRun is true if this is only a preview and nothing was written.
	DryRun bool `json:"dry_run,omitempty"`
	// ClaimExpiresAt is the new expiry time of the claim that the write was sent with, which the write renewed.
	ClaimExpiresAt time.Time `json:"claim_expires_at,omitzero"`
	// Waiters are the first of the agents that are waiting for that claim's region.
	Waiters []Holder `json:"waiters,omitempty"`
	// Notice is a warning or advice for the caller, if there is any.
	Notice string `json:"notice,omitempty"`
	// Before is set by a revert's dry run. It holds the entities of Changes that exist now, by id.
	Before map[string]View `json:"-"`
	// After is set by a revert's dry run. It holds the entities of Changes that would exist afterwards, by id.
	After map[string]View `json:"-"`
}

// Note adds a sentence to the notice.
func (r *Result) Note(sentence string) { r.Notice = strings.TrimSpace(r.Notice + " " + sentence) }

// Values of Change.Op, which says what happened to an entity.
const (
	Created   = "created"
	Updated   = "updated"
	Deleted   = "deleted"
	Unchanged = "unchanged"
)

// Change is what one event did to one entity.
type Change struct {
	// Kind is "node" or "edge".
	Kind string `json:"kind"`
	ID   string `json:"id"`
	// Op is "created", "updated", "deleted" or "unchanged".
	Op string `json:"op"`
	// Version is the entity's version after the event.
	Version int64 `json:"version,omitempty"`
	// Ref is the name that an operation of the batch gave the entity, if any.
	Ref string `json:"ref,omitempty"`
	// Overwrote names the properties whose earlier value was replaced or removed.
	Overwrote []string `json:"overwrote,omitempty"`
	// Properties names the first few properties that a revert changes. It is empty for other writes.
	Properties []string `json:"properties,omitempty"`
}

// Conflict is later work that stands in the way of a revert.
type Conflict struct {
	// ID is the node or edge that the conflict is about.
	ID string `json:"id"`
	// Property is the property that both wrote. It is empty if the conflict is about the whole entity.
	Property string `json:"property,omitempty"`
	// AgentID is the agent that did the later work.
	AgentID string `json:"agent_id"`
	// EventID is the event in which it did so.
	EventID string `json:"event_id"`
	// CorrelationID is the run that the event belongs to.
	CorrelationID string `json:"correlation_id"`
	// Reason explains the conflict in words.
	Reason string `json:"reason"`
}

// States of a stored command.
const (
	StateQueued       = "queued"
	StateApplied      = "applied"
	StateDeadLettered = "dead_lettered"
	StateCancelled    = "cancelled"
)

// Failure reasons of a dead letter whose TTL ran out. Any other dead letter has a Status as its reason.
const (
	Expired     = "EXPIRED"
	LockTimeout = "LOCK_TIMEOUT"
)

// StoredCommand is a command that is kept in the store because it is, or once was, queued or a dead letter.
type StoredCommand struct {
	ID, State         string
	Ordinal, Priority int64
	Sender            Identity
	// Body is the Command as JSON. It is cleared once the command has been applied.
	Body                string
	CorrelationID       string
	StoredAt, ExpiresAt Micros
	// WakeAt is when to try the command again even if the claim BlockedBy has not ended.
	WakeAt    Micros
	BlockedBy string
	Attempts  int64
	// Reply is the Result as JSON, once applied.
	Reply string

	FailureReason, FailureMessage string
	FailedAt                      Micros
}

// ReceiptKey is an idempotency key with the agent that it belongs to.
type ReceiptKey struct{ Agent, Key string }

// Receipt records that an idempotency key has been used, and with what result.
type Receipt struct {
	ReceiptKey
	Fingerprint string
	// Reply is the first Result as JSON.
	Reply     string
	ExpiresAt Micros
}
