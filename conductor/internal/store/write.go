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

// Tx is a View that holds the workspace's lock and can write. The caller must call End.
type Tx struct{ *View }

// Begin locks a workspace and loads what need lists, in one round trip.
func (s *Store) Begin(ctx context.Context, workspace string, need model.Need) (*Tx, model.Loaded, error) {
	var found model.Loaded
	tx, err := s.Lock(ctx, "workspace:"+workspace)
	if err != nil {
		return nil, found, err
	}
	view, err := s.open(ctx, &deferringTx{Tx: tx}, workspace, loadStatements(workspace, need, &found)...)
	if err != nil {
		tx.End()
		return nil, found, err
	}
	return &Tx{view}, found, nil
}

// End releases the lock, and rolls back unless the transaction has committed.
func (t *Tx) End() { t.tx.End() }

// Load reads what need lists, in one round trip.
func (v *View) Load(ctx context.Context, need model.Need) (found model.Loaded, err error) {
	err = v.tx.Run(ctx, loadStatements(v.Workspace.Name, need, &found)...)
	return found, err
}

// loadStatements returns the queries that read what need lists into found.
func loadStatements(workspace string, need model.Need, found *model.Loaded) []backend.Statement {
	all := []backend.Statement{
		load(&found.Entities, scanEntity, entitiesByID, workspace, need.Entities),
		load(&found.Entities, scanEntity, entitiesByKey, workspace, need.Keys),
		load(&found.Entities, scanEntity, edgesBySource, workspace, need.EdgesOf),
		load(&found.Entities, scanEntity, edgesByTarget, workspace, need.EdgesOf),
		load(&found.Commands, scanCommand, commandsByID, workspace, need.Commands),
		load(&found.Claims, scanClaim, claimsByID, workspace, need.Claims),
		load(&found.Events, scanEvent, eventsBySeq, workspace, need.Events),
		load(&found.TypesInUse, scanOne[string], typesInUse, workspace, need.TypesInUse),
		load(&found.Runs, scanRunStatus, runStatusesByID, workspace, need.Runs),
	}
	if len(need.Receipts) > 0 {
		all = append(all, collect(&found.Receipts, scanReceipt, receiptsByKey, workspace, receiptKeys(need.Receipts)))
	}
	return slices.DeleteFunc(all, func(statement backend.Statement) bool { return statement.SQL == "" })
}

var (
	edgesBySource = liveEdges(selectEntities, "source_id")
	edgesByTarget = liveEdges(selectEntities, "target_id")
)

const typesInUse = "SELECT l.value FROM TEXTS($2) WHERE EXISTS " +
	"(SELECT 1 FROM graph_entities e WHERE e.workspace = $1 AND e.kind = 'node' AND e.type = l.value)"

// load returns a query for the distinct keys, or an empty statement if there are none. It sorts keys in place.
func load[T any, K string | int64](
	into *[]T, scan func(backend.Row) (T, error), sql, workspace string, keys []K,
) backend.Statement {
	if len(keys) == 0 {
		return backend.Statement{}
	}
	slices.Sort(keys)
	return collect(into, scan, sql, workspace, jsonx.List(slices.Compact(slices.Clone(keys))))
}

