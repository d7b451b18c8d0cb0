package conductor

import (
	"context"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

// WorkspaceInfo summarises a workspace.
type WorkspaceInfo struct {
	Workspace string `json:"workspace"`
	// Seq is the latest event, and CompactedSeq the last one that has been compacted.
	Seq          int64       `json:"seq"`
	CompactedSeq int64       `json:"compacted_seq,omitempty"`
	Counts       GraphCounts `json:"counts"`
	// QueueDepth counts the queued commands, and DeadLetterDepth the dead letters.
	QueueDepth      int64        `json:"queue_depth"`
	DeadLetterDepth int64        `json:"dead_letter_depth"`
	Settings        SettingsInfo `json:"settings"`
}

// GraphCounts holds the numbers of nodes and edges in a graph, not counting deleted ones.
type GraphCounts struct {
	Nodes int64 `json:"nodes"`
	Edges int64 `json:"edges"`
}

// SettingsInfo is the form of [Settings] that replies use, with durations in seconds.
type SettingsInfo struct {
	RequireVersions       bool    `json:"require_versions"`
	IdempotencyTTLSeconds float64 `json:"idempotency_ttl_seconds"`
	RetainSeconds         float64 `json:"retain_seconds,omitempty"`
	// Layout is "flowsint" if the workspace is tied to the Flowsint sketch SketchID, and otherwise empty.
	Layout   string `json:"layout,omitempty"`
	SketchID string `json:"sketch_id,omitempty"`
}

// IdentityInfo is the form of [Identity] that replies use. Role is the role's name, and Rights is the role itself.
type IdentityInfo struct {
	AgentID     string   `json:"agent_id"`
	Role        string   `json:"role"`
	OwnerID     string   `json:"owner_id,omitempty"`
	Workspaces  []string `json:"workspaces"`
	EntityTypes []string `json:"entity_types,omitempty"`
	Rights      Role     `json:"rights"`
}

// Overview is the reply of [Session.Status].
type Overview struct {
	Identity IdentityInfo `json:"identity"`
	// Store is "sqlite" or "postgres".
	Store string `json:"store"`
	WorkspaceInfo
	// Claims lists as many of the oldest claims as fit in the reply, and TotalClaims counts them all.
	Claims      []ClaimInfo `json:"claims"`
	TotalClaims int         `json:"total_claims"`
	Followers   []Follower  `json:"followers"`
}

func describeWorkspace(w model.Workspace) WorkspaceInfo {
	settings := SettingsInfo{
		RequireVersions: w.RequireVersions, IdempotencyTTLSeconds: w.IdempotencyTTL.Seconds(),
		RetainSeconds: w.Retain.Seconds(), SketchID: w.Sketch,
	}
	if w.Sketch != "" {
		settings.Layout = "flowsint"
	}
	return WorkspaceInfo{
		Workspace: w.Name, Seq: w.Seq, CompactedSeq: w.CompactedSeq, Counts: GraphCounts{w.Nodes, w.Edges},
		QueueDepth: w.Queued, DeadLetterDepth: w.DeadLetters, Settings: settings,
	}
}

// Status describes the session's identity, and the workspace's size, settings, claims and followers.
func (s *Session) Status(ctx context.Context) (*Overview, error) {
	var workspace model.Workspace
	overview, err := read(ctx, s, func(view *store.View) (*Overview, error) {
		workspace = view.Workspace
		claims, err := s.describeClaims(ctx, view)
		if err != nil {
			return nil, err
		}
		who := s.who
		return &Overview{
			Identity:      IdentityInfo{who.Agent, who.Role.Name, who.Owner, who.Workspaces, who.EntityTypes, who.Role},
			Store:         s.engine.store.Name(),
			WorkspaceInfo: describeWorkspace(view.Workspace),
			Claims:        model.PrefixWithin(claims, model.MaxReplyBytes),
			TotalClaims:   len(claims),
		}, nil
	})
	if err != nil {
		return nil, err
	}
	// Neo4j may be slow to answer, so it is asked only after the snapshot has been closed.
	overview.Followers = s.engine.describeFollowers(ctx, workspace)
	return overview, nil
}

// Workspaces lists the workspaces that an identity may use, in order of name. It includes those that the identity names
// but that nobody has written to yet.
func (e *Engine) Workspaces(ctx context.Context, who Identity) ([]WorkspaceInfo, error) {
	stored, err := e.store.Workspaces(ctx)
	stored = slices.DeleteFunc(stored, func(w model.Workspace) bool { return !who.Holds(w.Name) })
	for _, name := range who.Workspaces {
		exists := slices.ContainsFunc(stored, func(w model.Workspace) bool { return w.Name == name })
		if !exists && name != model.EveryWorkspace {
			stored = append(stored, model.NewWorkspace(name, 0))
		}
	}
	slices.SortFunc(stored, func(a, b model.Workspace) int { return strings.Compare(a.Name, b.Name) })
	return slicesx.Map(stored, describeWorkspace), e.refusal(err)
}

// Configure changes the workspace's settings, and requires an admin. change receives the current settings and edits
// them in place. It may be called more than once.
func (s *Session) Configure(ctx context.Context, change func(*Settings)) (WorkspaceInfo, error) {
	if !s.who.Role.Admin {
		return WorkspaceInfo{}, model.Denied(s.who, "change a workspace's settings")
	}
	others, err := s.engine.store.Workspaces(ctx)
	if err != nil {
		return WorkspaceInfo{}, s.engine.refusal(err)
	}
	return write(ctx, s, sequencer.Job{}, func(state *decide.State) (WorkspaceInfo, error) {
		settings := state.Workspace.Settings
		change(&settings)
		if settings.IdempotencyTTL < time.Second {
			return WorkspaceInfo{}, model.Invalid("idempotency_ttl", "Use a duration such as 24h.",
				"must be at least a second")
		}
		if settings.Retain < 0 {
			return WorkspaceInfo{}, model.Invalid("retain", "Use a duration such as 90d, or 0 to keep everything.",
				"must not be negative")
		}
		if err := checkSketch(state.Workspace, settings.Sketch, others); err != nil {
			return WorkspaceInfo{}, err
		}
		state.Workspace.Settings = settings
		return describeWorkspace(state.Workspace), nil
	})
}
