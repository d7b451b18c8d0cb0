package store

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// compactBatchSize is how many history records one transaction compacts. It is small so that writers are not held up.
const compactBatchSize = 2000

var checkpointTable = upsert("graph_checkpoints", "workspace, seq", "workspace, seq, agent_id, created_at, finished")

// Checkpoint marks the events up to seq as compacted, unless they already are. Compact then frees their space.
func (s *Store) Checkpoint(ctx context.Context, workspace, agent string, seq int64) error {
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return err
	}
	defer tx.End()
	row := tx.Workspace
	seq = min(seq, row.Seq)
	if seq <= row.CompactedSeq {
		return nil
	}
	row.CompactedSeq = seq
	return tx.tx.Commit(ctx,
		backend.Statement{Table: workspaceTable, Rows: [][]any{workspaceRow(row)}},
		backend.Statement{Table: checkpointTable, Rows: [][]any{{workspace, seq, agent, int64(tx.Now), int64(0)}}})
}

// historyPosition identifies a record in a workspace's history: its event, and its index in that event.
type historyPosition struct{ seq, ordinal int64 }

// supersededRecord names a history record whose values no read or revert after the checkpoint needs.
type supersededRecord struct {
	id  string
	seq int64
}

// Compact empties the history records that the latest checkpoint has superseded, and returns their number. It starts
// from the last checkpoint that was finished, so it also completes an earlier call that was interrupted.
//
// An emptied record keeps its id, op and version, so the event is still listed in the history of its entities.
func (s *Store) Compact(ctx context.Context, workspace string) (emptied int, err error) {
	var target model.Workspace
	at := historyPosition{ordinal: math.MaxInt64}
	err = s.Read(ctx, workspace, func(view *View) (err error) {
		target = view.Workspace
		at.seq, err = first(ctx, view, scanOne[int64],
			"SELECT coalesce(max(seq), 0) FROM graph_checkpoints WHERE workspace = $1 AND finished = 1")
		return err
	})
	if err != nil || at.seq >= target.CompactedSeq {
		return 0, err
	}
	for more := true; more; {
		// No later write can make a superseded record needed again, so finding them takes no lock.
		var found []supersededRecord
		err = s.Read(ctx, workspace, func(view *View) (err error) {
			found, more, err = view.nextSuperseded(ctx, target.CompactedSeq, &at)
			return err
		})
		if err != nil {
			return emptied, err
		}
		for batch := range slices.Chunk(found, compactBatchSize) {
			err := s.unlessPurged(ctx, target, func(tx *Tx) error {
				count, err := tx.emptyRecords(ctx, batch)
				emptied += count
				return err
			})
			if err != nil {
				return emptied, err
			}
		}
	}
	return emptied, s.unlessPurged(ctx, target, func(tx *Tx) error {
		return tx.tx.Commit(ctx, backend.Statement{
			SQL:  "UPDATE graph_checkpoints SET finished = 1 WHERE workspace = $1 AND seq <= $2",
			Args: []any{workspace, target.CompactedSeq},
		})
	})
}

// unlessPurged calls write under the workspace's lock, unless the workspace has been purged since its row was read.
func (s *Store) unlessPurged(ctx context.Context, workspace model.Workspace, write func(*Tx) error) error {
	tx, _, err := s.Begin(ctx, workspace.Name, model.Need{})
	if err != nil {
		return err
	}
	defer tx.End()
	if tx.Workspace.CreatedAt != workspace.CreatedAt {
		return nil
	}
	return write(tx)
}

// notYetEmptied takes pairs of an id and a seq, and selects as h the id's records between its last emptied record and
// that seq. Records are emptied oldest first, so no earlier one still has values.
const notYetEmptied = ` FROM PAIRS($2) CROSS JOIN graph_history h
	WHERE h.workspace = $1 AND h.id = l.key AND h.seq < l.value
	AND h.seq > coalesce((SELECT seq FROM graph_history WHERE workspace = $1 AND id = l.key AND seq < l.value
		AND verb = 'compacted' ORDER BY seq DESC LIMIT 1), 0)`

