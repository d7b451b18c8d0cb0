// Package backend defines the interface between the store's queries, which are written once, and a SQL database. It
// covers only what differs between databases: locking, the clock, list arguments, bulk inserts and text search.
package backend

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrUnavailable marks a failure of the database or the connection, as opposed to that of one statement. After it,
	// a commit may or may not have happened.
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrLockTimeout means that another process held a lock for too long. It wraps ErrUnavailable.
	ErrLockTimeout = fmt.Errorf("%w: timed out waiting for its lock", ErrUnavailable)
)

// Backend is an open SQL database. Packages sqlite and postgres implement it.
type Backend interface {
	// Name is "sqlite" or "postgres".
	Name() string
	// Query runs one read outside any transaction. It sees every earlier commit.
	Query(ctx context.Context, statement Statement) error
	// Snapshot starts a read-only transaction whose reads all see the same state, including every earlier commit.
	Snapshot(ctx context.Context) (Tx, error)
	// Lock starts a write transaction that excludes all others with the same key, in every process. It may also exclude
	// transactions with other keys. The lock may be taken as late as the first Run.
	Lock(ctx context.Context, key string) (Tx, error)
	// TextSearch returns the SQL of the search index.
	TextSearch() TextSearch
	// Scrub erases the traces of deleted rows from the database's files, if the database allows that.
	Scrub(ctx context.Context) error
	// Close waits for the transactions under way, and closes the database.
	Close() error
}

// Tx is a transaction. It is not safe for concurrent use. The caller must call End, even after Commit.
type Tx interface {
	// Run executes statements in order, in one round trip.
	Run(ctx context.Context, statements ...Statement) error
	// Commit executes statements and commits durably, in one round trip.
	Commit(ctx context.Context, statements ...Statement) error
	// Now returns the database's time in microseconds, read after the lock was taken. It is valid after the first Run.
	Now() int64
	// End rolls back what is not committed and frees the connection.
	End()
}

// Statement is a query or, if Table is set, a bulk insert of Rows.
//
// SQL numbers its parameters $1, $2 and so on, and each argument is a string or an int64. A list is passed as JSON
// text, and one of three table expressions turns it into rows with the alias l:
//
//   - TEXTS($n) gives l.value for each element of an array of strings.
//   - NUMBERS($n) does the same for an array of integers.
//   - PAIRS($n) gives l.key and l.value for each member of an object whose values are integers.
type Statement struct {
	SQL  string
	Args []any
	// Each is called for every row of the result.
	Each func(Row) error

	Table *Table
	Rows  [][]any
}

// Row is one row of a result.
type Row interface{ Scan(into ...any) error }

// Table describes the target of a bulk insert. No two rows of one statement may have the same key.
type Table struct {
	Name    string
	Columns []string
	// OnConflict is the whole "ON CONFLICT" clause of an upsert, or empty for a plain insert.
	OnConflict string
}

// Insert returns the SQL that inserts the rows of source, which is a VALUES list or a SELECT.
func (t *Table) Insert(source string) string {
	return "INSERT INTO " + t.Name + " (" + strings.Join(t.Columns, ", ") + ") " + source + " " + t.OnConflict
}
