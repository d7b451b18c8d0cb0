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

// Tx is the transaction as one call of Read or Write sees it. In the SQL that it runs, $1 is the workspace's name
// and the caller's arguments start at $2.
//
// Its methods return no errors. After a store failure the transaction cannot commit whatever the caller does, so
// they panic instead, and Read or Write recovers the panic and returns the error.
type Tx struct {
	*store.View
	// State is the engine's state for the commit group. It is nil in a read.
	State *decide.State

	ctx    context.Context
	writer *store.Tx
	wrote  bool
	// wakeScheduler is set when an alarm is due before the scheduler's next poll.
	wakeScheduler bool
	afterCommit   []func(context.Context)
}

// storeFailure is the panic value that carries a store error up to Read or Write.
type storeFailure struct{ error }

func recoverStoreFailure(err *error) {
	switch cause := recover().(type) {
	case nil:
	case storeFailure:
		*err = cause.error
	default:
		panic(cause)
	}
}

// Must returns value if err is nil, and otherwise makes the enclosing Read or Write fail with err.
// It wraps calls of the store's own methods.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(storeFailure{err})
	}
	return value
}

// Context returns the context to pass to the store's own methods.
func (t *Tx) Context() context.Context { return t.ctx }

// AfterCommit registers work to run in the background once the transaction has committed. The work's context ends
// when the scheduler stops.
//
// The work is lost if the scheduler is not running, if the caller of Write stopped waiting for the commit, or if
// the process dies. The transaction must therefore also set an alarm whose handler tries the work again.
func (t *Tx) AfterCommit(work func(context.Context)) { t.afterCommit = append(t.afterCommit, work) }

func (t *Tx) withWorkspace(args []any) []any { return append([]any{t.Workspace.Name}, args...) }

// Rows runs a query and returns a T for each row. columns returns pointers to the fields that a row is scanned into.
func Rows[T any](t *Tx, columns func(*T) []any, sql string, args ...any) []T {
	found := []T{}
	err := t.Run(t.ctx, backend.Statement{SQL: sql, Args: t.withWorkspace(args), Each: func(row backend.Row) error {
		found = append(found, *new(T))
		return row.Scan(columns(&found[len(found)-1])...)
	}})
	return Must(found, err)
}

// Column runs a query that selects one column.
func Column[T string | int64](t *Tx, sql string, args ...any) []T {
	return Rows(t, func(value *T) []any { return []any{value} }, sql, args...)
}

// Value runs a query that selects one column of at most one row. It returns the zero value if there is no row.
func Value[T string | int64](t *Tx, sql string, args ...any) (value T) {
	if found := Column[T](t, sql, args...); len(found) > 0 {
		value = found[0]
	}
	return value
}

// Records runs a query that selects one column of JSON, and decodes each row into a T.
func Records[T any](t *Tx, sql string, args ...any) []*T {
	records := []*T{}
	for _, text := range Column[string](t, sql, args...) {
		record := new(T)
		records = append(records, Must(record, json.Unmarshal([]byte(text), record)))
	}
	return records
}

// Record is Records for at most one row. It returns nil if there is no row.
func Record[T any](t *Tx, sql string, args ...any) *T {
	if found := Records[T](t, sql, args...); len(found) > 0 {
		return found[0]
	}
	return nil
}

// write buffers a statement, which is sent with the next query or with the commit. The first write also raises the
// workspace's runs revision, which wakes the callers of WaitUntil.
func (t *Tx) write(statement backend.Statement) {
	if !t.wrote {
		t.wrote = true
		// Counting from the creation time keeps the revision above that of a purged workspace of the same name.
		t.State.Workspace.Runs = max(t.State.Workspace.Runs+1, int64(t.Workspace.CreatedAt))
	}
	t.writer.Defer(statement)
}

// Put inserts or replaces a row. columns are the values that follow the workspace column. A bool is stored as 0 or
// 1, and any other value that is not a string, an int64 or a model.Micros is stored as JSON.
func (t *Tx) Put(table *backend.Table, columns ...any) {
	row := t.withWorkspace(columns)
	for i, value := range row {
		switch value := value.(type) {
		case string, int64:
		case model.Micros:
			row[i] = int64(value)
		case bool:
			row[i] = int64(0)
			if value {
				row[i] = int64(1)
			}
		default:
			row[i] = jsonx.Encode(value)
		}
	}
	t.write(backend.Statement{Table: table, Rows: [][]any{row}})
}

// Exec runs a statement that changes rows.
func (t *Tx) Exec(sql string, args ...any) {
	t.write(backend.Statement{SQL: sql, Args: t.withWorkspace(args)})
}

// CancelQueued cancels the queued commands that belong to the given runs, and returns how many there were.
func (t *Tx) CancelQueued(runIDs map[string]bool) int {
	if t.State.Workspace.Queued == 0 || len(runIDs) == 0 {
		return 0
	}
	type command struct{ id, runID string }
	queued := Rows(t, func(c *command) []any { return []any{&c.id, &c.runID} },
		"SELECT command_id, correlation_id FROM stored_commands WHERE workspace = $1 AND state = 'queued'")
	var need model.Need
	for _, c := range queued {
		if runIDs[c.runID] {
			need.Commands = append(need.Commands, c.id)
		}
	}
	t.State.AddLoaded(need, Must(t.Load(t.ctx, need)))
	return t.State.CancelRuns(runIDs)
}
