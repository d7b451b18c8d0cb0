package model

import (
	"crypto/rand"
	"strconv"
	"strings"
	"time"

	"graphconductor/schemas"
)

// Head tells how far a workspace has come. Each revision rises when that part changes.
type Head struct {
	Seq int64
	// Claims rises on any change to a claim, Freed only when one ends.
	Claims, Freed int64
	// Commands covers the queue and the dead letters.
	Commands int64
	Types    int64
	// Runs covers started runs and workflows. It is 0 until there is one.
	Runs int64
}

// Settings are a workspace's own.
type Settings struct {
	// RequireVersions refuses an overwrite or delete that has neither a version nor a claim.
	RequireVersions bool
	IdempotencyTTL  time.Duration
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
	// DueAt is when a claim or a queued command next needs attention; 0 is never.
	DueAt Micros
	// CompactedSeq is the last compacted event.
	CompactedSeq int64
}

// NewWorkspace returns the row of a workspace that has none yet. Revisions start at the time of
// creation, so that no cache of an earlier workspace of that name can pass for current.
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
	Name        string    `json:"name"`
	Role        string    `json:"role"`
	Workspaces  []string  `json:"workspaces"`
	EntityTypes []string  `json:"entity_types,omitempty"`
	Owner       string    `json:"owner,omitempty"`
	CreatedAt   time.Time `json:"created_at"`
	RevokedAt   time.Time `json:"revoked_at,omitzero"`
}

// NewNonce returns the random part of the ids that one call may make. The decision takes it as
// input and so stays pure.
func NewNonce() string { return strings.ToLower(rand.Text()[:12]) }

// EventID and CommandID embed the event's seq, so finding either needs no index of its own.
// The nonce keeps one workspace's ids from meaning anything in another.
func EventID(seq int64, nonce string) string {
	return "evt_" + strconv.FormatInt(seq, 10) + "_" + nonce
}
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

// RunID names a run for a caller who named none. It sorts by time, which keeps index writes local.
func RunID(now Micros, nonce string) string {
	return "run_" + strconv.FormatInt(int64(now)/1000, 36) + nonce[:8]
}
