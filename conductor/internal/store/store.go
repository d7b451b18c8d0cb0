// Package store holds the queries, each written once for every backend.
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

// Store is the truth: the graph, its journal and everything decided with them.
type Store struct {
	backend.Backend
	// Skew, if set, moves the clock. Tests use it to pass a TTL without waiting.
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
	// Workspace is the row as the transaction found it, or a new one.
	Workspace model.Workspace
	// Exists is false for a workspace that nobody has written to.
	Exists bool
	Now    model.Micros
}

// Read runs read on a snapshot of a workspace.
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

func (s *Store) open(ctx context.Context, tx backend.Tx, name string, also ...backend.Statement) (*View, error) {
	var found []model.Workspace
	row := collect(&found, scanWorkspace, "SELECT "+workspaceColumns+" FROM workspaces WHERE name = $1", name)
	if err := tx.Run(ctx, append(also, row)...); err != nil {
		return nil, err
	}
	view := &View{tx: tx, Now: s.now(tx), Exists: len(found) > 0}
	if view.Workspace = model.NewWorkspace(name, view.Now); view.Exists {
		view.Workspace = found[0]
	}
	return view, nil
}

// collect is a query that appends each row to a list.
func collect[T any](into *[]T, scan func(backend.Row) (T, error), sql string, args ...any) backend.Statement {
	return backend.Statement{SQL: sql, Args: args, Each: func(row backend.Row) error {
		value, err := scan(row)
		*into = append(*into, value)
		return err
	}}
}

// list runs a query whose first parameter is the workspace.
func list[T any](ctx context.Context, v *View, scan func(backend.Row) (T, error), sql string, args ...any) ([]T, error) {
	var found []T
	err := v.tx.Run(ctx, collect(&found, scan, sql, append([]any{v.Workspace.Name}, args...)...))
	return found, err
}

// first is list for at most one row; it gives the zero value for none.
func first[T any](ctx context.Context, v *View, scan func(backend.Row) (T, error), sql string, args ...any) (value T, err error) {
	found, err := list(ctx, v, scan, sql, args...)
	if len(found) > 0 {
		value = found[0]
	}
	return value, err
}

func scanOne[T any](row backend.Row) (value T, err error) {
	err = row.Scan(&value)
	return value, err
}

// encodeUnlessEmpty and decodeUnlessEmpty keep an empty object as "", which is most rows.
func encodeUnlessEmpty(value any) string {
	if text := jsonx.Encode(value); text != "{}" {
		return text
	}
	return ""
}

func decodeUnlessEmpty(text string, into any) error {
	if text == "" {
		return nil
	}
	return json.Unmarshal([]byte(text), into)
}

func bit(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

// micros converts a stored duration.
func micros(stored int64) time.Duration { return time.Duration(stored) * time.Microsecond }

func split(columns string) []string { return strings.Split(columns, ", ") }

// qualified prefixes each column with a table's alias.
func qualified(alias, columns string) string {
	return alias + "." + strings.ReplaceAll(columns, ", ", ", "+alias+".")
}

// upsert describes a table whose rows replace those with the same key.
func upsert(name, key, columns string) *backend.Table {
	var updates []string
	for _, column := range split(columns)[len(split(key)):] {
		updates = append(updates, column+" = excluded."+column)
	}
	return &backend.Table{Name: name, Columns: split(columns), OnConflict: "ON CONFLICT (" + key + ") DO UPDATE SET " + strings.Join(updates, ", ")}
}
