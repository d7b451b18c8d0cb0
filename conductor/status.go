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

// WorkspaceInfo sums up a workspace.
type WorkspaceInfo struct {
	Workspace string `json:"workspace"`
	// Seq is the latest event.
	Seq             int64        `json:"seq"`
	CompactedSeq    int64        `json:"compacted_seq,omitempty"`
	Counts          GraphCounts  `json:"counts"`
	QueueDepth      int64        `json:"queue_depth"`
	DeadLetterDepth int64        `json:"dead_letter_depth"`
	Settings        SettingsInfo `json:"settings"`
}

// GraphCounts are the live entities.
type GraphCounts struct {
	Nodes int64 `json:"nodes"`
	Edges int64 `json:"edges"`
}

// SettingsInfo is Settings as replies show them.
type SettingsInfo struct {
	RequireVersions       bool    `json:"require_versions"`
	IdempotencyTTLSeconds float64 `json:"idempotency_ttl_seconds"`
	RetainSeconds         float64 `json:"retain_seconds,omitempty"`
	// Layout is "flowsint" for a workspace that is the sketch SketchID, and else empty.
	Layout   string `json:"layout,omitempty"`
	SketchID string `json:"sketch_id,omitempty"`
}

// IdentityInfo is Identity as replies show it.
type IdentityInfo struct {
	AgentID     string   `json:"agent_id"`
	Role        string   `json:"role"`
	OwnerID     string   `json:"owner_id,omitempty"`
	Workspaces  []string `json:"workspaces"`
	EntityTypes []string `json:"entity_types,omitempty"`
	Rights      Role     `json:"rights"`
}

// Overview is who the caller is and how its workspace stands.
type Overview struct {
	Identity IdentityInfo `json:"identity"`
	// Store is "sqlite" or "postgres".
	Store string `json:"store"`
	WorkspaceInfo
	// Claims are the oldest of TotalClaims.
	Claims      []ClaimInfo `json:"claims"`
	TotalClaims int         `json:"total_claims"`
	Followers   []Follower  `json:"followers"`
}

func describeWorkspace(w model.Workspace) WorkspaceInfo {
	settings := SettingsInfo{w.RequireVersions, w.IdempotencyTTL.Seconds(), w.Retain.Seconds(), "", w.Sketch}
	if w.Sketch != "" {
		settings.Layout = "flowsint"
	}
	return WorkspaceInfo{
		Workspace: w.Name, Seq: w.Seq, Counts: GraphCounts{w.Nodes, w.Edges}, QueueDepth: w.Queued, DeadLetterDepth: w.DeadLetters,
		Settings: settings, CompactedSeq: w.CompactedSeq,
	}
}

// Status tells who the caller is and how its workspace stands.
func (s *Session) Status(ctx context.Context) (*Overview, error) {
	var workspace model.Workspace
	overview, err := read(ctx, s, func(view *store.View) (*Overview, error) {
		workspace = view.Workspace
		claims, err := s.describeClaims(ctx, view)
		who := s.who
		return &Overview{
			Identity: IdentityInfo{who.Agent, who.Role.Name, who.Owner, who.Workspaces, who.EntityTypes, who.Role},
			Store:    s.engine.store.Name(), WorkspaceInfo: describeWorkspace(view.Workspace),
			Claims: model.PrefixWithin(claims, model.MaxReplyBytes), TotalClaims: len(claims),
		}, err
	})
	if err == nil {
		// Neo4j may be slow to answer, so the snapshot is closed first.
		overview.Followers = s.engine.followers(ctx, workspace)
	}
	return overview, err
}

// Workspaces lists by name those that an identity holds, whether or not they are written yet.
func (e *Engine) Workspaces(ctx context.Context, who Identity) ([]WorkspaceInfo, error) {
	stored, err := e.store.Workspaces(ctx)
	stored = slices.DeleteFunc(stored, func(w model.Workspace) bool { return !who.Holds(w.Name) })
	for _, name := range who.Workspaces {
		if name != model.EveryWorkspace && !slices.ContainsFunc(stored, func(w model.Workspace) bool { return w.Name == name }) {
			stored = append(stored, model.NewWorkspace(name, 0))
		}
	}
	slices.SortFunc(stored, func(a, b model.Workspace) int { return strings.Compare(a.Name, b.Name) })
	return slicesx.Map(stored, describeWorkspace), e.refusal(err)
}

// Configure changes the workspace's settings, for an admin. change may be called more than once.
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
		if change(&settings); settings.IdempotencyTTL < time.Second {
			return WorkspaceInfo{}, model.Invalid("idempotency_ttl", "Use a duration such as 24h.", "must be at least a second")
		}
		if settings.Retain < 0 {
			return WorkspaceInfo{}, model.Invalid("retain", "Use a duration such as 90d, or 0 to keep everything.", "must not be negative")
		}
		if err := checkSketch(state.Workspace, settings.Sketch, others); err != nil {
			return WorkspaceInfo{}, err
		}
		state.Workspace.Settings = settings
		return describeWorkspace(state.Workspace), nil
	})
}
