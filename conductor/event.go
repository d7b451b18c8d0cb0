package conductor

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// Event is one committed command or revert.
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
	// Summary is one line of plain text. It holds users' text, so escape it for Markdown or HTML.
	Summary string `json:"summary"`
	// In a list, the target ids are those of the first ten of TotalChanges.
	TargetNodeIDs []string `json:"target_node_ids"`
	TargetEdgeIDs []string `json:"target_edge_ids"`
	TotalChanges  int      `json:"total_changes"`
	IsReverted    bool     `json:"is_reverted"`
	// RevertedBy is the id of the event that undid this one.
	RevertedBy string `json:"reverted_by"`
	// IsCompacted means that the event can no longer be reverted, and that its values are gone.
	IsCompacted bool           `json:"is_compacted,omitempty"`
	Metadata    model.Metadata `json:"metadata"`

	// The rest is set only when the event is read by its id, for one page of its changes.
	// The maps are by entity id, and a state is nil where the entity did not exist.
	Changes     []Change                         `json:"changes,omitzero"`
	BeforeState map[string]*Entity               `json:"before_state,omitzero"`
	AfterState  map[string]*Entity               `json:"after_state,omitzero"`
	Delta       map[string]map[string]Difference `json:"delta,omitzero"`
}

// Difference is one property's change. A side is absent where the property was.
type Difference struct {
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	// Cut replaces values that are too large to show, and says how to read them.
	Cut string `json:"cut,omitempty"`
}

// delta compares two images, in about size bytes.
func delta(before, after *model.Entity, size int) map[string]Difference {
	was, is := model.PropertiesOf(before), model.PropertiesOf(after)
	differences := map[string]Difference{}
	names := is.Differences(was)
	for i, name := range names {
		if size -= len(name) + len(`"":{"before":,"after":},`); size < 0 {
			differences["…"] = Difference{Cut: fmt.Sprintf("%d more properties changed; compare read_node_with_version at both seqs", len(names)-i)}
			break
		}
		difference := Difference{Before: json.RawMessage(was.Get(name)), After: json.RawMessage(is.Get(name))}
		if len(difference.Before)+len(difference.After) > size {
			difference = Difference{Cut: "too large; read_node_with_version with at_seq and properties gives each side"}
		}
		size -= len(difference.Before) + len(difference.After) + len(difference.Cut)
		differences[model.Excerpt(name, model.MaxIDBytes)] = difference
	}
	return differences
}

func summarise(view *store.View, stored *model.Event) Event {
	event := Event{
		EventID: stored.ID, Seq: stored.Seq, EventType: stored.Type, CommandID: stored.CommandID, CommandType: stored.CommandType,
		WorkspaceID: view.Workspace.Name, OwnerID: stored.Owner, AgentID: stored.Agent, AgentRole: stored.Role,
		CorrelationID: stored.CorrelationID, CausationID: stored.CausationID, Timestamp: stored.At.Time(),
		Summary: sentence(stored), TargetNodeIDs: []string{}, TargetEdgeIDs: []string{}, TotalChanges: stored.Digest.Counts.Total(),
		IsCompacted: stored.Seq <= view.Workspace.CompactedSeq,
		IsReverted:  stored.RevertedBy != "", RevertedBy: stored.RevertedBy, Metadata: stored.Digest.Metadata,
	}
	for _, glimpse := range stored.Digest.First {
		event.target(glimpse.Kind, glimpse.ID)
	}
	return event
}

func (e *Event) target(kind, id string) {
	if kind == model.KindEdge {
		e.TargetEdgeIDs = append(e.TargetEdgeIDs, id)
	} else {
		e.TargetNodeIDs = append(e.TargetNodeIDs, id)
	}
}

func sentence(event *model.Event) string {
	digest := event.Digest
	text := tally(digest.Counts)
	switch total := digest.Counts.Total(); {
	case total == 1 || event.Type == "NODE_DELETED" && total > 1:
		if text = phrase(digest.First[0]); total > 1 {
			text += fmt.Sprintf(" with its edges (%d)", total-1)
		}
	case event.Type == model.EventMerge:
		text = "merged nodes into " + digest.First[0].ID + ": " + text
	case total > 1:
		text += ", starting with " + subject(digest.First[0])
	}
	switch metadata := digest.Metadata; {
	case metadata.RevertedRun != "":
		return "reverted run " + metadata.RevertedRun + ": " + text
	case metadata.RevertedEvent != "":
		return fmt.Sprintf("reverted event %d: %s", model.SeqIn(metadata.RevertedEvent), text)
	case metadata.ApprovedBy != "":
		return text + ", approved by " + metadata.ApprovedBy
	}
	return text
}

