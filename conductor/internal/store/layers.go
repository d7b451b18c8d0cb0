package store

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// The layers' tables. The layers hold their queries; the store copies and purges them.
var (
	StartedRuns       = scoped("started_runs", "correlation_id", "parent_id, state, ordinal, ready, priority, deadline_at, record")
	RunValues         = scoped("run_values", "correlation_id, name", "value")
	RunDependencies   = scoped("run_dependencies", "dependency_id, correlation_id", "")
	RunSlots          = upsert("run_slots", "workspace", "workspace, cap, active, queued")
	Alarms            = scoped("alarms", "kind, subject", "due_at")
	WebhookDeliveries = scoped("webhook_deliveries", "delivery_id", "correlation_id, ordinal, record")
	WebhookAttempts   = scoped("webhook_attempts", "delivery_id, attempt", "record")
	Operations        = scoped("operations", "operation_id", "record")
	OperationWorkers  = scoped("operation_workers", "operation_id, worker_id", "")
	WorkerCalls       = scoped("worker_calls", "worker_id, correlation_id", "")

	WorkflowDefinitions = scoped("workflow_definitions", "kind, name", "record")
	WorkflowVersions    = &backend.Table{Name: "workflow_versions", Columns: split("workspace, name, version, record")}
	WorkflowExecutions  = scoped("workflow_executions", "correlation_id", "record")
	WorkflowSteps       = &backend.Table{Name: "workflow_steps", Columns: split("workspace, correlation_id, number, record")}
	AgentTasks          = scoped("agent_tasks", "task_id", "queue, processor, message_id, available_at, ordinal, record")
	HumanAwaits         = scoped("human_awaits", "await_id", "is_open, principal, ordinal, record")
	TriggerCursors      = upsert("trigger_cursors", "workspace", "workspace, seq, ordinal")

	layerTables = []*backend.Table{
		StartedRuns, RunValues, RunDependencies, RunSlots, Alarms, WebhookDeliveries, WebhookAttempts, Operations, OperationWorkers, WorkerCalls,
		WorkflowDefinitions, WorkflowVersions, WorkflowExecutions, WorkflowSteps, AgentTasks, HumanAwaits, TriggerCursors,
	}
)

func scoped(name, key, rest string) *backend.Table {
	if key = "workspace, " + key; rest == "" {
		return &backend.Table{Name: name, Columns: split(key), OnConflict: "ON CONFLICT DO NOTHING"}
	}
	return upsert(name, key, key+", "+rest)
}

// deferring sends writes along with the next query or the commit, which saves their round trips.
type deferring struct {
	backend.Tx
	pending []backend.Statement
}

func (d *deferring) flush(statements []backend.Statement) []backend.Statement {
	if len(d.pending) > 0 {
		statements, d.pending = append(d.pending, statements...), nil
	}
	return statements
}

func (d *deferring) Run(ctx context.Context, statements ...backend.Statement) error {
	return d.Tx.Run(ctx, d.flush(statements)...)
}

func (d *deferring) Commit(ctx context.Context, statements ...backend.Statement) error {
	return d.Tx.Commit(ctx, d.flush(statements)...)
}

// Defer adds a layer's write to the transaction. Later queries see it.
func (t *Tx) Defer(statement backend.Statement) {
	writes := t.tx.(*deferring)
	writes.pending = append(writes.pending, statement)
}

// Run runs a layer's query.
func (v *View) Run(ctx context.Context, statement backend.Statement) error {
	return v.tx.Run(ctx, statement)
}

// Alarm is something that needs attention.
type Alarm struct {
	Workspace, Kind, Subject string
	DueAt                    model.Micros
}

// NextAlarms returns the first few of each kind that are due by a time from now, with the store's time.
func (s *Store) NextAlarms(ctx context.Context, kinds []string, within model.Micros, each int) (found []Alarm, now model.Micros, err error) {
	tx, err := s.Snapshot(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer tx.End()
	if err := tx.Run(ctx); err != nil {
		return nil, 0, err
	}
	now = s.now(tx)
	queries := make([]backend.Statement, len(kinds))
	for i, kind := range kinds {
		queries[i] = collect(&found, func(row backend.Row) (a Alarm, err error) {
			err = row.Scan(&a.Workspace, &a.Kind, &a.Subject, (*int64)(&a.DueAt))
			return a, err
		}, "SELECT workspace, kind, subject, due_at FROM alarms WHERE kind = $1 AND due_at <= $2 ORDER BY due_at LIMIT $3", kind, int64(now+within), int64(each))
	}
	err = tx.Run(ctx, queries...)
	return found, now, err
}

// TriggersBehind names the workspaces with events that graph triggers have yet to see.
func (s *Store) TriggersBehind(ctx context.Context) (names []string, err error) {
	err = s.Query(ctx, collect(&names, scanOne[string], "SELECT c.workspace FROM trigger_cursors c CROSS JOIN workspaces w WHERE w.name = c.workspace AND w.seq >= c.seq"))
	return names, err
}

const gatesByRun = "SELECT r.correlation_id, r.state, r.deadline_at FROM TEXTS($2) CROSS JOIN started_runs r WHERE r.workspace = $1 AND r.correlation_id = l.value"

func scanGate(row backend.Row) (*model.RunStatus, error) {
	gate := &model.RunStatus{}
	return gate, row.Scan(&gate.ID, &gate.State, (*int64)(&gate.DeadlineAt))
}

// RunTree returns a run and its descendants, level by level.
func (v *View) RunTree(ctx context.Context, correlationID string) ([]string, error) {
	tree := []string{correlationID}
	for from := 0; from < len(tree); {
		children, err := list(ctx, v, scanOne[string],
			"SELECT r.correlation_id FROM TEXTS($2) CROSS JOIN started_runs r WHERE r.workspace = $1 AND r.parent_id = l.value ORDER BY r.ordinal", jsonx.List(tree[from:]))
		if err != nil {
			return nil, err
		}
		from, tree = len(tree), slices.Concat(tree, children)
	}
	return tree, nil
}
