package conductor

import (
	"context"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

// Announcement is the short form of an event, as it is published on Redis and on the servers' event streams.
//
// Definition (copied here by go generate):
//
//	type Announcement struct {
//		WorkspaceID string `json:"workspace_id"`
//		// EventType is the kind of event, such as "NODE_CREATED", "EDGE_DELETED", "BATCH" or "REVERT".
//		EventType string `json:"event_type"`
//		EventID   string `json:"event_id"`
//		// Seq is the event's position in the workspace's journal, counting from 1.
//		Seq int64 `json:"seq"`
//		// NodeID is the node that the event changed first. It is empty if the first change is to an edge.
//		NodeID string `json:"node_id"`
//		// EntityType is the type of the node NodeID.
//		EntityType string `json:"entity_type"`
//		// EdgeID is the edge that the event changed first. It is empty if the first change is to a node.
//		EdgeID string `json:"edge_id,omitempty"`
//		// EdgeType is the type of the edge EdgeID.
//		EdgeType string `json:"edge_type,omitempty"`
//		// TotalChanges is the number of nodes and edges that the event touched.
//		TotalChanges int `json:"total_changes"`
//		// AgentID is the agent that made the change.
//		AgentID   string    `json:"agent_id"`
//		Timestamp time.Time `json:"timestamp"`
//		// CorrelationID names the run that the event belongs to.
//		CorrelationID string `json:"correlation_id"`
//	}
type Announcement = model.Announcement

// Announcements is the reply of [Session.Announcements].
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
type Announcements struct {
	// Events are consecutive, oldest first.
	Events []Announcement
	// Head is the workspace's head at the time of the read.
	Head Head
	// Origin is the workspace's creation time in microseconds, which distinguishes it from a purged workspace of the
	// same name. It is 0 before the first write.
	Origin int64
}

// Announcements returns the short form of up to limit events after a seq, oldest first. Other programs can follow the
// journal with [Session.Timeline].
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (s *Session) Announcements(ctx context.Context, afterSeq int64, limit int) (*Announcements, error) {
	return read(ctx, s, func(view *store.View) (*Announcements, error) {
		if !view.Exists {
			return &Announcements{}, nil
		}
		filter := store.Filter{AfterSeq: afterSeq, OldestFirst: true, Limit: min(max(limit, 0), model.MaxItems)}
		events, err := view.Events(ctx, filter)
		if err != nil {
			return nil, err
		}
		announce := func(event *model.Event) Announcement { return model.Announce(s.workspace, event) }
		return &Announcements{
			Events: slicesx.Map(events, announce), Head: view.Workspace.Head, Origin: int64(view.Workspace.CreatedAt),
		}, nil
	})
}