func tally(counts model.Counts) string {
	var parts []string
	for i, count := range []int{counts.Created, counts.Updated, counts.Deleted, counts.Unchanged} {
		if count > 0 {
			parts = append(parts, fmt.Sprint(count, " ", []string{model.Created, model.Updated, model.Deleted, model.Unchanged}[i]))
		}
	}
	if len(parts) == 0 {
		return "no changes"
	}
	return strings.Join(parts, ", ")
}

func phrase(glimpse model.ChangeSummary) string {
	switch {
	case glimpse.Op == model.Unchanged:
		return "left " + subject(glimpse) + " as it was"
	case len(glimpse.Properties) > 0:
		return glimpse.Op + " " + subject(glimpse) + " (" + strings.Join(glimpse.Properties, ", ") + ")"
	}
	return glimpse.Op + " " + subject(glimpse)
}

func subject(glimpse model.ChangeSummary) string {
	if glimpse.Kind == model.KindEdge {
		return glimpse.SourceID + " -" + glimpse.Type + "→ " + glimpse.TargetID
	}
	return glimpse.ID
}

func eventByID(ctx context.Context, view *store.View, id string) (*model.Event, error) {
	event, err := view.Event(ctx, model.SeqIn(id))
	if err == nil && (event == nil || event.ID != id) {
		return nil, model.Refuse(NotFound, "Use an event_id from a write's reply or from read_timeline, in the same workspace.",
			"there is no such event: %s", model.Quoted(id)).With("field", "event_id")
	}
	return event, err
}

// wholeEvent reads an event with one page of its changes.
func (s *Session) wholeEvent(ctx context.Context, id string, page Page) (*Timeline, error) {
	at, err := page.start("event")
	if err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*Timeline, error) {
		stored, err := eventByID(ctx, view, id)
		if err != nil {
			return nil, err
		}
		records, err := view.EventRecords(ctx, stored.Seq, at.Offset, page.items())
		if err != nil {
			return nil, err
		}
		befores, err := view.At(stored.Seq-1).Entities(ctx, slicesx.Map(records, func(r *model.Record) string { return r.After.ID }))
		event := summarise(view, stored)
		event.detail(records, befores, page)
		timeline := &Timeline{Events: []Event{event}, Seq: view.Workspace.Seq}
		if at.Offset += int64(len(event.Changes)); at.Offset < int64(event.TotalChanges) {
			timeline.NextCursor = at.cursor()
		}
		return timeline, err
	})
}

func (e *Event) detail(records []*model.Record, befores map[string]*model.Entity, page Page) {
	e.TargetNodeIDs, e.TargetEdgeIDs, e.Changes = []string{}, []string{}, []Change{}
	e.BeforeState, e.AfterState, e.Delta = map[string]*Entity{}, map[string]*Entity{}, map[string]map[string]Difference{}
	room, share := page.bytes(), page.share(3*len(records))
	state := func(entity *model.Entity) *Entity {
		if !entity.Live() {
			return nil
		}
		return new(entity.ViewWithin(share))
	}
	for _, record := range records {
		id := record.After.ID
		change := Change{Kind: record.After.Kind, ID: id, Op: record.Op, Version: record.After.Version}
		var before, after *Entity
		var differences map[string]Difference
		if !e.IsCompacted {
			before, after, differences = state(befores[id]), state(record.After), delta(befores[id], record.After, share)
		}
		if room -= len(jsonx.Encode([]any{change, before, after, differences})) + 4*len(id); room < 0 && len(e.Changes) > 0 {
			return
		}
		e.target(change.Kind, id)
		if e.Changes = append(e.Changes, change); !e.IsCompacted {
			e.BeforeState[id], e.AfterState[id], e.Delta[id] = before, after, differences
		}
	}
}
