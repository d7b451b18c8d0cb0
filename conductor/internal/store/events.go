package store

import (
	"context"
	"errors"
	"strings"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const eventColumns = "seq, event_id, event_type, command_id, command_type, agent_id, agent_role, owner_id, " +
	"correlation_id, causation_id, committed_at, reverted_by, digest"

var (
	eventTable = &backend.Table{Name: "graph_events", Columns: split("workspace, " + eventColumns + ", flips")}
	// selectEvents leaves out the flips column, which lists the events that a revert undid and redid. It can be long,
	// and only another revert needs it.
	selectEvents = "SELECT " + qualified("e", eventColumns) + ", ''"
	eventsBySeq  = selectEvents +
		" FROM NUMBERS($2) CROSS JOIN graph_events e WHERE e.workspace = $1 AND e.seq = l.value"
)

func eventRow(workspace string, e *model.Event) []any {
	flips := ""
	if e.Type == model.EventRevert {
		flips = encodeUnlessEmpty(e.UndoRedo)
	}
	return []any{
		workspace, e.Seq, e.ID, e.Type, e.CommandID, e.CommandType, e.Agent, e.Role, e.Owner,
		e.CorrelationID, e.CausationID, int64(e.At), e.RevertedBy, jsonx.Encode(e.Digest), flips,
	}
}

func scanEvent(row backend.Row) (*model.Event, error) {
	e := &model.Event{}
	var digest, flips string
	err := row.Scan(&e.Seq, &e.ID, &e.Type, &e.CommandID, &e.CommandType, &e.Agent, &e.Role, &e.Owner,
		&e.CorrelationID, &e.CausationID, (*int64)(&e.At), &e.RevertedBy, &digest, &flips)
	return e, errors.Join(err, decodeUnlessEmpty(digest, &e.Digest), decodeUnlessEmpty(flips, &e.UndoRedo))
}

// Event returns the event at seq, including its UndoRedo, or nil if there is none.
func (v *View) Event(ctx context.Context, seq int64) (*model.Event, error) {
	return first(ctx, v, scanEvent,
		"SELECT "+eventColumns+", flips FROM graph_events WHERE workspace = $1 AND seq = $2", seq)
}

// EventsAt maps each seq to its event, without UndoRedo.
func (v *View) EventsAt(ctx context.Context, seqs []int64) (map[int64]*model.Event, error) {
	events, err := list(ctx, v, scanEvent, eventsBySeq, jsonx.List(seqs))
	bySeq := make(map[int64]*model.Event, len(events))
	for _, event := range events {
		bySeq[event.Seq] = event
	}
	return bySeq, err
}

// RunEvents returns all of a run's events, oldest first. They have their UndoRedo, but no Digest.
func (v *View) RunEvents(ctx context.Context, correlationID string) ([]*model.Event, error) {
	columns := qualified("e", strings.TrimSuffix(eventColumns, ", digest"))
	return list(ctx, v, scanEvent, "SELECT "+columns+", '', e.flips FROM "+eventsThrough("graph_events", "")+
		" AND m.correlation_id = $2 ORDER BY m.seq", correlationID)
}

// SeqAt returns the last seq committed at or before a time, or 0.
func (v *View) SeqAt(ctx context.Context, at model.Micros) (int64, error) {
	return first(ctx, v, scanOne[int64], "SELECT seq FROM graph_events "+
		"WHERE workspace = $1 AND committed_at <= $2 ORDER BY committed_at DESC LIMIT 1", int64(at))
}

const runColumns = "correlation_id, agent_id, first_seq, last_seq, started_at, last_at, events, changes, reverted"

// runTable adds each row to the run's stored totals. A row with no events changes only the count of reverted events.
var runTable = &backend.Table{
	Name: "graph_runs", Columns: split("workspace, " + runColumns),
	OnConflict: `ON CONFLICT (workspace, correlation_id) DO UPDATE SET
		last_seq = CASE WHEN excluded.events = 0 THEN graph_runs.last_seq ELSE excluded.last_seq END,
		last_at = CASE WHEN excluded.events = 0 THEN graph_runs.last_at ELSE excluded.last_at END,
		events = graph_runs.events + excluded.events, changes = graph_runs.changes + excluded.changes,
		reverted = graph_runs.reverted + excluded.reverted`,
}

func runRow(workspace string, r *model.Run) []any {
	return []any{
		workspace, r.CorrelationID, r.Agent, r.FirstSeq, r.LastSeq,
		int64(r.StartedAt), int64(r.LastAt), r.Events, r.Changes, r.Reverted,
	}
}
