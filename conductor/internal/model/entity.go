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

// Entity is the stored image of a node or edge. A deleted one stays as a tombstone, so that its
// version keeps rising. An image is never changed once a decision has handed it on.
type Entity struct {
	ID, Kind, Type string
	// TargetID, on the tombstone of a node that was merged, is the node that it went into.
	SourceID, TargetID string
	// Key is the id that a node's natural key gives, where the caller chose another id.
	Key        string
	Version    int64
	Deleted    bool
	Properties string
	// CreatedSeq tells one life of an id from another.
	CreatedSeq           int64
	UpdatedSeq           int64
	CreatedAt, UpdatedAt Micros
	// MergeFloor is the oldest version that Stamps can speak for.
	MergeFloor int64
	// Stamps covers the properties set or removed since creation.
	Stamps map[string]Stamp
}

// Stamp says at which version a property last changed, and which event its value comes from.
type Stamp struct{ Version, Seq int64 }

// Live reports whether the entity exists. It is safe on nil.
func (e *Entity) Live() bool { return e != nil && !e.Deleted }

// IsNode and IsEdge report whether the entity exists and is of that kind.
func (e *Entity) IsNode() bool { return e.Live() && e.Kind == KindNode }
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

// SameIncarnation reports whether both exist and stem from one creation.
func (e *Entity) SameIncarnation(other *Entity) bool {
	return e.Live() && other.Live() && e.CreatedSeq == other.CreatedSeq
}

// Tombstone returns the image that deleting the entity leaves, before it is given a version.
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

// FollowMerges follows a merged node to the live one that it became part of, or returns nil.
func FollowMerges(gone *Entity, find func(id string) *Entity) *Entity {
	for seen := map[string]bool{}; gone.MergedInto() != "" && !seen[gone.ID]; {
		seen[gone.ID] = true
		if gone = find(gone.MergedInto()); gone.IsNode() {
			return gone
		}
	}
	return nil
}

// AuthorSeq is the event that a property's value comes from.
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
	ID         string          `json:"id"`
	EntityType string          `json:"entity_type,omitempty"`
	EdgeType   string          `json:"edge_type,omitempty"`
	SourceID   string          `json:"source_id,omitempty"`
	TargetID   string          `json:"target_id,omitempty"`
	Version    int64           `json:"version"`
	Properties json.RawMessage `json:"properties"`
	CreatedAt  time.Time       `json:"created_at"`
	UpdatedAt  time.Time       `json:"updated_at"`
	// Cut is set when properties were left out to keep a reply small.
	Cut *Cut `json:"cut,omitempty"`
}

// View returns the whole entity.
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
