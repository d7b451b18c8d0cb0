package store

import (
	"context"
	"encoding/json"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const workspaceColumns = "name, seq, claims_rev, freed_rev, commands_rev, types_rev, require_versions, " +
	"idempotency_ttl, created_at, last_event_at, ordinal, nodes, edges, queued, dead_letters, due_at, " +
	"compacted_seq, retain, runs_rev, sketch"

var workspaceTable = upsert("workspaces", "name", workspaceColumns)

func workspaceRow(w model.Workspace) []any {
	return []any{
		w.Name, w.Seq, w.Claims, w.Freed, w.Commands, w.Types, bit(w.RequireVersions),
		w.IdempotencyTTL.Microseconds(), int64(w.CreatedAt), int64(w.LastEventAt), w.Ordinal,
		w.Nodes, w.Edges, w.Queued, w.DeadLetters, int64(w.DueAt),
		w.CompactedSeq, w.Retain.Microseconds(), w.Runs, w.Sketch,
	}
}

func scanWorkspace(row backend.Row) (w model.Workspace, err error) {
	var requireVersions, ttl, retain int64
	err = row.Scan(&w.Name, &w.Seq, &w.Claims, &w.Freed, &w.Commands, &w.Types, &requireVersions, &ttl,
		(*int64)(&w.CreatedAt), (*int64)(&w.LastEventAt), &w.Ordinal,
		&w.Nodes, &w.Edges, &w.Queued, &w.DeadLetters, (*int64)(&w.DueAt),
		&w.CompactedSeq, &retain, &w.Runs, &w.Sketch)
	w.RequireVersions, w.IdempotencyTTL, w.Retain = requireVersions != 0, micros(ttl), micros(retain)
	return w, err
}

// Workspaces lists every workspace in order of name.
func (s *Store) Workspaces(ctx context.Context) (found []model.Workspace, err error) {
	err = s.Query(ctx, collect(&found, scanWorkspace, "SELECT "+workspaceColumns+" FROM workspaces ORDER BY name"))
	return found, err
}

// Poll returns the named workspaces, and every workspace that has a sweep scheduled. It also returns the store's time.
func (s *Store) Poll(ctx context.Context, names []string) (found []model.Workspace, now model.Micros, err error) {
	tx, err := s.Snapshot(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer tx.End()
	const sql = "SELECT " + workspaceColumns +
		" FROM workspaces WHERE due_at <> 0 OR name IN (SELECT l.value FROM TEXTS($1))"
	err = tx.Run(ctx, collect(&found, scanWorkspace, sql, jsonx.List(names)))
	return found, s.now(tx), err
}

var typeTable = upsert("entity_types", "workspace, folded_name",
	"workspace, folded_name, name, key_property, defined_by, defined_at, json_schema")

// CustomTypes lists the types that the workspace's users defined.
func (v *View) CustomTypes(ctx context.Context) ([]model.CustomType, error) {
	return list(ctx, v, func(row backend.Row) (t model.CustomType, err error) {
		var schema string
		err = row.Scan(&t.Name, &t.Key, &t.DefinedBy, (*int64)(&t.DefinedAt), &schema)
		if schema != "" {
			t.Schema = json.RawMessage(schema)
		}
		return t, err
	}, "SELECT name, key_property, defined_by, defined_at, json_schema FROM entity_types WHERE workspace = $1")
}
