package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Touch names an entity that a set of events changed, with the seq of the first of them that did.
type Touch struct {
	ID  string
	Seq int64
}

// TouchesBetween returns the entities changed by the events with after < seq <= upTo, in order of their first change.
func (v *View) TouchesBetween(ctx context.Context, after, upTo int64) ([]Touch, error) {
	return v.touches(ctx, "SELECT id, seq FROM graph_history "+
		"WHERE workspace = $1 AND seq > $2 AND seq <= $3 AND op <> 'unchanged' ORDER BY seq, ordinal", after, upTo)
}

// TouchesOf returns the entities changed by the events with the given seqs, in order of their first change.
func (v *View) TouchesOf(ctx context.Context, seqs []int64) ([]Touch, error) {
	return v.touches(ctx, "SELECT h.id, h.seq FROM NUMBERS($2) CROSS JOIN graph_history h "+
		"WHERE h.workspace = $1 AND h.seq = l.value AND h.op <> 'unchanged' ORDER BY h.seq, h.ordinal",
		jsonx.List(seqs))
}

// touches runs a query for ids and seqs, and keeps the first row of each id.
func (v *View) touches(ctx context.Context, sql string, args ...any) (touches []Touch, err error) {
	seen := map[string]bool{}
	add := func(row backend.Row) error {
		var touch Touch
		if err := row.Scan(&touch.ID, &touch.Seq); err != nil {
			return err
		}
		if !seen[touch.ID] {
			seen[touch.ID] = true
			touches = append(touches, touch)
		}
		return nil
	}
	err = v.tx.Run(ctx, backend.Statement{SQL: sql, Args: append([]any{v.Workspace.Name}, args...), Each: add})
	return touches, err
}

// RunSeqs returns the seqs of a run's events up to and including upTo, in ascending order.
func (v *View) RunSeqs(ctx context.Context, correlationID string, upTo int64) ([]int64, error) {
	return list(ctx, v, scanOne[int64], "SELECT m.seq FROM "+eventsThrough("graph_events", "")+
		" AND m.correlation_id = $2 AND m.seq <= $3 ORDER BY m.seq", correlationID, upTo)
}

// EachRecordSince visits the history of the touched entities up to upTo, oldest first. For each entity it starts one
// record before the touch, so that the caller sees the state that the touch changed.
func (v *View) EachRecordSince(ctx context.Context, touches []Touch, upTo int64, visit func(*model.Record)) error {
	starts := make(map[string]int64, len(touches))
	for _, touch := range touches {
		starts[touch.ID] = touch.Seq
	}
	return v.tx.Run(ctx, backend.Statement{
		SQL: "SELECT " + qualified("e", recordColumns+", "+entityColumns) +
			" FROM PAIRS($2) CROSS JOIN graph_history e " +
			"WHERE e.workspace = $1 AND e.id = l.key AND e.seq <= $3 AND e.seq >= " + previousSeq + " ORDER BY e.seq",
		Args: []any{v.Workspace.Name, jsonx.Encode(starts), upTo},
		Each: func(row backend.Row) error {
			record, err := scanRecord(row)
			if err != nil {
				return err
			}
			visit(record)
			return nil
		},
	})
}
