package model

import (
	"encoding/json"
	"time"

	"graphconductor/internal/base/jsonx"
)

// Kinds of entity. Nodes and edges share one space of ids.
const (
	KindNode = "node"
	KindEdge = "edge"
)

// Micros is a time in microseconds since 1970, as the stores keep it.
type Micros int64

// Time converts to UTC.
func (m Micros) Time() time.Time { return time.UnixMicro(int64(m)).UTC() }

// Add moves the time by a duration.
func (m Micros) Add(d time.Duration) Micros { return m + Micros(d.Microseconds()) }

// Entity is a node or edge as it is stored. A deleted one remains as a tombstone, so that its version keeps rising
// if the id is used again. Entities are shared once a decision has committed them, and must not be modified.
type Entity struct {
	ID, Kind, Type string
	// SourceID and TargetID are the ends of an edge. On the tombstone of a merged node, TargetID is the node that
	// it was merged into.
	SourceID, TargetID string
	// Key is the node's natural key, such as "domain:example.com". It is set only if it differs from ID.
	Key        string
	Version    int64
	Deleted    bool
	Properties string
	// CreatedSeq is the event that created the entity. It tells apart the incarnations of an id that has been
	// deleted and used again.
	CreatedSeq           int64
	UpdatedSeq           int64
	CreatedAt, UpdatedAt Micros
	// MergeFloor is the oldest version since which Stamps records every change. An additive update based on an
	// older version cannot be checked, and is a conflict.
	MergeFloor int64
	// Stamps has an entry for each property that has changed since the entity was created.
	Stamps map[string]Stamp
}

// Stamp says at which version a property last changed, and which event its value comes from.
type Stamp struct{ Version, Seq int64 }

// Live reports whether the entity exists. It is safe on nil.
func (e *Entity) Live() bool { return e != nil && !e.Deleted }

// IsNode reports whether the entity exists and is a node.
func (e *Entity) IsNode() bool { return e.Live() && e.Kind == KindNode }

// IsEdge reports whether the entity exists and is an edge.
func (e *Entity) IsEdge() bool { return e.Live() && e.Kind == KindEdge }

// LiveVersion is the version that callers see: 0 if the entity does not exist.
func (e *Entity) LiveVersion() int64 {
	if !e.Live() {
		return 0
	}
	return e.Version
}

// Touches reports whether a live edge has the node as an end.
func (e *Entity) Touches(nodeID string) bool {
	return e.IsEdge() && (e.SourceID == nodeID || e.TargetID == nodeID)
}

// OtherEnd returns the end of an edge that is not nodeID.
func (e *Entity) OtherEnd(nodeID string) string {
	if e.SourceID == nodeID {
		return e.TargetID
	}
	return e.SourceID
}

// SameIncarnation reports whether both entities exist and were created by the same event.
func (e *Entity) SameIncarnation(other *Entity) bool {
	return e.Live() && other.Live() && e.CreatedSeq == other.CreatedSeq
}

// Tombstone returns the row that remains when the entity is deleted. The caller sets its version and times.
func (e *Entity) Tombstone() *Entity {
	return &Entity{ID: e.ID, Kind: e.Kind, Type: e.Type, SourceID: e.SourceID, TargetID: e.TargetID, Deleted: true}
}

// MergedInto returns the id of the node that this one was merged into, or "". It is safe on nil.
func (e *Entity) MergedInto() string {
	if e == nil || !e.Deleted || e.Kind != KindNode {
		return ""
	}
	return e.TargetID
}

// FollowMerges returns the existing node that a deleted node was merged into, following a chain of merges if
// necessary, or nil if there is none. find looks up an entity by id.
func FollowMerges(gone *Entity, find func(id string) *Entity) *Entity {
	seen := map[string]bool{}
	for gone.MergedInto() != "" && !seen[gone.ID] {
		seen[gone.ID] = true
		gone = find(gone.MergedInto())
		if gone.IsNode() {
			return gone
		}
	}
	return nil
}

// AuthorSeq returns the seq of the event that a property's value comes from.
func (e *Entity) AuthorSeq(property string) int64 {
	if stamp, ok := e.Stamps[property]; ok {
		return stamp.Seq
	}
	return e.CreatedSeq
}

// PropertiesOf parses an entity's properties; one that does not exist has none.
func PropertiesOf(entity *Entity) *jsonx.Object {
	if !entity.Live() {
		return jsonx.ParseObject("")
	}
	return jsonx.ParseObject(entity.Properties)
}

// View is a node or an edge as callers see it. A node has EntityType; an edge has EdgeType and ends.
type View struct {
	ID string `json:"id"`
	// EntityType is a node's type, such as "Domain". It is empty for an edge.
	EntityType string `json:"entity_type,omitempty"`
	// EdgeType is an edge's type, such as "RESOLVES_TO". It is empty for a node.
	EdgeType string `json:"edge_type,omitempty"`
	// SourceID is the node at which an edge starts.
	SourceID string `json:"source_id,omitempty"`
	// TargetID is the node at which an edge ends.
	TargetID string `json:"target_id,omitempty"`
	// Version rises with every event that changes the entity. Send it in ExpectedVersions to detect other writers.
	Version int64 `json:"version"`
	// Properties is a JSON object.
	Properties json.RawMessage `json:"properties"`
	CreatedAt  time.Time       `json:"created_at"`
	UpdatedAt  time.Time       `json:"updated_at"`
	// Cut is set when properties were left out to keep a reply small.
	Cut *Cut `json:"cut,omitempty"`
}

// View returns the entity as callers see it, with all of its properties.
func (e *Entity) View() View {
	view := View{
		ID: e.ID, Version: e.Version, Properties: json.RawMessage(e.Properties),
		CreatedAt: e.CreatedAt.Time(), UpdatedAt: e.UpdatedAt.Time(),
	}
	if e.Kind == KindEdge {
		view.EdgeType, view.SourceID, view.TargetID = e.Type, e.SourceID, e.TargetID
	} else {
		view.EntityType = e.Type
	}
	return view
}