// Commit durably stores the workspace's row and everything that a group of requests wrote, in one round trip.
func (t *Tx) Commit(ctx context.Context, workspace model.Workspace, out *model.Writes) error {
	name := workspace.Name
	var reindexed, patched []*model.Entity
	// Writing the entities in order of id touches each index page only once.
	for _, id := range slices.Sorted(maps.Keys(out.Entities)) {
		if out.IndexChanged[id] {
			reindexed = append(reindexed, out.Entities[id])
		} else {
			patched = append(patched, out.Entities[id])
		}
	}
	var deadLetters, types [][]any
	for _, c := range out.Commands {
		if c.State == model.StateDeadLettered {
			row := []any{name, c.ID, c.Ordinal, c.FailureReason, c.FailureMessage, int64(c.FailedAt)}
			deadLetters = append(deadLetters, row)
		}
	}
	for folded, custom := range out.Types {
		types = append(types, []any{
			name, folded, custom.Name, custom.Key, custom.DefinedBy, int64(custom.DefinedAt), string(custom.Schema),
		})
	}
	inserts := []backend.Statement{
		{Table: workspaceTable, Rows: [][]any{workspaceRow(workspace)}},
		bulkInsert(eventTable, name, slices.Values(out.Events), eventRow),
		bulkInsert(historyTable, name, slices.Values(out.Records), recordRow),
		bulkInsert(entityTable, name, slices.Values(reindexed), entityRow),
		bulkInsert(patchTable, name, slices.Values(patched), entityRow),
		bulkInsert(runTable, name, maps.Values(out.Runs), runRow),
		bulkInsert(receiptTable, name, maps.Values(out.Receipts), receiptRow),
		bulkInsert(claimTable, name, maps.Values(out.Claims), claimRow),
		bulkInsert(commandTable, name, maps.Values(out.Commands), commandRow),
		{Table: deadLetterTable, Rows: deadLetters},
		{Table: typeTable, Rows: types},
	}
	inserts = slices.DeleteFunc(inserts, func(insert backend.Statement) bool { return len(insert.Rows) == 0 })
	return t.tx.Commit(ctx, append(updateStatements(name, out), inserts...)...)
}

// updateStatements returns the changes to existing rows. They must run before the inserts, because one group may close
// a dead letter and then open it again.
func updateStatements(workspace string, out *model.Writes) []backend.Statement {
	var statements []backend.Statement
	if len(out.DeadLettersClosed) > 0 {
		statements = append(statements, backend.Statement{
			SQL: "DELETE FROM dead_letter_commands " +
				"WHERE workspace = $1 AND command_id IN (SELECT l.value FROM TEXTS($2))",
			Args: []any{workspace, jsonx.List(out.DeadLettersClosed)},
		})
	}
	seqsBy := map[string][]int64{}
	for seq, revertedBy := range out.RevertedBy {
		seqsBy[revertedBy] = append(seqsBy[revertedBy], seq)
	}
	for revertedBy, seqs := range seqsBy {
		statements = append(statements, backend.Statement{
			SQL: "UPDATE graph_events SET reverted_by = $3 " +
				"WHERE workspace = $1 AND seq IN (SELECT l.value FROM NUMBERS($2))",
			Args: []any{workspace, jsonx.List(seqs), revertedBy},
		})
	}
	return statements
}

func entityRow(workspace string, e *model.Entity) []any {
	return appendEntity(append(make([]any, 0, len(entityTable.Columns)), workspace), e)
}

func bulkInsert[T any](
	table *backend.Table, workspace string, values iter.Seq[T], row func(string, T) []any,
) backend.Statement {
	statement := backend.Statement{Table: table}
	for value := range values {
		statement.Rows = append(statement.Rows, row(workspace, value))
	}
	return statement
}

const (
	// endedClaimRetention is how long an ended claim is kept, so that a write which names it can be told how it ended.
	endedClaimRetention = 7 * 24 * time.Hour
	pruneBatchSize      = 2000
)

// Prune deletes one batch of expired receipts and long-ended claims, and reports whether more may be left.
func (s *Store) Prune(ctx context.Context, workspace string) (more bool, err error) {
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return false, err
	}
	defer tx.End()
	const (
		deleteReceipts = "DELETE FROM idempotency_receipts WHERE workspace = $1 AND (agent_id, idempotency_key) IN " +
			"(SELECT agent_id, idempotency_key FROM idempotency_receipts " +
			"WHERE workspace = $1 AND expires_at <= $2 LIMIT $3) RETURNING expires_at"
		deleteClaims = "DELETE FROM region_claims WHERE workspace = $1 AND claim_id IN " +
			"(SELECT claim_id FROM region_claims WHERE workspace = $1 AND state IN ('expired', 'released', 'broken') " +
			"AND expires_at <= $2 LIMIT $3) RETURNING expires_at"
	)
	endedBefore := tx.Now.Add(-endedClaimRetention)
	var receipts, claims []int64
	err = tx.tx.Commit(ctx,
		collect(&receipts, scanOne[int64], deleteReceipts, workspace, int64(tx.Now), int64(pruneBatchSize)),
		collect(&claims, scanOne[int64], deleteClaims, workspace, int64(endedBefore), int64(pruneBatchSize)))
	return len(receipts) == pruneBatchSize || len(claims) == pruneBatchSize, err
}
