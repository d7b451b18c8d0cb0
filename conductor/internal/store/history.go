package store

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const recordColumns = "seq, ordinal, op, verb, unlinked_source, unlinked_target, action"

var (
	historyTable  = &backend.Table{Name: "graph_history", Columns: split("workspace, " + recordColumns + ", " + entityColumns)}
	selectRecords = "SELECT " + recordColumns + ", " + entityColumns + " FROM graph_history WHERE workspace = $1"

	// windowRecords reads each id's records from a seq on, and the one before. A replay starts from
	// that one or from a creation, so the other images' properties stay on disk.
	windowRecords = "SELECT " + qualified("e", recordColumns+", "+imageColumns) +
		", CASE WHEN e.seq < l.value OR e.verb IN ('create', 'replace') THEN e.properties ELSE '' END" +
		" FROM PAIRS($2) CROSS JOIN graph_history e WHERE e.workspace = $1 AND e.id = l.key AND e.seq >= " +
		"coalesce((SELECT max(seq) FROM graph_history WHERE workspace = $1 AND id = l.key AND seq < l.value), 0) ORDER BY e.seq"
)

func recordRow(workspace string, r *model.Record) []any {
	action := ""
	if len(r.Effects) > 0 || r.ByRevert || r.Moved {
		action = jsonx.Encode(r.Action)
	}
	row := make([]any, 0, len(historyTable.Columns))
	return appendEntity(append(row, workspace, r.Seq, r.Ordinal, r.Op, r.Verb, r.UnlinkedSource, r.UnlinkedTarget, action), r.After)
}

func scanRecord(row backend.Row) (*model.Record, error) {
	r, action, err := scanRecordAndAction(row)
	return r, errors.Join(err, decodeUnlessEmpty(action, &r.Action))
}

func scanRecordAndAction(row backend.Row) (r *model.Record, action string, err error) {
	r = &model.Record{}
	r.After, err = scanEntityAfter(row, &r.Seq, &r.Ordinal, &r.Op, &r.Verb, &r.UnlinkedSource, &r.UnlinkedTarget, &action)
	return r, action, err
}

// EventRecords returns a page of one event's records.
func (v *View) EventRecords(ctx context.Context, seq, from int64, limit int) ([]*model.Record, error) {
	return list(ctx, v, scanRecord, selectRecords+" AND seq = $2 AND ordinal >= $3 ORDER BY ordinal LIMIT $4", seq, from, int64(limit))
}

// EntityRecords returns an entity's records up to a seq, newest first.
func (v *View) EntityRecords(ctx context.Context, id string, upTo int64, limit int) ([]*model.Record, error) {
	return list(ctx, v, scanRecord, selectRecords+" AND id = $2 AND seq <= $3 ORDER BY seq DESC LIMIT $4", id, upTo, int64(limit))
}

// RecordsAfter returns the next page of the whole history, entity by entity and oldest first in each.
// A record whose action cannot be read has no verb, so that an audit can name it and go on.
func (v *View) RecordsAfter(ctx context.Context, id string, seq int64, limit int) ([]*model.Record, error) {
	scan := func(row backend.Row) (*model.Record, error) {
		r, action, err := scanRecordAndAction(row)
		if decodeUnlessEmpty(action, &r.Action) != nil {
			r.Verb = ""
		}
		return r, err
	}
	return list(ctx, v, scan, selectRecords+" AND (id, seq) > ($2, $3) ORDER BY id, seq LIMIT $4", id, seq, int64(limit))
}

// HistoryTails returns the entities that some events touched, in order, with the history that a revert
// of those events must replay. seqs must ascend.
func (v *View) HistoryTails(ctx context.Context, seqs []int64) ([]string, map[string]*model.HistoryTail, error) {
	var ids []string
	starts := map[string]int64{}
	err := v.tx.Run(ctx, backend.Statement{
		SQL:  "SELECT h.id, h.seq FROM NUMBERS($2) CROSS JOIN graph_history h WHERE h.workspace = $1 AND h.seq = l.value ORDER BY h.seq, h.ordinal",
		Args: []any{v.Workspace.Name, jsonx.List(seqs)},
		Each: func(row backend.Row) error {
			var id string
			var seq int64
			err := row.Scan(&id, &seq)
			if _, seen := starts[id]; !seen {
				ids, starts[id] = append(ids, id), seq
			}
			return err
		},
	})
	windows := make(map[string]*model.HistoryTail, len(ids))
	for err == nil && len(starts) > 0 {
		starts, err = v.loadWindows(ctx, starts, windows)
	}
	return ids, windows, err
}

// loadWindows returns the earlier starts of those windows in which a revert reaches further back.
func (v *View) loadWindows(ctx context.Context, starts map[string]int64, windows map[string]*model.HistoryTail) (map[string]int64, error) {
	records, err := list(ctx, v, scanRecord, windowRecords, jsonx.Encode(starts))
	for id := range starts {
		windows[id] = &model.HistoryTail{}
	}
	earlier := map[string]int64{}
	for _, record := range records {
		id := record.After.ID
		if record.Seq < starts[id] {
			windows[id].Base = record.After
			continue
		}
		windows[id].Records = append(windows[id].Records, record)
		if reach := record.EarliestSeq(); reach < starts[id] && (earlier[id] == 0 || reach < earlier[id]) {
			earlier[id] = reach
		}
	}
	return earlier, err
}
