package store

import (
	"context"
	"maps"
	"math"
	"strings"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// compactRecords is how much history one transaction empties, so that writers get their turns.
const compactRecords = 2000

var checkpointTable = upsert("graph_checkpoints", "workspace, seq", "workspace, seq, agent_id, created_at, finished")

// Checkpoint marks the events up to a seq as compacted, unless they are.
func (s *Store) Checkpoint(ctx context.Context, workspace, agent string, seq int64) error {
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return err
	}
	defer tx.End()
	row := tx.Workspace
	if seq = min(seq, row.Seq); seq <= row.CompactedSeq {
		return nil
	}
	row.CompactedSeq = seq
	return tx.tx.Commit(ctx,
		backend.Statement{Table: workspaceTable, Rows: [][]any{workspaceRow(row)}},
		backend.Statement{Table: checkpointTable, Rows: [][]any{{workspace, seq, agent, int64(tx.Now), int64(0)}}})
}

// place is a position in a workspace's history.
type place struct{ seq, ordinal int64 }

// superseded is a record that no read or revert after the checkpoint needs.
type superseded struct {
	id  string
	seq int64
}

// Compact empties the records that the latest checkpoint supersedes, and returns how many. It goes
// on from the last finished checkpoint, so an interrupted run loses nothing.
//
// An emptied record keeps its id, op and version: the event is still listed under its entities.
func (s *Store) Compact(ctx context.Context, workspace string) (emptied int, err error) {
	var target model.Workspace
	at := place{ordinal: math.MaxInt64}
	err = s.Read(ctx, workspace, func(view *View) (err error) {
		target = view.Workspace
		at.seq, err = first(ctx, view, scanOne[int64], "SELECT coalesce(max(seq), 0) FROM graph_checkpoints WHERE workspace = $1 AND finished = 1")
		return err
	})
	if err != nil || at.seq >= target.CompactedSeq {
		return 0, err
	}
	for more := true; more && err == nil; {
		// What is superseded stays so whatever is written next, so the search needs no lock.
		var found []superseded
		err = s.Read(ctx, workspace, func(view *View) (err error) {
			found, more, err = view.nextSuperseded(ctx, target.CompactedSeq, &at)
			return err
		})
		for ; len(found) > 0 && err == nil; found = found[min(len(found), compactRecords):] {
			err = s.unlessPurged(ctx, target, func(tx *Tx) error {
				count, err := tx.empty(ctx, found[:min(len(found), compactRecords)])
				emptied += count
				return err
			})
		}
	}
	if err != nil {
		return emptied, err
	}
	return emptied, s.unlessPurged(ctx, target, func(tx *Tx) error {
		return tx.tx.Commit(ctx, backend.Statement{
			SQL: "UPDATE graph_checkpoints SET finished = 1 WHERE workspace = $1 AND seq <= $2", Args: []any{workspace, target.CompactedSeq},
		})
	})
}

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

// notYetEmptied finds, for each id, its records h before a seq that follow its last emptied one.
// Emptying goes oldest first, so those are all that are left.
const notYetEmptied = ` FROM PAIRS($2) CROSS JOIN graph_history h WHERE h.workspace = $1 AND h.id = l.key AND h.seq < l.value
	AND h.seq > coalesce((SELECT seq FROM graph_history WHERE workspace = $1 AND id = l.key AND seq < l.value
		AND verb = 'compacted' ORDER BY seq DESC LIMIT 1), 0)`

// nextSuperseded moves on through the history, and sees to each entity once, at its last record up to
// the checkpoint. The records come entity by entity, oldest first.
func (v *View) nextSuperseded(ctx context.Context, checkpoint int64, at *place) (found []superseded, more bool, err error) {
	var ids []string
	seen, err := list(ctx, v, func(row backend.Row) (last int64, err error) {
		var id string
		if err = row.Scan(&id, &at.seq, &at.ordinal, &last); last == at.seq {
			ids = append(ids, id)
		}
		return last, err
	}, "SELECT id, seq, ordinal, (SELECT max(n.seq) FROM graph_history n WHERE n.workspace = $1 AND n.id = h.id AND n.seq <= $4) "+
		"FROM graph_history h WHERE workspace = $1 AND (seq, ordinal) > ($2, $3) AND seq <= $4 ORDER BY seq, ordinal LIMIT $5",
		at.seq, at.ordinal, checkpoint, int64(compactRecords))
	if more = len(seen) == compactRecords; err != nil || len(ids) == 0 {
		return nil, more, err
	}
	starts, err := v.replayStarts(ctx, ids, checkpoint+1)
	if err != nil {
		return nil, false, err
	}
	before, err := list(ctx, v, func(row backend.Row) (record superseded, err error) {
		err = row.Scan(&record.id, &record.seq)
		return record, err
	}, "SELECT h.id, h.seq"+notYetEmptied+" ORDER BY h.id, h.seq", jsonx.Encode(starts))
	for i := 1; i < len(before); i++ {
		if before[i-1].id == before[i].id { // an entity's last record is the image that replays start from
			found = append(found, before[i-1])
		}
	}
	return found, more, err
}

// empty deletes records and inserts them again without their values. An update would do, but SQLite
// frees no page when a row shrinks in place.
func (t *Tx) empty(ctx context.Context, records []superseded) (int, error) {
	ends := map[string]int64{}
	for _, record := range records {
		ends[record.id] = record.seq + 1
	}
	rows, err := list(ctx, t.View, func(row backend.Row) ([]any, error) {
		record, err := scanRecord(row)
		if err != nil {
			return nil, err
		}
		record.Verb = model.VerbCompacted
		return recordRow(t.Workspace.Name, record), nil
	}, "DELETE FROM graph_history WHERE workspace = $1 AND (seq, ordinal) IN (SELECT h.seq, h.ordinal"+notYetEmptied+") RETURNING "+
		strings.NewReplacer("action", "''", "stamps", "''", "properties", "''").Replace(recordColumns+", "+entityColumns), jsonx.Encode(ends))
	if err == nil {
		err = t.tx.Commit(ctx, backend.Statement{Table: historyTable, Rows: rows})
	}
	return len(rows), err
}

// replayStarts returns, for each id, the earliest seq that a future revert may replay from. That is
// from itself, unless a revert since then has flipped earlier records.
func (v *View) replayStarts(ctx context.Context, ids []string, from int64) (map[string]int64, error) {
	starts := make(map[string]int64, len(ids))
	for _, id := range ids {
		starts[id] = from
	}
	for moved := maps.Clone(starts); len(moved) > 0; {
		reverts, err := list(ctx, v, scanRecord, "SELECT "+qualified("e", recordColumns+", "+imageColumns)+", '' FROM PAIRS($2) CROSS JOIN graph_history e "+
			`WHERE e.workspace = $1 AND e.id = l.key AND e.seq >= l.value AND e.action LIKE '%"by_revert":true}'`, jsonx.Encode(moved))
		if err != nil {
			return nil, err
		}
		clear(moved)
		for _, record := range reverts {
			if id, reach := record.After.ID, record.EarliestSeq(); reach < starts[id] {
				starts[id], moved[id] = reach, reach
			}
		}
	}
	return starts, nil
}
