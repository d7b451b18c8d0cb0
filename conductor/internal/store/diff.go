package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Touch is the first of some events that changed an entity.
type Touch struct {
	ID  string
	Seq int64
}

// TouchesBetween returns the entities that the events after one seq and up to another changed, in order.
func (v *View) TouchesBetween(ctx context.Context, after, upTo int64) ([]Touch, error) {
	return v.touches(ctx, "SELECT id, seq FROM graph_history WHERE workspace = $1 AND seq > $2 AND seq <= $3 AND op <> 'unchanged' ORDER BY seq, ordinal",
		after, upTo)
}

// TouchesOf returns the entities that some events changed, in order.
func (v *View) TouchesOf(ctx context.Context, seqs []int64) ([]Touch, error) {
	return v.touches(ctx, "SELECT h.id, h.seq FROM NUMBERS($2) CROSS JOIN graph_history h "+
		"WHERE h.workspace = $1 AND h.seq = l.value AND h.op <> 'unchanged' ORDER BY h.seq, h.ordinal", jsonx.List(seqs))
}

func (v *View) touches(ctx context.Context, sql string, args ...any) (touches []Touch, err error) {
	seen := map[string]bool{}
	err = v.tx.Run(ctx, backend.Statement{SQL: sql, Args: append([]any{v.Workspace.Name}, args...), Each: func(row backend.Row) error {
		var touch Touch
		err := row.Scan(&touch.ID, &touch.Seq)
		if !seen[touch.ID] {
			seen[touch.ID], touches = true, append(touches, touch)
		}
		return err
	}})
	return touches, err
}

// RunSeqs returns the seqs of a run's events up to one, in order.
func (v *View) RunSeqs(ctx context.Context, correlationID string, upTo int64) ([]int64, error) {
	return list(ctx, v, scanOne[int64], "SELECT m.seq FROM "+eventsThrough("graph_events", "")+
		" AND m.correlation_id = $2 AND m.seq <= $3 ORDER BY m.seq", correlationID, upTo)
}

// EachRecordSince visits each entity's records from the one before its touch up to a seq, oldest first.
func (v *View) EachRecordSince(ctx context.Context, touches []Touch, upTo int64, visit func(*model.Record)) error {
	starts := make(map[string]int64, len(touches))
	for _, touch := range touches {
		starts[touch.ID] = touch.Seq
	}
	return v.tx.Run(ctx, backend.Statement{
		SQL: "SELECT " + qualified("e", recordColumns+", "+entityColumns) + " FROM PAIRS($2) CROSS JOIN graph_history e " +
			"WHERE e.workspace = $1 AND e.id = l.key AND e.seq <= $3 AND e.seq >= " +
			"coalesce((SELECT max(seq) FROM graph_history WHERE workspace = $1 AND id = l.key AND seq < l.value), 0) ORDER BY e.seq",
		Args: []any{v.Workspace.Name, jsonx.Encode(starts), upTo},
		Each: func(row backend.Row) error {
			record, err := scanRecord(row)
			if err == nil {
				visit(record)
			}
			return err
		},
	})
}
