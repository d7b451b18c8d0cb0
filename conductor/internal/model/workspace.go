package model

import (
	"crypto/rand"
	"strconv"
	"strings"
	"time"

	"graphconductor/schemas"
)

// Head holds a workspace's revision counters. Each rises when its part of the workspace changes, so comparing two
// heads shows what has changed.
type Head struct {
	// Seq is the seq of the latest event in the journal, or 0 if there is none.
	Seq int64
	// Claims rises on any change to a claim.
	Claims int64
	// Freed rises when a claim ends.
	Freed int64
	// Commands rises on any change to the queued commands or the dead letters.
	Commands int64
	// Types rises when a custom entity type is defined or changed.
	Types int64
	// Runs rises on any change to a started run or a workflow. It is 0 until there is one.
	Runs int64
}

// Settings are the options that an admin can set for each workspace.
type Settings struct {
	// RequireVersions refuses an overwrite or delete that has neither a version nor a claim.
	RequireVersions bool
	// IdempotencyTTL is how long an idempotency key is remembered. The default is 24 hours.
	IdempotencyTTL time.Duration
	// Retain is how long events stay revertible before they are compacted; 0 is for ever.
	Retain time.Duration
	// Sketch, if set, is the id of the Flowsint sketch that is the workspace's copy in Neo4j.
	Sketch string
}

// Workspace is the row that every commit reads under the lock and writes back.
type Workspace struct {
	Name string
	Head
	Settings
	CreatedAt, LastEventAt Micros
	// Ordinal numbers claims and stored commands by arrival.
	Ordinal                           int64
	Nodes, Edges, Queued, DeadLetters int64
	// DueAt is when a claim next expires or a queued command is next due, or 0 if there are none.
	DueAt Micros
	// CompactedSeq is the last compacted event.
	CompactedSeq int64
}

// NewWorkspace returns the initial row of a workspace. The claims and types revisions start at the creation time,
// so that a cache of a purged workspace with the same name is never mistaken for current.
func NewWorkspace(name string, now Micros) Workspace {
	return Workspace{
		Name: name, CreatedAt: now,
		Head:     Head{Claims: int64(now), Types: int64(now)},
		Settings: Settings{IdempotencyTTL: DefaultIdempotencyTTL},
	}
}

// CustomType is an entity type that a workspace's users defined.
type CustomType struct {
	schemas.Definition
	DefinedBy string
	DefinedAt Micros
}

// Agent is the holder of a bearer token.
type Agent struct {
	// Name is the agent's name, which the journal records as the author of its writes.
	Name string `json:"name"`
	// Role is the name of the agent's role.
	Role string `json:"role"`
	// Workspaces lists the workspaces that the agent may use; the first is its default. "*" allows all.
	Workspaces []string `json:"workspaces"`
	// EntityTypes, if set, are the only node types that the agent may write.
	EntityTypes []string `json:"entity_types,omitempty"`
	// Owner is the person or team that is responsible for the agent.
	Owner     string    `json:"owner,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	// RevokedAt is when the agent's token was revoked, or zero while it is valid.
	RevokedAt time.Time `json:"revoked_at,omitzero"`
}

// NewNonce returns the random part of the ids that one call may create. Decisions take it as input, so that they
// need no random source of their own.
func NewNonce() string { return strings.ToLower(rand.Text()[:12]) }

// EventID returns the id of an event. It embeds the seq, so that finding the event needs no extra index. The nonce
// keeps an id from one workspace from matching an event in another.
func EventID(seq int64, nonce string) string {
	return "evt_" + strconv.FormatInt(seq, 10) + "_" + nonce
}

// CommandID returns the id of a command that was applied at once. Like EventID, it embeds the event's seq.
func CommandID(seq int64, nonce string) string {
	return "cmd_" + strconv.FormatInt(seq, 10) + "_" + nonce
}

// SeqIn returns the seq that an id from EventID or CommandID embeds, or 0.
func SeqIn(id string) int64 {
	parts := strings.Split(id, "_")
	if len(parts) != 3 {
		return 0
	}
	seq, err := strconv.ParseInt(parts[1], 10, 64)
	if err != nil {
		return 0
	}
	return seq
}

// RunID returns a correlation id for a caller who gave none. These ids sort by time, so that new ones are written
// next to each other in the index.
func RunID(now Micros, nonce string) string {
	return "run_" + strconv.FormatInt(int64(now)/1000, 36) + nonce[:8]
}
