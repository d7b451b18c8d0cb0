package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// These are the tables of the runs and workflows layers. The layers have their own queries, and the store needs to know
// the tables only to copy and purge them.
var (
	StartedRuns = workspaceScoped("started_runs", "correlation_id",
		"parent_id, state, ordinal, ready, priority, deadline_at, record")
	RunValues         = workspaceScoped("run_values", "correlation_id, name", "value")
	RunDependencies   = workspaceScoped("run_dependencies", "dependency_id, correlation_id", "")
	RunSlots          = upsert("run_slots", "workspace", "workspace, cap, active, queued")
	Alarms            = workspaceScoped("alarms", "kind, subject", "due_at")
	WebhookDeliveries = workspaceScoped("webhook_deliveries", "delivery_id", "correlation_id, ordinal, record")
	WebhookAttempts   = workspaceScoped("webhook_attempts", "delivery_id, attempt", "record")
	Operations        = workspaceScoped("operations", "operation_id", "record")
	OperationWorkers  = workspaceScoped("operation_workers", "operation_id, worker_id", "")
	WorkerCalls       = workspaceScoped("worker_calls", "worker_id, correlation_id", "")

	WorkflowDefinitions = workspaceScoped("workflow_definitions", "kind, name", "record")
	WorkflowVersions    = &backend.Table{Name: "workflow_versions", Columns: split("workspace, name, version, record")}
	WorkflowExecutions  = workspaceScoped("workflow_executions", "correlation_id", "record")
	WorkflowSteps       = &backend.Table{
		Name: "workflow_steps", Columns: split("workspace, correlation_id, number, record"),
	}
	AgentTasks = workspaceScoped("agent_tasks", "task_id",
		"queue, processor, message_id, available_at, ordinal, record")
	HumanAwaits    = workspaceScoped("human_awaits", "await_id", "is_open, principal, ordinal, record")
	TriggerCursors = upsert("trigger_cursors", "workspace", "workspace, seq, ordinal")

	layerTables = []*backend.Table{
		StartedRuns, RunValues, RunDependencies, RunSlots, Alarms, WebhookDeliveries, WebhookAttempts,
		Operations, OperationWorkers, WorkerCalls,
		WorkflowDefinitions, WorkflowVersions, WorkflowExecutions, WorkflowSteps,
		AgentTasks, HumanAwaits, TriggerCursors,
	}
)

// workspaceScoped describes a table whose key is the workspace followed by the columns in key. rest lists the other
// columns, which an insert overwrites if the row exists.
func workspaceScoped(name, key, rest string) *backend.Table {
	key = "workspace, " + key
	if rest == "" {
		return &backend.Table{Name: name, Columns: split(key), OnConflict: "ON CONFLICT DO NOTHING"}
	}
	return upsert(name, key, key+", "+rest)
}

// deferringTx holds writes back and sends them with the next query or the commit, which saves their round trips.
type deferringTx struct {
	backend.Tx
	pending []backend.Statement
}

// withPending puts the pending writes in front of statements, and clears them.
func (d *deferringTx) withPending(statements []backend.Statement) []backend.Statement {
	if len(d.pending) > 0 {
		statements, d.pending = append(d.pending, statements...), nil
	}
	return statements
}

func (d *deferringTx) Run(ctx context.Context, statements ...backend.Statement) error {
	return d.Tx.Run(ctx, d.withPending(statements)...)
}

func (d *deferringTx) Commit(ctx context.Context, statements ...backend.Statement) error {
	return d.Tx.Commit(ctx, d.withPending(statements)...)
}

// Defer adds a layer's write to the transaction without sending it yet. Later queries in the transaction see it.
func (t *Tx) Defer(statement backend.Statement) {
	writes := t.tx.(*deferringTx)
	writes.pending = append(writes.pending, statement)
}

// Run runs a layer's query.
func (v *View) Run(ctx context.Context, statement backend.Statement) error {
	return v.tx.Run(ctx, statement)
}

// Alarm schedules a layer's handler for Kind to run for Subject at DueAt.
type Alarm struct {
	Workspace, Kind, Subject string
	DueAt                    model.Micros
}

// NextAlarms returns, for each kind, up to limit of the earliest alarms that are due now or within the given time. It
// covers all workspaces, and also returns the store's current time.
func (s *Store) NextAlarms(
	ctx context.Context, kinds []string, within model.Micros, limit int,
) (found []Alarm, now model.Micros, err error) {
	tx, err := s.Snapshot(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer tx.End()
	if err := tx.Run(ctx); err != nil { // the transaction's time is known only after its first Run
		return nil, 0, err
	}
	now = s.now(tx)
	const sql = "SELECT workspace, kind, subject, due_at FROM alarms " +
		"WHERE kind = $1 AND due_at <= $2 ORDER BY due_at LIMIT $3"
	queries := make([]backend.Statement, len(kinds))
	for i, kind := range kinds {
		queries[i] = collect(&found, func(row backend.Row) (a Alarm, err error) {
			err = row.Scan(&a.Workspace, &a.Kind, &a.Subject, (*int64)(&a.DueAt))
			return a, err
		}, sql, kind, int64(now+within), int64(limit))
	}
	err = tx.Run(ctx, queries...)
	return found, now, err
}

// TriggersBehind names the workspaces that have events which their workflows' graph triggers have not processed yet.
func (s *Store) TriggersBehind(ctx context.Context) (names []string, err error) {
	err = s.Query(ctx, collect(&names, scanOne[string], "SELECT c.workspace FROM trigger_cursors c "+
		"CROSS JOIN workspaces w WHERE w.name = c.workspace AND w.seq >= c.seq"))
	return names, err
}

const runStatusesByID = "SELECT r.correlation_id, r.state, r.deadline_at FROM TEXTS($2) CROSS JOIN started_runs r " +
	"WHERE r.workspace = $1 AND r.correlation_id = l.value"

func scanRunStatus(row backend.Row) (*model.RunStatus, error) {
	status := &model.RunStatus{}
	return status, row.Scan(&status.ID, &status.State, (*int64)(&status.DeadlineAt))
}

// RunTree returns the correlation ids of a run and of all its descendants, level by level.
func (v *View) RunTree(ctx context.Context, correlationID string) ([]string, error) {
	const sql = "SELECT r.correlation_id FROM TEXTS($2) CROSS JOIN started_runs r " +
		"WHERE r.workspace = $1 AND r.parent_id = l.value ORDER BY r.ordinal"
	var tree []string
	level := []string{correlationID}
	for len(level) > 0 {
		tree = append(tree, level...)
		children, err := list(ctx, v, scanOne[string], sql, jsonx.List(level))
		if err != nil {
			return nil, err
		}
		level = children
	}
	return tree, nil
}
