package model

import "time"

// Announcement is the short form of an event. The ids and types are those of its first change.
type Announcement struct {
	WorkspaceID string `json:"workspace_id"`
	EventType   string `json:"event_type"`
	EventID     string `json:"event_id"`
	Seq         int64  `json:"seq"`
	// NodeID and EntityType are empty if that change is to an edge.
	NodeID        string    `json:"node_id"`
	EntityType    string    `json:"entity_type"`
	EdgeID        string    `json:"edge_id,omitempty"`
	EdgeType      string    `json:"edge_type,omitempty"`
	TotalChanges  int       `json:"total_changes"`
	AgentID       string    `json:"agent_id"`
	Timestamp     time.Time `json:"timestamp"`
	CorrelationID string    `json:"correlation_id"`
}

// Announce shortens an event.
func Announce(workspace string, event *Event) Announcement {
	a := Announcement{
		WorkspaceID: workspace, EventType: event.Type, EventID: event.ID, Seq: event.Seq, TotalChanges: event.Digest.Counts.Total(),
		AgentID: event.Agent, Timestamp: event.At.Time(), CorrelationID: event.CorrelationID,
	}
	if first := event.Digest.First; len(first) > 0 && first[0].Kind == KindNode {
		a.NodeID, a.EntityType = first[0].ID, first[0].Type
	} else if len(first) > 0 {
		a.EdgeID, a.EdgeType = first[0].ID, first[0].Type
	}
	return a
}
