// Package store holds the SQL that reads and writes the graph, its journal and everything that is committed with them.
// Each query is written once and runs on every backend.
//
// Reads go through a [View] of one workspace, and writes through a [Tx], which holds the workspace's lock. The comments
// here call an entity's stored state at one seq its image.
package store

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Store is the SQL database, which is the only source of truth. Redis and Neo4j hold copies of parts of it.
type Store struct {
	backend.Backend
	// Skew, if set, is added to the database's clock. Tests use it to let a TTL expire without waiting.
	Skew func() time.Duration
}

func (s *Store) now(tx backend.Tx) model.Micros {
	if s.Skew != nil {
		return model.Micros(tx.Now()).Add(s.Skew())
	}
	return model.Micros(tx.Now())
}

// View reads one workspace inside one transaction.
type View struct {
	tx backend.Tx
	// Workspace is the workspace's row as the transaction found it, or a new row if there was none.
	Workspace model.Workspace
	// Exists is false for a workspace that nobody has written to.
	Exists bool
	// Now is the database's time at the start of the transaction.
	Now model.Micros
}

// Read calls read with a snapshot of a workspace.
func (s *Store) Read(ctx context.Context, workspace string, read func(*View) error) error {
	tx, err := s.Snapshot(ctx)
	if err != nil {
		return err
	}
	defer tx.End()
	view, err := s.open(ctx, tx, workspace)
	if err != nil {
		return err
	}
	return read(view)
}

// open reads the workspace's row, and runs any further statements in the same round trip.
func (s *Store) open(ctx context.Context, tx backend.Tx, name string, also ...backend.Statement) (*View, error) {
	var found []model.Workspace
	row := collect(&found, scanWorkspace, "SELECT "+workspaceColumns+" FROM workspaces WHERE name = $1", name)
	if err := tx.Run(ctx, append(also, row)...); err != nil {
		return nil, err
	}
	view := &View{tx: tx, Now: s.now(tx), Exists: len(found) > 0}
	view.Workspace = model.NewWorkspace(name, view.Now)
	if view.Exists {
		view.Workspace = found[0]
	}
	return view, nil
}

// collect returns a statement that scans each row of a query and appends it to into.
func collect[T any](into *[]T, scan func(backend.Row) (T, error), sql string, args ...any) backend.Statement {
	return backend.Statement{SQL: sql, Args: args, Each: func(row backend.Row) error {
		value, err := scan(row)
		*into = append(*into, value)
		return err
	}}
}

// list runs a query and returns its rows. It passes the workspace's name as $1, so args start at $2.
func list[T any](
	ctx context.Context, v *View, scan func(backend.Row) (T, error), sql string, args ...any,
) ([]T, error) {
	var found []T
	err := v.tx.Run(ctx, collect(&found, scan, sql, append([]any{v.Workspace.Name}, args...)...))
	return found, err
}

// first is like list, but returns only the first row, or the zero value if there is none.
func first[T any](
	ctx context.Context, v *View, scan func(backend.Row) (T, error), sql string, args ...any,
) (value T, err error) {
	found, err := list(ctx, v, scan, sql, args...)
	if len(found) > 0 {
		value = found[0]
	}
	return value, err
}

// scanOne scans a row that has a single column.
func scanOne[T any](row backend.Row) (value T, err error) {
	err = row.Scan(&value)
	return value, err
}

// encodeUnlessEmpty encodes a value as JSON, but returns "" for an empty object, which is what most rows hold.
func encodeUnlessEmpty(value any) string {
	if text := jsonx.Encode(value); text != "{}" {
		return text
	}
	return ""
}

// decodeUnlessEmpty is the reverse of encodeUnlessEmpty.
func decodeUnlessEmpty(text string, into any) error {
	if text == "" {
		return nil
	}
	return json.Unmarshal([]byte(text), into)
}

// bit converts a bool to the integer that is stored for it.
func bit(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

// micros converts a stored number of microseconds to a duration.
func micros(stored int64) time.Duration { return time.Duration(stored) * time.Microsecond }

func split(columns string) []string { return strings.Split(columns, ", ") }

// qualified prefixes each column with a table's alias.
func qualified(alias, columns string) string {
	return alias + "." + strings.ReplaceAll(columns, ", ", ", "+alias+".")
}

// upsert describes a table in which an inserted row replaces the row with the same key. columns must start with key.
func upsert(name, key, columns string) *backend.Table {
	var updates []string
	for _, column := range split(columns)[len(split(key)):] {
		updates = append(updates, column+" = excluded."+column)
	}
	onConflict := "ON CONFLICT (" + key + ") DO UPDATE SET " + strings.Join(updates, ", ")
	return &backend.Table{Name: name, Columns: split(columns), OnConflict: onConflict}
}
