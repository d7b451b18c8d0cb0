-- +goose Up
-- runs_rev rises with every change to a run or a workflow. While it is 0, no write needs a run's state.
ALTER TABLE workspaces ADD COLUMN runs_rev INTEGER NOT NULL DEFAULT 0;

-- In these tables, record is the whole as JSON, and the other columns repeat what is searched by.

-- Runs that have a life cycle. ready marks a queued one that lacks only a slot.
CREATE TABLE started_runs (
    workspace      TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    parent_id      TEXT NOT NULL,
    state          TEXT NOT NULL,
    ordinal        INTEGER NOT NULL,
    ready          INTEGER NOT NULL,
    priority       INTEGER NOT NULL,
    deadline_at    INTEGER NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id)
);
CREATE INDEX started_runs_order ON started_runs (workspace, ordinal);
CREATE INDEX started_runs_parent ON started_runs (workspace, parent_id, ordinal);
CREATE INDEX started_runs_state ON started_runs (workspace, state, ordinal);
CREATE INDEX started_runs_parent_state ON started_runs (workspace, parent_id, state, ordinal);
CREATE INDEX started_runs_queue ON started_runs (workspace, ready DESC, priority DESC, ordinal) WHERE state = 'queued';

-- A run's input and output.
CREATE TABLE run_values (
    workspace      TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    name           TEXT NOT NULL,
    value          TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id, name)
);

CREATE TABLE run_dependencies (
    workspace      TEXT NOT NULL,
    dependency_id  TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    PRIMARY KEY (workspace, dependency_id, correlation_id)
);

-- cap is 0 for none. active counts root runs that hold a slot.
CREATE TABLE run_slots (
    workspace TEXT NOT NULL PRIMARY KEY,
    cap       INTEGER NOT NULL,
    active    INTEGER NOT NULL,
    queued    INTEGER NOT NULL
);

-- When something next needs attention. Any process that knows the kind sees to it.
CREATE TABLE alarms (
    workspace TEXT NOT NULL,
    kind      TEXT NOT NULL,
    subject   TEXT NOT NULL,
    due_at    INTEGER NOT NULL,
    PRIMARY KEY (workspace, kind, subject)
);
CREATE INDEX alarms_due ON alarms (kind, due_at);

CREATE TABLE webhook_deliveries (
    workspace      TEXT NOT NULL,
    delivery_id    TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    ordinal        INTEGER NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, delivery_id)
);
CREATE INDEX webhook_deliveries_run ON webhook_deliveries (workspace, correlation_id, ordinal);

CREATE TABLE webhook_attempts (
    workspace   TEXT NOT NULL,
    delivery_id TEXT NOT NULL,
    attempt     INTEGER NOT NULL,
    record      TEXT NOT NULL,
    PRIMARY KEY (workspace, delivery_id, attempt)
);

-- What remote workers have registered, who serves it now, and the calls that each worker has.
CREATE TABLE operations (
    workspace    TEXT NOT NULL,
    operation_id TEXT NOT NULL,
    record       TEXT NOT NULL,
    PRIMARY KEY (workspace, operation_id)
);

CREATE TABLE operation_workers (
    workspace    TEXT NOT NULL,
    operation_id TEXT NOT NULL,
    worker_id    TEXT NOT NULL,
    PRIMARY KEY (workspace, operation_id, worker_id)
);
CREATE INDEX operation_workers_worker ON operation_workers (workspace, worker_id);

CREATE TABLE worker_calls (
    workspace      TEXT NOT NULL,
    worker_id      TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    PRIMARY KEY (workspace, worker_id, correlation_id)
);
