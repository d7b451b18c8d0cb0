package store

import (
	"context"
	"maps"
	"math"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/jsonx"
)

// compactRecords is how much history one transaction looks at, so that writers get their turns.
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
	for more := at.seq < target.CompactedSeq; more && err == nil; {
		var count int
		count, more, err = s.compactStep(ctx, target, &at)
		emptied += count
	}
	return emptied, err
}

func (s *Store) compactStep(ctx context.Context, target model.Workspace, at *place) (emptied int, more bool, err error) {
	tx, _, err := s.Begin(ctx, target.Name, model.Need{})
	if err != nil {
		return 0, false, err
	}
	defer tx.End()
	if tx.Workspace.CreatedAt != target.CreatedAt {
		return 0, false, nil // it was purged meanwhile
	}
	// Each entity is seen to once, at its last record up to the checkpoint.
	var ids []string
	seen, err := list(ctx, tx.View, func(row backend.Row) (last int64, err error) {
		var id string
		if err = row.Scan(&id, &at.seq, &at.ordinal, &last); last == at.seq {
			ids = append(ids, id)
		}
		return last, err
	}, "SELECT id, seq, ordinal, (SELECT max(n.seq) FROM graph_history n WHERE n.workspace = $1 AND n.id = h.id AND n.seq <= $4) "+
		"FROM graph_history h WHERE workspace = $1 AND (seq, ordinal) > ($2, $3) AND seq <= $4 ORDER BY seq, ordinal LIMIT $5",
		at.seq, at.ordinal, target.CompactedSeq, int64(compactRecords))
	if err != nil {
		return 0, false, err
	}
	if len(seen) == 0 {
		return 0, false, tx.tx.Commit(ctx, backend.Statement{
			SQL: "UPDATE graph_checkpoints SET finished = 1 WHERE workspace = $1 AND seq <= $2", Args: []any{target.Name, target.CompactedSeq},
		})
	}
	starts, err := tx.replayStarts(ctx, ids, target.CompactedSeq+1)
	if err != nil {
		return 0, false, err
	}
	var seqs []int64
	err = tx.tx.Commit(ctx, collect(&seqs, scanOne[int64], emptyRecords, target.Name, jsonx.Encode(starts)))
	return len(seqs), true, err
}

// emptyRecords empties, for each id, what comes before the last record before a seq.
const emptyRecords = `UPDATE graph_history SET verb = 'compacted', action = '', stamps = '', properties = ''
	WHERE workspace = $1 AND (seq, ordinal) IN (
		SELECT h.seq, h.ordinal FROM PAIRS($2) CROSS JOIN graph_history h
		WHERE h.workspace = $1 AND h.id = l.key AND h.verb <> 'compacted'
		AND h.seq < (SELECT max(seq) FROM graph_history WHERE workspace = $1 AND id = l.key AND seq < l.value))
	RETURNING seq`

// replayStarts returns, for each id, the earliest seq that a future revert may replay from. That is
// from itself, unless a revert since then has flipped earlier records.
func (t *Tx) replayStarts(ctx context.Context, ids []string, from int64) (map[string]int64, error) {
	starts := make(map[string]int64, len(ids))
	for _, id := range ids {
		starts[id] = from
	}
	for moved := maps.Clone(starts); len(moved) > 0; {
		reverts, err := list(ctx, t.View, scanRecord, "SELECT "+qualified("e", recordColumns+", "+imageColumns)+", '' FROM PAIRS($2) CROSS JOIN graph_history e "+
			`WHERE e.workspace = $1 AND e.id = l.key AND e.seq >= l.value AND e.action LIKE '%"by_revert":true}'`, jsonx.Encode(moved))
		if err != nil {
			return nil, err
		}
		clear(moved)
		for _, record := range reverts {
			if id, reach := record.After.ID, record.Reach(); reach < starts[id] {
				starts[id], moved[id] = reach, reach
			}
		}
	}
	return starts, nil
}
