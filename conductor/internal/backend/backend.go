// Package backend is the seam between the store's queries, which are written once, and a database.
// It covers only what differs: locking, the clock, list arguments, bulk writes and text search.
package backend

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrUnavailable marks a failure of the database rather than of a statement. After it, a commit
	// may or may not have happened.
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrLockTimeout is the ErrUnavailable of a lock that another process kept for too long.
	ErrLockTimeout = fmt.Errorf("%w: timed out waiting for its lock", ErrUnavailable)
)

// Backend is a database.
type Backend interface {
	// Name is "sqlite" or "postgres".
	Name() string
	// Query runs one read by itself. It sees every commit that came before.
	Query(ctx context.Context, statement Statement) error
	// Snapshot starts a transaction whose reads all see one moment, after every earlier commit.
	Snapshot(ctx context.Context) (Tx, error)
	// Lock starts a transaction that excludes all others with the same key, in every process.
	// It may exclude more. The lock may be taken as late as the first Run.
	Lock(ctx context.Context, key string) (Tx, error)
	// TextSearch returns the SQL of the search index.
	TextSearch() TextSearch
	// Scrub erases what deleted rows have left in files, where the database allows that.
	Scrub(ctx context.Context) error
	Close() error
}

// Tx is a transaction. It is not safe for concurrent use, and End must follow, even after Commit.
type Tx interface {
	// Run executes statements in order, in one round trip.
	Run(ctx context.Context, statements ...Statement) error
	// Commit executes statements and commits durably, in one round trip.
	Commit(ctx context.Context, statements ...Statement) error
	// Now is the database's time in microseconds, read after the lock. It is valid after one Run.
	Now() int64
	// End rolls back what is not committed and frees the connection.
	End()
}

// Statement is a query, or a bulk insert if Table is set.
//
// SQL numbers its parameters $1, $2…, whose values are string or int64. Three table expressions turn
// a JSON parameter into rows named l: TEXTS($n) and NUMBERS($n) give l.value for each element of an
// array, and PAIRS($n) gives l.key and l.value for an object of integers.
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

// Table describes a bulk insert. No two rows of one statement may have the same key.
type Table struct {
	Name    string
	Columns []string
	// OnConflict is the rest of an upsert, from "ON CONFLICT" on.
	OnConflict string
}

// Insert returns the statement that inserts from a VALUES list or a SELECT.
func (t *Table) Insert(source string) string {
	return "INSERT INTO " + t.Name + " (" + strings.Join(t.Columns, ", ") + ") " + source + " " + t.OnConflict
}
