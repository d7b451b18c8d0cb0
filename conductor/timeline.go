package conductor

import (
	"cmp"
	"context"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

// TimelineRequest is the argument of [Session.Timeline]. The zero value lists all events, and each field that is set
// narrows the list. If EventID is set, that one event is read in full and the filters are ignored.
type TimelineRequest struct {
	EventID       string    `json:"event_id,omitempty" jsonschema_description:"One event whole, with before_state, after_state and delta by id."`
	CorrelationID string    `json:"correlation_id,omitempty"`
	AgentID       string    `json:"agent_id,omitempty"`
	NodeID        string    `json:"node_id,omitempty" jsonschema_description:"Events that wrote this node or edge."`
	AfterSeq      *int64    `json:"after_seq,omitempty" jsonschema_description:"Only later events, oldest first."`
	Since         time.Time `json:"since,omitzero"`
	Until         time.Time `json:"until,omitzero"`
	GroupBy       string    `json:"group_by,omitempty" jsonschema:"enum=run,enum=correlation_id" jsonschema_description:"Either gives runs with their totals instead of events."`
	WaitSeconds   float64   `json:"wait_seconds,omitempty" jsonschema_description:"If nothing matches yet, wait this long (at most 50)."`
	Page
}

// Timeline is a page of events or, if the request set GroupBy, of runs.
type Timeline struct {
	Events []Event `json:"events"`
	Runs   []Run   `json:"runs,omitzero"`
	// Seq is the workspace's latest event.
	Seq        int64  `json:"seq"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// Run summarises all the events that have one correlation id.
type Run struct {
	CorrelationID string `json:"correlation_id"`
	// AgentID is the agent that wrote first.
	AgentID   string    `json:"agent_id"`
	FirstSeq  int64     `json:"first_seq"`
	LastSeq   int64     `json:"last_seq"`
	StartedAt time.Time `json:"started_at"`
	LastAt    time.Time `json:"last_at"`
	Events    int64     `json:"total_events"`
	Changes   int64     `json:"total_changes"`
	// RevertedEvents counts the events that have been reverted, and IsReverted is set if that is all of them.
	RevertedEvents int64 `json:"reverted_events"`
	IsReverted     bool  `json:"is_reverted"`
}

// Timeline reads the journal, newest first. With AfterSeq it reads oldest first, and together with WaitSeconds that
// lets a caller follow new events as they are committed.
func (s *Session) Timeline(ctx context.Context, request TimelineRequest) (*Timeline, error) {
	if request.EventID != "" {
		return s.readEvent(ctx, request.EventID, request.Page)
	}
	wait, err := model.CheckSeconds("wait_seconds", request.WaitSeconds, 0, model.MaxWaitSeconds*time.Second)
	if err != nil {
		return nil, err
	}
	at, err := request.start("timeline")
	if err != nil {
		return nil, err
	}
	if err := request.check(); err != nil {
		return nil, err
	}
	var heads <-chan Head
	if wait > 0 {
		var stop func()
		heads, stop = s.Watch()
		defer stop()
	}
	deadline := time.Now().Add(wait)
	for {
		timeline, err := read(ctx, s, func(view *store.View) (*Timeline, error) {
			return s.timelinePage(ctx, view, request, at)
		})
		if err != nil {
			return nil, err
		}
		if wait == 0 || len(timeline.Events)+len(timeline.Runs) > 0 {
			return timeline, nil
		}
		hasNewEvents := func(head Head) bool { return head.Seq > timeline.Seq }
		if !s.engine.awaitHead(ctx, heads, time.Until(deadline), hasNewEvents) {
			return timeline, nil
		}
	}
}

func (r TimelineRequest) check() error {
	if r.GroupBy != "" && r.GroupBy != "run" && r.GroupBy != "correlation_id" {
		return model.Invalid("group_by", `Use "run".`, "%s is not known", model.Quoted(r.GroupBy))
	}
	if r.AfterSeq != nil && *r.AfterSeq < 0 {
		return model.Invalid("after_seq", "Send 0 to read from the start.", "must not be negative")
	}
	return cmp.Or(model.CheckName("correlation_id", r.CorrelationID), model.CheckName("agent_id", r.AgentID))
}

// timelinePage reads one page of events or runs. In its position, Seq is that of the last item sent.
func (s *Session) timelinePage(
	ctx context.Context, view *store.View, request TimelineRequest, at position,
) (*Timeline, error) {
	filter, err := s.timelineFilter(ctx, view, request, at)
	if err != nil {
		return nil, err
	}
	timeline := &Timeline{Events: []Event{}, Seq: view.Workspace.Seq}
	var more bool
	if request.GroupBy != "" {
		runs, err := view.Runs(ctx, filter)
		if err != nil {
			return nil, err
		}
		timeline.Runs, more = fitPage(request.Page, slicesx.Map(runs, describeRun))
		if more {
			at.Seq = runs[len(timeline.Runs)-1].Seq
		}
	} else {
		events, err := view.Events(ctx, filter)
		if err != nil {
			return nil, err
		}
		describe := func(e *model.Event) Event { return describeEvent(view, e) }
		timeline.Events, more = fitPage(request.Page, slicesx.Map(events, describe))
		if more {
			at.Seq = timeline.Events[len(timeline.Events)-1].Seq
		}
	}
	if more {
		timeline.NextCursor = at.cursor()
	}
	return timeline, nil
}

// timelineFilter converts a request to the store's filter. Times and the cursor become bounds on the seq.
func (s *Session) timelineFilter(
	ctx context.Context, view *store.View, request TimelineRequest, at position,
) (store.Filter, error) {
	f := store.Filter{
		CorrelationID: request.CorrelationID, Agent: request.AgentID,
		OldestFirst: request.AfterSeq != nil, Limit: request.maxItems() + 1,
	}
	if f.OldestFirst {
		f.AfterSeq = max(*request.AfterSeq, at.Seq)
	} else {
		f.BeforeSeq = at.Seq
	}
	if !request.Since.IsZero() {
		seq, err := view.SeqAt(ctx, model.Micros(request.Since.UnixMicro()-1))
		if err != nil {
			return f, err
		}
		f.AfterSeq = max(f.AfterSeq, seq)
	}
	if !request.Until.IsZero() {
		seq, err := view.SeqAt(ctx, model.Micros(request.Until.UnixMicro()))
		if err != nil {
			return f, err
		}
		f.EndSeq = seq + 1
	}
	if request.NodeID != "" {
		found, err := s.resolveIDs(ctx, view, view.At(view.Workspace.Seq), "node_id", request.NodeID)
		if err != nil {
			return f, err
		}
		f.EntityID = cmp.Or(found[0].mergedFrom, found[0].id)
	}
	return f, nil
}

func describeRun(run store.ListedRun) Run {
	return Run{
		CorrelationID: run.CorrelationID, AgentID: run.Agent, FirstSeq: run.FirstSeq, LastSeq: run.LastSeq,
		StartedAt: run.StartedAt.Time(), LastAt: run.LastAt.Time(), Events: run.Events, Changes: run.Changes,
		RevertedEvents: run.Reverted, IsReverted: run.Reverted == run.Events,
	}
}
