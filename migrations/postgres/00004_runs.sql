-- +goose Up
-- runs_rev rises with every change to a run or a workflow. While it is 0, no write needs a run's state.
ALTER TABLE workspaces ADD COLUMN runs_rev BIGINT NOT NULL DEFAULT 0;

-- In these tables, record is the whole as JSON, and the other columns repeat what is searched by.

-- Runs that have a life cycle. ready marks a queued one that lacks only a slot.
CREATE TABLE started_runs (
    workspace      TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    parent_id      TEXT COLLATE "C" NOT NULL,
    state          TEXT COLLATE "C" NOT NULL,
    ordinal        BIGINT NOT NULL,
    ready          BIGINT NOT NULL,
    priority       BIGINT NOT NULL,
    deadline_at    BIGINT NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id)
);
CREATE INDEX started_runs_order ON started_runs (workspace, ordinal);
CREATE INDEX started_runs_parent ON started_runs (workspace, parent_id, ordinal);
CREATE INDEX started_runs_state ON started_runs (workspace, state, ordinal);
CREATE INDEX started_runs_parent_state ON started_runs (workspace, parent_id, state, ordinal);
CREATE INDEX started_runs_queue ON started_runs (workspace, ready DESC, priority DESC, ordinal) WHERE (state = 'queued')::int <> 0;

-- A run's input and output.
CREATE TABLE run_values (
    workspace      TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    name           TEXT COLLATE "C" NOT NULL,
    value          TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id, name)
);

CREATE TABLE run_dependencies (
    workspace      TEXT COLLATE "C" NOT NULL,
    dependency_id  TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (workspace, dependency_id, correlation_id)
);

-- cap is 0 for none. active counts root runs that hold a slot.
CREATE TABLE run_slots (
    workspace TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    cap       BIGINT NOT NULL,
    active    BIGINT NOT NULL,
    queued    BIGINT NOT NULL
);

-- When something next needs attention. Any process that knows the kind sees to it.
CREATE TABLE alarms (
    workspace TEXT COLLATE "C" NOT NULL,
    kind      TEXT COLLATE "C" NOT NULL,
    subject   TEXT COLLATE "C" NOT NULL,
    due_at    BIGINT NOT NULL,
    PRIMARY KEY (workspace, kind, subject)
);
CREATE INDEX alarms_due ON alarms (kind, due_at);

CREATE TABLE webhook_deliveries (
    workspace      TEXT COLLATE "C" NOT NULL,
    delivery_id    TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    ordinal        BIGINT NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, delivery_id)
);
CREATE INDEX webhook_deliveries_run ON webhook_deliveries (workspace, correlation_id, ordinal);

CREATE TABLE webhook_attempts (
    workspace   TEXT COLLATE "C" NOT NULL,
    delivery_id TEXT COLLATE "C" NOT NULL,
    attempt     BIGINT NOT NULL,
    record      TEXT NOT NULL,
    PRIMARY KEY (workspace, delivery_id, attempt)
);

-- What remote workers have registered, who serves it now, and the calls that each worker has.
CREATE TABLE operations (
    workspace    TEXT COLLATE "C" NOT NULL,
    operation_id TEXT COLLATE "C" NOT NULL,
    record       TEXT NOT NULL,
    PRIMARY KEY (workspace, operation_id)
);

CREATE TABLE operation_workers (
    workspace    TEXT COLLATE "C" NOT NULL,
    operation_id TEXT COLLATE "C" NOT NULL,
    worker_id    TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (workspace, operation_id, worker_id)
);
CREATE INDEX operation_workers_worker ON operation_workers (workspace, worker_id);

CREATE TABLE worker_calls (
    workspace      TEXT COLLATE "C" NOT NULL,
    worker_id      TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (workspace, worker_id, correlation_id)
);

-- Many rows share a kind, a state or a parent, however few there were at the last ANALYZE.
ALTER TABLE alarms ALTER kind SET (n_distinct = 1), ALTER subject SET (n_distinct = -1);
ALTER TABLE started_runs ALTER state SET (n_distinct = 6), ALTER parent_id SET (n_distinct = 10);

-- The planner must never think that naming the workspace alone narrows a search, or that a table is empty.
-- +goose StatementBegin
DO $$
DECLARE
    scoped REGCLASS;
BEGIN
    FOREACH scoped IN ARRAY ARRAY['started_runs', 'run_values', 'run_dependencies', 'run_slots', 'alarms', 'webhook_deliveries',
        'webhook_attempts', 'operations', 'operation_workers', 'worker_calls']::regclass[] LOOP
        EXECUTE format('ALTER TABLE %s ALTER workspace SET (n_distinct = 1)', scoped);
        EXECUTE format('INSERT INTO %1$s VALUES (%2$s); ANALYZE %1$s', scoped,
            (SELECT string_agg('0', ', ') FROM pg_attribute WHERE attrelid = scoped AND attnum > 0));
        BEGIN
            EXECUTE format('TRUNCATE %s', scoped);
        EXCEPTION WHEN OTHERS THEN RAISE;
        END;
    END LOOP;
END $$;
-- +goose StatementEnd
