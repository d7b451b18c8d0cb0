package model

import "time"

// Announcement is a short notification of an event. Its ids and types describe the event's first change.
type Announcement struct {
	WorkspaceID string `json:"workspace_id"`
	// EventType is the kind of event, such as "NODE_CREATED", "EDGE_DELETED", "BATCH" or "REVERT".
	EventType string `json:"event_type"`
	EventID   string `json:"event_id"`
	// Seq is the event's position in the workspace's journal, counting from 1.
	Seq int64 `json:"seq"`
	// NodeID is the node that the event changed first. It is empty if the first change is to an edge.
	NodeID string `json:"node_id"`
	// EntityType is the type of the node NodeID.
	EntityType string `json:"entity_type"`
	// EdgeID is the edge that the event changed first. It is empty if the first change is to a node.
	EdgeID string `json:"edge_id,omitempty"`
	// EdgeType is the type of the edge EdgeID.
	EdgeType string `json:"edge_type,omitempty"`
	// TotalChanges is the number of nodes and edges that the event touched.
	TotalChanges int `json:"total_changes"`
	// AgentID is the agent that made the change.
	AgentID   string    `json:"agent_id"`
	Timestamp time.Time `json:"timestamp"`
	// CorrelationID names the run that the event belongs to.
	CorrelationID string `json:"correlation_id"`
}

// Announce returns the announcement of an event.
func Announce(workspace string, event *Event) Announcement {
	a := Announcement{
		WorkspaceID: workspace, EventType: event.Type, EventID: event.ID, Seq: event.Seq,
		TotalChanges: event.Digest.Counts.Total(), AgentID: event.Agent,
		Timestamp: event.At.Time(), CorrelationID: event.CorrelationID,
	}
	if len(event.Digest.First) == 0 {
		return a
	}
	if first := event.Digest.First[0]; first.Kind == KindNode {
		a.NodeID, a.EntityType = first.ID, first.Type
	} else {
		a.EdgeID, a.EdgeType = first.ID, first.Type
	}
	return a
}
