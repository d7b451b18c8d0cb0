package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
)

var (
	// ScopedTables are the tables with a workspace column. A table that is missing here is neither purged nor copied.
	ScopedTables = append([]*backend.Table{
		entityTable, eventTable, historyTable, runTable, receiptTable, claimTable, commandTable, deadLetterTable,
		typeTable, checkpointTable,
	}, layerTables...)
	purgedTable = &backend.Table{Name: "purged_workspaces", Columns: split("name, created_at")}
	// CopiedTables are the tables that CopyTo copies. job_leases is left out, as its rows belong to running processes.
	CopiedTables = append([]*backend.Table{workspaceTable, agentTable, purgedTable}, ScopedTables...)
)

// Purge deletes every row of a workspace. It returns the workspace's own row as it was, and whether there was one.
func (s *Store) Purge(ctx context.Context, workspace string) (model.Workspace, bool, error) {
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return model.Workspace{}, false, err
	}
	defer tx.End()
	// The other tables are cleared even if the workspace has no row, so that orphaned rows can be purged too.
	statements := []backend.Statement{{SQL: "DELETE FROM workspaces WHERE name = $1", Args: []any{workspace}}}
	if tx.Exists {
		row := []any{workspace, int64(tx.Workspace.CreatedAt)}
		statements = append(statements, backend.Statement{Table: purgedTable, Rows: [][]any{row}})
	}
	for _, table := range ScopedTables {
		sql := "DELETE FROM " + table.Name + " WHERE workspace = $1"
		statements = append(statements, backend.Statement{SQL: sql, Args: []any{workspace}})
	}
	return tx.Workspace, tx.Exists, tx.tx.Commit(ctx, append(statements, s.purgeSearch(workspace)...)...)
}

// WasPurged reports whether the workspace with that name and time of creation was purged.
func (s *Store) WasPurged(ctx context.Context, name string, createdAt model.Micros) (bool, error) {
	var found []string
	err := s.Query(ctx, collect(&found, scanOne[string],
		"SELECT name FROM purged_workspaces WHERE name = $1 AND created_at = $2", name, int64(createdAt)))
	return len(found) > 0, err
}

// checksum is a digest of a table's rows that does not depend on their order.
type checksum struct {
	rows int64
	sum  [2]uint64
}

// add includes a row in the checksum, and returns its approximate size in bytes.
func (c *checksum) add(row []any) (size int) {
	var text []byte
	for _, value := range row {
		if s, isText := value.(string); isText {
			text = append(binary.AppendUvarint(append(text, 's'), uint64(len(s))), s...)
		} else {
			text = fmt.Appendf(text, "%T%v;", value, value)
		}
	}
	hash := sha256.Sum256(text)
	c.rows++
	c.sum[0] += binary.BigEndian.Uint64(hash[:])
	c.sum[1] += binary.BigEndian.Uint64(hash[8:])
	return len(text)
}

// eachRow calls visit for every row of a table, and returns the table's checksum.
func eachRow(
	ctx context.Context, tx backend.Tx, table *backend.Table, visit func(row []any, size int) error,
) (sum checksum, err error) {
	sql := "SELECT " + strings.Join(table.Columns, ", ") + " FROM " + table.Name
	err = tx.Run(ctx, backend.Statement{SQL: sql, Each: func(found backend.Row) error {
		row, into := make([]any, len(table.Columns)), make([]any, len(table.Columns))
		for i := range row {
			into[i] = &row[i]
		}
		if err := found.Scan(into...); err != nil {
			return err
		}
		return visit(row, sum.add(row))
	}})
	return sum, err
}

// ErrNotEmpty is the error of CopyTo if the target store has been used.
var ErrNotEmpty = errors.New("the target store is not empty: it has or had workspaces or agents")

// CopyTo copies one snapshot of the store into an empty store, in one transaction. That commits only if every table
// reads back with the same checksum and lastCheck returns nil. CopyTo returns the number of rows in each table.
func (s *Store) CopyTo(ctx context.Context, target *Store, lastCheck func() error) (map[string]int64, error) {
	from, err := s.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer from.End()
	to, err := target.Lock(ctx, "agents")
	if err != nil {
		return nil, err
	}
	defer to.End()
	var inUse []string
	err = to.Run(ctx, collect(&inUse, scanOne[string], "SELECT name FROM workspaces UNION ALL SELECT name FROM agents "+
		"UNION ALL SELECT name FROM purged_workspaces LIMIT 1"))
	if err != nil {
		return nil, err
	}
	if len(inUse) > 0 {
		return nil, ErrNotEmpty
	}
	rows := map[string]int64{}
	for _, table := range CopiedTables {
		if rows[table.Name], err = copyTable(ctx, from, to, table); err != nil {
			return nil, fmt.Errorf("copy %s: %w", table.Name, err)
		}
	}
	if err := lastCheck(); err != nil {
		return nil, err
	}
	return rows, to.Commit(ctx)
}

// copyTable copies a table in batches, checks the copy against the checksum, and returns the number of rows.
func copyTable(ctx context.Context, from, to backend.Tx, table *backend.Table) (int64, error) {
	const batchBytes = 4 << 20
	batch := backend.Statement{Table: &backend.Table{Name: table.Name, Columns: table.Columns}}
	pendingBytes := 0
	flush := func() error {
		err := to.Run(ctx, batch)
		batch.Rows, pendingBytes = nil, 0
		return err
	}
	sent, err := eachRow(ctx, from, table, func(row []any, size int) error {
		batch.Rows = append(batch.Rows, row)
		pendingBytes += size
		if pendingBytes < batchBytes {
			return nil
		}
		return flush()
	})
	if err != nil {
		return 0, err
	}
	if err := flush(); err != nil {
		return 0, err
	}
	stored, err := eachRow(ctx, to, table, func([]any, int) error { return nil })
	if err != nil {
		return 0, err
	}
	if stored != sent {
		return 0, fmt.Errorf("the %d rows read back differ from the %d sent", stored.rows, sent.rows)
	}
	return sent.rows, nil
}
