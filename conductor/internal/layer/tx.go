package layer

import (
	"context"
	"encoding/json"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// Tx is one piece of work in a transaction. In its SQL, $1 is the workspace.
//
// Its methods return no errors. A fault of the store dooms the transaction whatever the work does
// next, so it unwinds to Read or Write.
type Tx struct {
	*store.View
	// State is nil in a read.
	State *decide.State

	ctx    context.Context
	host   *Host
	writer *store.Tx
	// soon is set by an alarm that is due before the clock would look.
	wrote, soon bool
	then        []func(context.Context)
}

type fault struct{ error }

func recoverFault(err *error) {
	switch cause := recover().(type) {
	case nil:
	case fault:
		*err = cause.error
	default:
		panic(cause)
	}
}

// Must passes on the result of one of the store's own queries.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(fault{err})
	}
	return value
}

// Context is for the store's own queries.
func (t *Tx) Context() context.Context { return t.ctx }

func (t *Tx) scoped(args []any) []any { return append([]any{t.Workspace.Name}, args...) }

// Rows runs a query. columns says where in a T each column goes.
func Rows[T any](t *Tx, columns func(*T) []any, sql string, args ...any) []T {
	found := []T{}
	err := t.Run(t.ctx, backend.Statement{SQL: sql, Args: t.scoped(args), Each: func(row backend.Row) error {
		found = append(found, *new(T))
		return row.Scan(columns(&found[len(found)-1])...)
	}})
	return Must(found, err)
}

// Column runs a query for one column.
func Column[T string | int64](t *Tx, sql string, args ...any) []T {
	return Rows(t, func(value *T) []any { return []any{value} }, sql, args...)
}

// Value is Column for at most one row, and gives the zero value for none.
func Value[T string | int64](t *Tx, sql string, args ...any) (value T) {
	if found := Column[T](t, sql, args...); len(found) > 0 {
		value = found[0]
	}
	return value
}

// Records runs a query for one column of JSON.
func Records[T any](t *Tx, sql string, args ...any) []*T {
	records := []*T{}
	for _, text := range Column[string](t, sql, args...) {
		record := new(T)
		records = append(records, Must(record, json.Unmarshal([]byte(text), record)))
	}
	return records
}

// Record is Records for at most one row, and gives nil for none.
func Record[T any](t *Tx, sql string, args ...any) *T {
	if found := Records[T](t, sql, args...); len(found) > 0 {
		return found[0]
	}
	return nil
}

func (t *Tx) write(statement backend.Statement) {
	if !t.wrote {
		t.wrote = true
		t.State.Workspace.Runs = max(t.State.Workspace.Runs+1, int64(t.Workspace.CreatedAt)) // above that of a purged namesake
	}
	t.writer.Defer(statement)
}

// Put inserts or replaces a row, whose workspace it adds. What is no string, number or flag is stored as JSON.
func (t *Tx) Put(table *backend.Table, columns ...any) {
	row := t.scoped(columns)
	for i, value := range row {
		switch value := value.(type) {
		case string, int64:
		case model.Micros:
			row[i] = int64(value)
		case bool:
			if row[i] = int64(0); value {
				row[i] = int64(1)
			}
		default:
			row[i] = jsonx.Encode(value)
		}
	}
	t.write(backend.Statement{Table: table, Rows: [][]any{row}})
}

// Exec changes rows.
func (t *Tx) Exec(sql string, args ...any) {
	t.write(backend.Statement{SQL: sql, Args: t.scoped(args)})
}

// CancelQueued takes some runs' commands out of the engine's queue, and returns how many.
func (t *Tx) CancelQueued(runs map[string]bool) int {
	if t.State.Workspace.Queued == 0 || len(runs) == 0 {
		return 0
	}
	var need model.Need
	for _, queued := range Rows(t, func(ids *[2]string) []any { return []any{&ids[0], &ids[1]} },
		"SELECT command_id, correlation_id FROM stored_commands WHERE workspace = $1 AND state = 'queued'") {
		if runs[queued[1]] {
			need.Commands = append(need.Commands, queued[0])
		}
	}
	t.State.AddLoaded(need, Must(t.Load(t.ctx, need)))
	return t.State.CancelRuns(runs)
}
