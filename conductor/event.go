package conductor

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// Event is one entry in a workspace's journal: a command or a revert that was committed. [Session.Timeline] returns it.
type Event struct {
	EventID       string    `json:"event_id"`
	Seq           int64     `json:"seq"`
	EventType     string    `json:"event_type"`
	CommandID     string    `json:"command_id"`
	CommandType   string    `json:"command_type"`
	WorkspaceID   string    `json:"workspace_id"`
	OwnerID       string    `json:"owner_id"`
	AgentID       string    `json:"agent_id"`
	AgentRole     string    `json:"agent_role"`
	CorrelationID string    `json:"correlation_id"`
	CausationID   string    `json:"causation_id"`
	Timestamp     time.Time `json:"timestamp"`
	// Summary is one line of plain text. It contains text that users wrote, so escape it for Markdown or HTML.
	Summary string `json:"summary"`
	// TargetNodeIDs and TargetEdgeIDs are the entities that the event wrote. In a list of events they cover only the
	// first ten changes, and TotalChanges counts them all.
	TargetNodeIDs []string `json:"target_node_ids"`
	TargetEdgeIDs []string `json:"target_edge_ids"`
	TotalChanges  int      `json:"total_changes"`
	IsReverted    bool     `json:"is_reverted"`
	// RevertedBy is the id of the event that undid this one.
	RevertedBy string `json:"reverted_by"`
	// IsCompacted means that the event can no longer be reverted, and that the values it wrote have been discarded.
	IsCompacted bool     `json:"is_compacted,omitempty"`
	Metadata    Metadata `json:"metadata"`

	// The remaining fields are set only when the event is read by its id, and cover one page of its changes. The maps
	// are keyed by entity id, and a state is nil if the entity did not exist.
	Changes     []Change                         `json:"changes,omitzero"`
	BeforeState map[string]*Entity               `json:"before_state,omitzero"`
	AfterState  map[string]*Entity               `json:"after_state,omitzero"`
	Delta       map[string]map[string]Difference `json:"delta,omitzero"`
}

// Difference holds a property's value before and after a change. A side is empty if the property did not exist there.
type Difference struct {
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	// Cut is set instead of the values if they are too large to show, and says how to read them.
	Cut string `json:"cut,omitempty"`
}

// propertyDelta returns the properties that differ between two states of an entity, in about size bytes of JSON.
func propertyDelta(before, after *model.Entity, size int) map[string]Difference {
	previous, current := model.PropertiesOf(before), model.PropertiesOf(after)
	differences := map[string]Difference{}
	names := current.Differences(previous)
	for i, name := range names {
		size -= len(name) + len(`"":{"before":,"after":},`)
		if size < 0 {
			cut := fmt.Sprintf("%d more properties changed; compare read_node_with_version at both seqs", len(names)-i)
			differences["…"] = Difference{Cut: cut}
			break
		}
		difference := Difference{Before: json.RawMessage(previous.Get(name)), After: json.RawMessage(current.Get(name))}
		if len(difference.Before)+len(difference.After) > size {
			difference = Difference{Cut: "too large; read_node_with_version with at_seq and properties gives each side"}
		}
		size -= len(difference.Before) + len(difference.After) + len(difference.Cut)
		differences[model.Excerpt(name, model.MaxIDBytes)] = difference
	}
	return differences
}

// describeEvent converts a stored event to the form that a list shows, which has no states or deltas.
func describeEvent(view *store.View, stored *model.Event) Event {
	event := Event{
		EventID:       stored.ID,
		Seq:           stored.Seq,
		EventType:     stored.Type,
		CommandID:     stored.CommandID,
		CommandType:   stored.CommandType,
		WorkspaceID:   view.Workspace.Name,
		OwnerID:       stored.Owner,
		AgentID:       stored.Agent,
		AgentRole:     stored.Role,
		CorrelationID: stored.CorrelationID,
		CausationID:   stored.CausationID,
		Timestamp:     stored.At.Time(),
		Summary:       eventSummary(stored),
		TargetNodeIDs: []string{},
		TargetEdgeIDs: []string{},
		TotalChanges:  stored.Digest.Counts.Total(),
		IsReverted:    stored.RevertedBy != "",
		RevertedBy:    stored.RevertedBy,
		IsCompacted:   stored.Seq <= view.Workspace.CompactedSeq,
		Metadata:      stored.Digest.Metadata,
	}
	for _, change := range stored.Digest.First {
		event.addTarget(change.Kind, change.ID)
	}
	return event
}

