-- +goose Up
-- In these tables, record is the whole as JSON, and the other columns repeat what is searched by.

-- What a workspace has named: workflows, drafts, roles, events, parameter types, blueprints, flows and their queues.
CREATE TABLE workflow_definitions (
    workspace TEXT COLLATE "C" NOT NULL,
    kind      TEXT COLLATE "C" NOT NULL,
    name      TEXT COLLATE "C" NOT NULL,
    record    TEXT NOT NULL,
    PRIMARY KEY (workspace, kind, name)
);

-- A row never changes.
CREATE TABLE workflow_versions (
    workspace TEXT COLLATE "C" NOT NULL,
    name      TEXT COLLATE "C" NOT NULL,
    version   BIGINT NOT NULL,
    record    TEXT NOT NULL,
    PRIMARY KEY (workspace, name, version)
);

-- Where each workflow's run stands, and the steps that it has ended.
CREATE TABLE workflow_executions (
    workspace      TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id)
);

CREATE TABLE workflow_steps (
    workspace      TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    number         BIGINT NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id, number)
);

-- A lease moves available_at on. A closed task has no queue, and stays a day to answer resends.
CREATE TABLE agent_tasks (
    workspace    TEXT COLLATE "C" NOT NULL,
    task_id      TEXT COLLATE "C" NOT NULL,
    queue        TEXT COLLATE "C" NOT NULL,
    processor    TEXT COLLATE "C" NOT NULL,
    message_id   TEXT COLLATE "C" NOT NULL,
    available_at BIGINT NOT NULL,
    ordinal      BIGINT NOT NULL,
    record       TEXT NOT NULL,
    PRIMARY KEY (workspace, task_id)
);
CREATE INDEX agent_tasks_queue ON agent_tasks (workspace, queue, available_at, ordinal);
CREATE INDEX agent_tasks_processor ON agent_tasks (workspace, queue, processor, available_at, ordinal);
CREATE INDEX agent_tasks_message ON agent_tasks (workspace, message_id);

-- principal is KIND:REF while the await is open, and empty after.
CREATE TABLE human_awaits (
    workspace TEXT COLLATE "C" NOT NULL,
    await_id  TEXT COLLATE "C" NOT NULL,
    is_open   BIGINT NOT NULL,
    principal TEXT COLLATE "C" NOT NULL,
    ordinal   BIGINT NOT NULL,
    record    TEXT NOT NULL,
    PRIMARY KEY (workspace, await_id)
);
CREATE INDEX human_awaits_open ON human_awaits (workspace, is_open, ordinal);
CREATE INDEX human_awaits_principal ON human_awaits (workspace, principal, ordinal);

-- The next history record that graph triggers must see. There is a row only while a workflow has one.
CREATE TABLE trigger_cursors (
    workspace TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    seq       BIGINT NOT NULL,
    ordinal   BIGINT NOT NULL
);

-- Many rows share a kind or a queue, however few there were at the last ANALYZE.
ALTER TABLE workflow_definitions ALTER kind SET (n_distinct = 1), ALTER name SET (n_distinct = -1);
ALTER TABLE agent_tasks ALTER queue SET (n_distinct = 10), ALTER processor SET (n_distinct = 10), ALTER message_id SET (n_distinct = -1);

-- The planner must never think that naming the workspace alone narrows a search, or that a table is empty.
-- +goose StatementBegin
DO $$
DECLARE
    scoped REGCLASS;
BEGIN
    FOREACH scoped IN ARRAY ARRAY['workflow_definitions', 'workflow_versions', 'workflow_executions', 'workflow_steps', 'agent_tasks',
        'human_awaits', 'trigger_cursors']::regclass[] LOOP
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
