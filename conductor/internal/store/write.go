package store

import (
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Tx is a View that holds the workspace's lock. End must follow.
type Tx struct{ *View }

// Begin locks a workspace and loads need, in one round trip.
func (s *Store) Begin(ctx context.Context, workspace string, need model.Need) (*Tx, model.Loaded, error) {
	var found model.Loaded
	tx, err := s.Lock(ctx, "workspace:"+workspace)
	if err != nil {
		return nil, found, err
	}
	view, err := s.open(ctx, &deferring{Tx: tx}, workspace, loads(workspace, need, &found)...)
	if err != nil {
		tx.End()
		return nil, found, err
	}
	return &Tx{view}, found, nil
}

// End frees the lock.
func (t *Tx) End() { t.tx.End() }

// Load fetches what a decision lacked, in one round trip.
func (v *View) Load(ctx context.Context, need model.Need) (found model.Loaded, err error) {
	err = v.tx.Run(ctx, loads(v.Workspace.Name, need, &found)...)
	return found, err
}

func loads(workspace string, need model.Need, found *model.Loaded) []backend.Statement {
	all := []backend.Statement{
		load(&found.Entities, scanEntity, entitiesByID, workspace, need.Entities),
		load(&found.Entities, scanEntity, entitiesByKey, workspace, need.Keys),
		load(&found.Entities, scanEntity, edgesBySource, workspace, need.EdgesOf),
		load(&found.Entities, scanEntity, edgesByTarget, workspace, need.EdgesOf),
		load(&found.Commands, scanCommand, commandsByID, workspace, need.Commands),
		load(&found.Claims, scanClaim, claimsByID, workspace, need.Claims),
		load(&found.Events, scanEvent, eventsBySeq, workspace, need.Events),
		load(&found.TypesInUse, scanOne[string], typesInUse, workspace, need.TypesInUse),
		load(&found.Runs, scanGate, gatesByRun, workspace, need.Runs),
	}
	if len(need.Receipts) > 0 {
		all = append(all, collect(&found.Receipts, scanReceipt, receiptsByKey, workspace, receiptKeys(need.Receipts)))
	}
	return slices.DeleteFunc(all, func(statement backend.Statement) bool { return statement.SQL == "" })
}

var edgesBySource, edgesByTarget = liveEdges(selectEntities, "source_id"), liveEdges(selectEntities, "target_id")

const typesInUse = "SELECT l.value FROM TEXTS($2) WHERE EXISTS (SELECT 1 FROM graph_entities e WHERE e.workspace = $1 AND e.kind = 'node' AND e.type = l.value)"

// load is an empty statement if there are no keys.
func load[T any, K string | int64](into *[]T, scan func(backend.Row) (T, error), sql, workspace string, keys []K) backend.Statement {
	if len(keys) == 0 {
		return backend.Statement{}
	}
	slices.Sort(keys)
	return collect(into, scan, sql, workspace, jsonx.List(slices.Compact(slices.Clone(keys))))
}

// Commit stores a group's outcome durably, in one round trip.
func (t *Tx) Commit(ctx context.Context, workspace model.Workspace, out *model.Writes) error {
	name := workspace.Name
	var reshaped, patched []*model.Entity
	for _, id := range slices.Sorted(maps.Keys(out.Entities)) { // key order touches each index page once
		if out.IndexChanged[id] {
			reshaped = append(reshaped, out.Entities[id])
		} else {
			patched = append(patched, out.Entities[id])
		}
	}
	var letters, types [][]any
	for _, c := range out.Commands {
		if c.State == model.StateDeadLettered {
			letters = append(letters, []any{name, c.ID, c.Ordinal, c.FailureReason, c.FailureMessage, int64(c.FailedAt)})
		}
	}
	for folded, own := range out.Types {
		types = append(types, []any{name, folded, own.Name, own.Key, own.DefinedBy, int64(own.DefinedAt), string(own.Schema)})
	}
	statements := slices.DeleteFunc(append(edits(name, out),
		backend.Statement{Table: workspaceTable, Rows: [][]any{workspaceRow(workspace)}},
		bulk(eventTable, name, slices.Values(out.Events), eventRow),
		bulk(historyTable, name, slices.Values(out.Records), recordRow),
		bulk(entityTable, name, slices.Values(reshaped), entityRow),
		bulk(patchTable, name, slices.Values(patched), entityRow),
		bulk(runTable, name, maps.Values(out.Runs), runRow),
		bulk(receiptTable, name, maps.Values(out.Receipts), receiptRow),
		bulk(claimTable, name, maps.Values(out.Claims), claimRow),
		bulk(commandTable, name, maps.Values(out.Commands), commandRow),
		backend.Statement{Table: letterTable, Rows: letters},
		backend.Statement{Table: typeTable, Rows: types},
	), func(statement backend.Statement) bool { return statement.Table != nil && len(statement.Rows) == 0 })
	return t.tx.Commit(ctx, statements...)
}

// edits are the changes to existing rows. They come before the inserts, which may reopen a letter.
func edits(workspace string, out *model.Writes) []backend.Statement {
	var statements []backend.Statement
	if len(out.DeadLettersClosed) > 0 {
		statements = append(statements, backend.Statement{
			SQL:  "DELETE FROM dead_letter_commands WHERE workspace = $1 AND command_id IN (SELECT l.value FROM TEXTS($2))",
			Args: []any{workspace, jsonx.List(out.DeadLettersClosed)},
		})
	}
	seqsBy := map[string][]int64{}
	for seq, revertedBy := range out.RevertedBy {
		seqsBy[revertedBy] = append(seqsBy[revertedBy], seq)
	}
	for revertedBy, seqs := range seqsBy {
		statements = append(statements, backend.Statement{
			SQL:  "UPDATE graph_events SET reverted_by = $3 WHERE workspace = $1 AND seq IN (SELECT l.value FROM NUMBERS($2))",
			Args: []any{workspace, jsonx.List(seqs), revertedBy},
		})
	}
	return statements
}

func entityRow(workspace string, e *model.Entity) []any {
	return appendEntity(append(make([]any, 0, len(entityTable.Columns)), workspace), e)
}

func bulk[T any](table *backend.Table, workspace string, values iter.Seq[T], row func(string, T) []any) backend.Statement {
	statement := backend.Statement{Table: table}
	for value := range values {
		statement.Rows = append(statement.Rows, row(workspace, value))
	}
	return statement
}

const (
	// endedClaimsKept is how long a write with an ended claim can be told how it ended.
	endedClaimsKept = 7 * 24 * time.Hour
	pruneRows       = 2000
)

// Prune deletes some expired receipts and long-ended claims, and reports whether more may be left.
func (s *Store) Prune(ctx context.Context, workspace string) (more bool, err error) {
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return false, err
	}
	defer tx.End()
	var receipts, claims []int64
	err = tx.tx.Commit(ctx,
		collect(&receipts, scanOne[int64], "DELETE FROM idempotency_receipts WHERE workspace = $1 AND (agent_id, idempotency_key) IN "+
			"(SELECT agent_id, idempotency_key FROM idempotency_receipts WHERE workspace = $1 AND expires_at <= $2 LIMIT $3) RETURNING expires_at",
			workspace, int64(tx.Now), int64(pruneRows)),
		collect(&claims, scanOne[int64], "DELETE FROM region_claims WHERE workspace = $1 AND claim_id IN (SELECT claim_id FROM region_claims "+
			"WHERE workspace = $1 AND state IN ('expired', 'released', 'broken') AND expires_at <= $2 LIMIT $3) RETURNING expires_at",
			workspace, int64(tx.Now.Add(-endedClaimsKept)), int64(pruneRows)))
	return len(receipts) == pruneRows || len(claims) == pruneRows, err
}