func (e *Event) addTarget(kind, id string) {
	if kind == model.KindEdge {
		e.TargetEdgeIDs = append(e.TargetEdgeIDs, id)
	} else {
		e.TargetNodeIDs = append(e.TargetNodeIDs, id)
	}
}

// eventByID returns the event with the given id, or a NOT_FOUND refusal.
func eventByID(ctx context.Context, view *store.View, id string) (*model.Event, error) {
	event, err := view.Event(ctx, model.SeqIn(id))
	if err != nil {
		return nil, err
	}
	if event == nil || event.ID != id {
		const hint = "Use an event_id from a write's reply or from read_timeline, in the same workspace."
		return nil, model.Refuse(NotFound, hint, "there is no such event: %s", model.Quoted(id)).
			With("field", "event_id")
	}
	return event, nil
}

// readEvent reads an event with one page of its changes.
func (s *Session) readEvent(ctx context.Context, id string, page Page) (*Timeline, error) {
	at, err := page.start("event")
	if err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*Timeline, error) {
		stored, err := eventByID(ctx, view, id)
		if err != nil {
			return nil, err
		}
		records, err := view.EventRecords(ctx, stored.Seq, at.Offset, page.maxItems())
		if err != nil {
			return nil, err
		}
		ids := slicesx.Map(records, func(r *model.Record) string { return r.After.ID })
		previous, err := view.At(stored.Seq-1).Entities(ctx, ids)
		if err != nil {
			return nil, err
		}
		event := describeEvent(view, stored)
		event.addChanges(records, previous, page)
		timeline := &Timeline{Events: []Event{event}, Seq: view.Workspace.Seq}
		at.Offset += int64(len(event.Changes))
		if at.Offset < int64(event.TotalChanges) {
			timeline.NextCursor = at.cursor()
		}
		return timeline, nil
	})
}

// addChanges fills in the changes, states and deltas of as many records as fit in the page, and of at least one.
// previous holds the entities as they were before the event.
func (e *Event) addChanges(records []*model.Record, previous map[string]*model.Entity, page Page) {
	e.TargetNodeIDs, e.TargetEdgeIDs, e.Changes = []string{}, []string{}, []Change{}
	e.BeforeState, e.AfterState = map[string]*Entity{}, map[string]*Entity{}
	e.Delta = map[string]map[string]Difference{}
	bytesLeft := page.maxBytes()
	bytesPerPart := page.bytesPerItem(3 * len(records)) // each record has two states and a delta
	state := func(entity *model.Entity) *Entity {
		if !entity.Live() {
			return nil
		}
		return new(entity.ViewWithin(bytesPerPart))
	}
	for _, record := range records {
		id := record.After.ID
		change := Change{Kind: record.After.Kind, ID: id, Op: record.Op, Version: record.After.Version}
		var before, after *Entity
		var delta map[string]Difference
		if !e.IsCompacted {
			before, after = state(previous[id]), state(record.After)
			delta = propertyDelta(previous[id], record.After, bytesPerPart)
		}
		// The id also appears as a target, and as a key in three maps.
		bytesLeft -= len(jsonx.Encode([]any{change, before, after, delta})) + 4*len(id)
		if bytesLeft < 0 && len(e.Changes) > 0 {
			return
		}
		e.addTarget(change.Kind, id)
		e.Changes = append(e.Changes, change)
		if !e.IsCompacted {
			e.BeforeState[id], e.AfterState[id], e.Delta[id] = before, after, delta
		}
	}
}