// nextSuperseded reads the next batch of history after at, and advances at. It handles each entity once, on reaching
// that entity's last record up to the checkpoint. The superseded records are grouped by entity, oldest first.
func (v *View) nextSuperseded(
	ctx context.Context, checkpoint int64, at *historyPosition,
) (found []supersededRecord, more bool, err error) {
	const sql = "SELECT id, seq, ordinal, " +
		"(SELECT max(n.seq) FROM graph_history n WHERE n.workspace = $1 AND n.id = h.id AND n.seq <= $4) " +
		"FROM graph_history h WHERE workspace = $1 AND (seq, ordinal) > ($2, $3) AND seq <= $4 " +
		"ORDER BY seq, ordinal LIMIT $5"
	var ids []string
	rows, err := list(ctx, v, func(row backend.Row) (lastSeq int64, err error) {
		var id string
		err = row.Scan(&id, &at.seq, &at.ordinal, &lastSeq)
		if lastSeq == at.seq {
			ids = append(ids, id)
		}
		return lastSeq, err
	}, sql, at.seq, at.ordinal, checkpoint, int64(compactBatchSize))
	if err != nil {
		return nil, false, err
	}
	more = len(rows) == compactBatchSize
	if len(ids) == 0 {
		return nil, more, nil
	}
	starts, err := v.replayStarts(ctx, ids, checkpoint+1)
	if err != nil {
		return nil, false, err
	}
	earlier, err := list(ctx, v, func(row backend.Row) (record supersededRecord, err error) {
		err = row.Scan(&record.id, &record.seq)
		return record, err
	}, "SELECT h.id, h.seq"+notYetEmptied+" ORDER BY h.id, h.seq", jsonx.Encode(starts))
	if err != nil {
		return nil, false, err
	}
	// Each entity keeps the last of these records, because that is the image from which a replay starts.
	for i := 1; i < len(earlier); i++ {
		if earlier[i-1].id == earlier[i].id {
			found = append(found, earlier[i-1])
		}
	}
	return found, more, nil
}

// emptyRecords deletes the records, inserts them again without their values, and commits. An UPDATE would be simpler,
// but SQLite frees no page when a row shrinks in place.
func (t *Tx) emptyRecords(ctx context.Context, records []supersededRecord) (int, error) {
	ends := map[string]int64{}
	for _, record := range records {
		ends[record.id] = record.seq + 1
	}
	dropValues := strings.NewReplacer("action", "''", "stamps", "''", "properties", "''")
	sql := "DELETE FROM graph_history WHERE workspace = $1 AND (seq, ordinal) IN (SELECT h.seq, h.ordinal" +
		notYetEmptied + ") RETURNING " + dropValues.Replace(recordColumns+", "+entityColumns)
	rows, err := list(ctx, t.View, func(row backend.Row) ([]any, error) {
		record, err := scanRecord(row)
		if err != nil {
			return nil, err
		}
		record.Verb = model.VerbCompacted
		return recordRow(t.Workspace.Name, record), nil
	}, sql, jsonx.Encode(ends))
	if err != nil {
		return 0, err
	}
	return len(rows), t.tx.Commit(ctx, backend.Statement{Table: historyTable, Rows: rows})
}

// replayStarts returns, for each id, the earliest seq from which a future revert may have to replay its history. That
// is from, unless a revert since then has undone or redone earlier records.
func (v *View) replayStarts(ctx context.Context, ids []string, from int64) (map[string]int64, error) {
	starts := make(map[string]int64, len(ids))
	for _, id := range ids {
		starts[id] = from
	}
	sql := "SELECT " + qualified("e", recordColumns+", "+imageColumns) +
		", '' FROM PAIRS($2) CROSS JOIN graph_history e " +
		`WHERE e.workspace = $1 AND e.id = l.key AND e.seq >= l.value AND e.action LIKE '%"by_revert":true}'`
	// Moving a start back may bring in further reverts, so repeat until no start moves.
	moved := maps.Clone(starts)
	for len(moved) > 0 {
		reverts, err := list(ctx, v, scanRecord, sql, jsonx.Encode(moved))
		if err != nil {
			return nil, err
		}
		clear(moved)
		for _, record := range reverts {
			if id, earliest := record.After.ID, record.EarliestSeq(); earliest < starts[id] {
				starts[id], moved[id] = earliest, earliest
			}
		}
	}
	return starts, nil
}
