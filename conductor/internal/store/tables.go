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
	// ScopedTables have a workspace column. A table missing here would survive a purge and miss a copy.
	ScopedTables = append([]*backend.Table{
		entityTable, eventTable, historyTable, runTable, receiptTable, claimTable, commandTable, letterTable, typeTable, checkpointTable,
	}, layerTables...)
	purgedTable = &backend.Table{Name: "purged_workspaces", Columns: split("name, created_at")}
	// CopiedTables leave out job_leases, which belong to running processes.
	CopiedTables = append([]*backend.Table{workspaceTable, agentTable, purgedTable}, ScopedTables...)
)

// Purge deletes every row of a workspace, and returns what its own row held. It reports false if
// there was none.
func (s *Store) Purge(ctx context.Context, workspace string) (model.Workspace, bool, error) {
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return model.Workspace{}, false, err
	}
	defer tx.End()
	// Rows that have lost their workspace's own go too.
	statements := []backend.Statement{{SQL: "DELETE FROM workspaces WHERE name = $1", Args: []any{workspace}}}
	if tx.Exists {
		statements = append(statements, backend.Statement{Table: purgedTable, Rows: [][]any{{workspace, int64(tx.Workspace.CreatedAt)}}})
	}
	for _, table := range ScopedTables {
		statements = append(statements, backend.Statement{SQL: "DELETE FROM " + table.Name + " WHERE workspace = $1", Args: []any{workspace}})
	}
	return tx.Workspace, tx.Exists, tx.tx.Commit(ctx, append(statements, s.purgeSearch(workspace)...)...)
}

// WasPurged reports whether the workspace with that name and time of creation was purged.
func (s *Store) WasPurged(ctx context.Context, name string, createdAt model.Micros) (bool, error) {
	var found []string
	err := s.Query(ctx, collect(&found, scanOne[string], "SELECT name FROM purged_workspaces WHERE name = $1 AND created_at = $2", name, int64(createdAt)))
	return len(found) > 0, err
}

// checksum sums up a table's rows, in any order.
type checksum struct {
	rows int64
	sum  [2]uint64
}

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

// eachRow streams a whole table and returns its checksum.
func eachRow(ctx context.Context, tx backend.Tx, table *backend.Table, visit func(row []any, size int) error) (sum checksum, err error) {
	err = tx.Run(ctx, backend.Statement{SQL: "SELECT " + strings.Join(table.Columns, ", ") + " FROM " + table.Name, Each: func(found backend.Row) error {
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

// ErrNotEmpty refuses a copy onto a store that is in use.
var ErrNotEmpty = errors.New("the target store is not empty: it has or had workspaces or agents")

// CopyTo copies one snapshot of the store into an empty one, in one transaction, which commits only
// if every table reads back with the same checksum and lastCheck passes. It returns each table's rows.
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
	if err := to.Run(ctx, collect(&inUse, scanOne[string], "SELECT name FROM workspaces UNION ALL SELECT name FROM agents "+
		"UNION ALL SELECT name FROM purged_workspaces LIMIT 1")); err != nil {
		return nil, err
	} else if len(inUse) > 0 {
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

func copyTable(ctx context.Context, from, to backend.Tx, table *backend.Table) (int64, error) {
	const batchBytes = 4 << 20
	batch, pending := backend.Statement{Table: &backend.Table{Name: table.Name, Columns: table.Columns}}, 0
	sent, err := eachRow(ctx, from, table, func(row []any, size int) error {
		if batch.Rows, pending = append(batch.Rows, row), pending+size; pending < batchBytes {
			return nil
		}
		defer func() { batch.Rows, pending = nil, 0 }()
		return to.Run(ctx, batch)
	})
	if err == nil {
		err = to.Run(ctx, batch)
	}
	if err != nil {
		return 0, err
	}
	stored, err := eachRow(ctx, to, table, func([]any, int) error { return nil })
	if err == nil && stored != sent {
		err = fmt.Errorf("the %d rows read back differ from the %d sent", stored.rows, sent.rows)
	}
	return sent.rows, err
}
