package store

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const recordColumns = "seq, ordinal, op, verb, unlinked_source, unlinked_target, action"

// previousSeq is the seq of the last record of the id l.key before the seq l.value, or 0 if there is none.
const previousSeq = "coalesce((SELECT max(seq) FROM graph_history " +
	"WHERE workspace = $1 AND id = l.key AND seq < l.value), 0)"

var (
	historyTable = &backend.Table{
		Name: "graph_history", Columns: split("workspace, " + recordColumns + ", " + entityColumns),
	}
	selectRecords = "SELECT " + recordColumns + ", " + entityColumns + " FROM graph_history WHERE workspace = $1"

	// tailRecords takes pairs of an id and a seq, and reads the id's records from that seq on, plus the one before. A
	// replay starts from that earlier record or from a creation, so the properties of the others are not read.
	tailRecords = "SELECT " + qualified("e", recordColumns+", "+imageColumns) +
		", CASE WHEN e.seq < l.value OR e.verb IN ('create', 'replace') THEN e.properties ELSE '' END" +
		" FROM PAIRS($2) CROSS JOIN graph_history e WHERE e.workspace = $1 AND e.id = l.key AND e.seq >= " +
		previousSeq + " ORDER BY e.seq"
)

func recordRow(workspace string, r *model.Record) []any {
	action := ""
	if len(r.Effects) > 0 || r.ByRevert || r.Moved {
		action = jsonx.Encode(r.Action)
	}
	row := make([]any, 0, len(historyTable.Columns))
	row = append(row, workspace, r.Seq, r.Ordinal, r.Op, r.Verb, r.UnlinkedSource, r.UnlinkedTarget, action)
	return appendEntity(row, r.After)
}

func scanRecord(row backend.Row) (*model.Record, error) {
	r, action, err := scanRecordAndAction(row)
	return r, errors.Join(err, decodeUnlessEmpty(action, &r.Action))
}

// scanRecordAndAction scans a record, and returns the JSON of its action without decoding it.
func scanRecordAndAction(row backend.Row) (r *model.Record, action string, err error) {
	r = &model.Record{}
	r.After, err = scanEntityAfter(row,
		&r.Seq, &r.Ordinal, &r.Op, &r.Verb, &r.UnlinkedSource, &r.UnlinkedTarget, &action)
	return r, action, err
}

// EventRecords returns up to limit of one event's records, starting at the ordinal from.
func (v *View) EventRecords(ctx context.Context, seq, from int64, limit int) ([]*model.Record, error) {
	sql := selectRecords + " AND seq = $2 AND ordinal >= $3 ORDER BY ordinal LIMIT $4"
	return list(ctx, v, scanRecord, sql, seq, from, int64(limit))
}

// EntityRecords returns an entity's records up to a seq, newest first.
func (v *View) EntityRecords(ctx context.Context, id string, upTo int64, limit int) ([]*model.Record, error) {
	sql := selectRecords + " AND id = $2 AND seq <= $3 ORDER BY seq DESC LIMIT $4"
	return list(ctx, v, scanRecord, sql, id, upTo, int64(limit))
}

// RecordsAfter pages through the whole history in order of id and then seq. A record whose action cannot be decoded is
// returned with an empty Verb, so that verification can report it and continue.
func (v *View) RecordsAfter(ctx context.Context, id string, seq int64, limit int) ([]*model.Record, error) {
	scan := func(row backend.Row) (*model.Record, error) {
		r, action, err := scanRecordAndAction(row)
		if decodeUnlessEmpty(action, &r.Action) != nil {
			r.Verb = ""
		}
		return r, err
	}
	sql := selectRecords + " AND (id, seq) > ($2, $3) ORDER BY id, seq LIMIT $4"
	return list(ctx, v, scan, sql, id, seq, int64(limit))
}

// HistoryTails returns the ids that the events at seqs wrote, in order of their first write. For each id it also
// returns the part of its history that a revert of those events must replay. seqs must be in ascending order.
func (v *View) HistoryTails(ctx context.Context, seqs []int64) ([]string, map[string]*model.HistoryTail, error) {
	var ids []string
	starts := map[string]int64{}
	err := v.tx.Run(ctx, backend.Statement{
		SQL: "SELECT h.id, h.seq FROM NUMBERS($2) CROSS JOIN graph_history h " +
			"WHERE h.workspace = $1 AND h.seq = l.value ORDER BY h.seq, h.ordinal",
		Args: []any{v.Workspace.Name, jsonx.List(seqs)},
		Each: func(row backend.Row) error {
			var id string
			var seq int64
			if err := row.Scan(&id, &seq); err != nil {
				return err
			}
			if _, seen := starts[id]; !seen {
				ids = append(ids, id)
				starts[id] = seq
			}
			return nil
		},
	})
	if err != nil {
		return nil, nil, err
	}
	tails := make(map[string]*model.HistoryTail, len(ids))
	for len(starts) > 0 {
		if starts, err = v.loadTails(ctx, starts, tails); err != nil {
			return nil, nil, err
		}
	}
	return ids, tails, nil
}

// loadTails loads into tails the history of each id from its seq in starts. A tail may turn out to contain a revert of
// still earlier records. loadTails returns the earlier start of each such tail, from which it must be loaded again.
func (v *View) loadTails(
	ctx context.Context, starts map[string]int64, tails map[string]*model.HistoryTail,
) (map[string]int64, error) {
	records, err := list(ctx, v, scanRecord, tailRecords, jsonx.Encode(starts))
	if err != nil {
		return nil, err
	}
	for id := range starts {
		tails[id] = &model.HistoryTail{}
	}
	earlier := map[string]int64{}
	for _, record := range records {
		id := record.After.ID
		if record.Seq < starts[id] {
			tails[id].Base = record.After
			continue
		}
		tails[id].Records = append(tails[id].Records, record)
		if seq := record.EarliestSeq(); seq < starts[id] && (earlier[id] == 0 || seq < earlier[id]) {
			earlier[id] = seq
		}
	}
	return earlier, nil
}
