package resources

import (
	"context"
	"maps"
	"slices"

	"graphconductor/conductor"
)

func viewTimeline(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	request := conductor.TimelineRequest{
		AgentID: at.values().Get("agent_id"), NodeID: at.values().Get("node_id"), Page: at.page(),
	}
	timeline, err := session.Timeline(ctx, request)
	if err != nil {
		return nil, err
	}
	return &view{reply: timeline, state: timeline.Events, write: func(d *document) {
		d.paragraph("# Timeline of %s", code(at.workspace))
		if request.AgentID != "" {
			d.paragraph("Only what %s did.", code(request.AgentID))
		}
		if request.NodeID != "" {
			d.paragraph("Only what wrote %s.", code(request.NodeID))
		}
		if len(timeline.Events) == 0 {
			d.paragraph("No events.")
			return
		}
		d.paragraph("Newest first. For an event's values, read %s and its id.", code(at.sibling("events/", "")))
		writeEvents(ctx, d, session, timeline.Events)
		d.nextPage(at, timeline.NextCursor)
	}}, nil
}

func viewEvent(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	timeline, err := session.Timeline(ctx, conductor.TimelineRequest{EventID: at.id, Page: at.page()})
	if err != nil {
		return nil, err
	}
	event := timeline.Events[0]
	return &view{reply: timeline, state: event, write: func(d *document) {
		d.paragraph("# Event #%d of %s", event.Seq, code(at.workspace))
		writeEvents(ctx, d, session, timeline.Events)
		d.detail("%s from command %s (%s)", word(event.EventType), word(event.CommandID), word(event.CommandType))
		if event.CausationID != "" {
			d.detail("caused by %s", code(event.CausationID))
		}
		if event.OwnerID != "" {
			d.detail("the agent's owner is %s", code(event.OwnerID))
		}
		d.paragraph("## Changes (%d)", event.TotalChanges)
		for _, change := range event.Changes {
			d.item("%s %s %s, version %d", change.Op, change.Kind, code(change.ID), change.Version)
			writeDelta(d, event.Delta[change.ID])
		}
		d.nextPage(at, timeline.NextCursor)
	}}, nil
}

func writeDelta(d *document, delta map[string]conductor.Difference) {
	for _, name := range slices.Sorted(maps.Keys(delta)) {
		switch difference := delta[name]; {
		case difference.Cut != "":
			d.detail("%s: %s", code(name), difference.Cut)
		case len(difference.Before) == 0:
			d.detail("%s set to %s", code(name), excerpt(string(difference.After)))
		case len(difference.After) == 0:
			d.detail("%s removed, was %s", code(name), excerpt(string(difference.Before)))
		default:
			d.detail("%s: %s → %s", code(name), excerpt(string(difference.Before)), excerpt(string(difference.After)))
		}
	}
}

// writeEvents writes one item for each event, with details such as its note and its revert below it.
func writeEvents(ctx context.Context, d *document, session *conductor.Session, events []conductor.Event) {
	reverts := findReverts(ctx, session, events)
	for _, event := range events {
		d.item("#%d %s %s (%s) in run %s: %s (%s)", event.Seq, formatTime(event.Timestamp),
			code(event.AgentID), word(event.AgentRole), code(event.CorrelationID),
			excerpt(event.Summary), word(event.EventID))
		if event.EventType == "FORCE_WRITE" {
			d.detail("FORCED past the version checks")
		}
		if event.Metadata.Conflicts > 0 {
			d.detail("met %s, with on_conflict %s",
				count(event.Metadata.Conflicts, "conflict"), word(event.Metadata.OnConflict))
		}
		if event.Metadata.Note != "" {
			d.detail("note: %s", excerpt(event.Metadata.Note))
		}
		if event.IsCompacted {
			d.detail("COMPACTED: its values are gone, and it cannot be reverted")
		}
		if revert, found := reverts[event.RevertedBy]; found {
			d.detail("UNDONE by %s in #%d at %s (%s)",
				code(revert.AgentID), revert.Seq, formatTime(revert.Timestamp), word(revert.EventID))
		} else if event.IsReverted {
			d.detail("UNDONE by %s", word(event.RevertedBy))
		}
	}
}

const maxRevertLookups = 25

// findReverts returns a map by event id in which the events that reverted the given ones can be looked up. It reads
// at most maxRevertLookups that are not among the given events; the others are shown by their id alone.
func findReverts(ctx context.Context, session *conductor.Session, events []conductor.Event) map[string]conductor.Event {
	byID, lookups := map[string]conductor.Event{}, maxRevertLookups
	for _, event := range events {
		byID[event.EventID] = event
	}
	for _, event := range events {
		if _, found := byID[event.RevertedBy]; found || !event.IsReverted || lookups == 0 {
			continue
		}
		lookups--
		request := conductor.TimelineRequest{EventID: event.RevertedBy, Page: conductor.Page{Limit: 1}}
		if revert, err := session.Timeline(ctx, request); err == nil {
			byID[event.RevertedBy] = revert.Events[0]
		}
	}
	return byID
}
