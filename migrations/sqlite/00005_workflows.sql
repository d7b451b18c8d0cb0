-- +goose Up
-- In these tables, record is the whole as JSON, and the other columns repeat what is searched by.

-- What a workspace has named: workflows, drafts, roles, events, parameter types, blueprints, flows and their queues.
CREATE TABLE workflow_definitions (
    workspace TEXT NOT NULL,
    kind      TEXT NOT NULL,
    name      TEXT NOT NULL,
    record    TEXT NOT NULL,
    PRIMARY KEY (workspace, kind, name)
);

-- A row never changes.
CREATE TABLE workflow_versions (
    workspace TEXT NOT NULL,
    name      TEXT NOT NULL,
    version   INTEGER NOT NULL,
    record    TEXT NOT NULL,
    PRIMARY KEY (workspace, name, version)
);

-- Where each workflow's run stands, and the steps that it has ended.
CREATE TABLE workflow_executions (
    workspace      TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id)
);

CREATE TABLE workflow_steps (
    workspace      TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    number         INTEGER NOT NULL,
    record         TEXT NOT NULL,
    PRIMARY KEY (workspace, correlation_id, number)
);

-- A lease moves available_at on. A closed task has no queue, and stays a day to answer resends.
CREATE TABLE agent_tasks (
    workspace    TEXT NOT NULL,
    task_id      TEXT NOT NULL,
    queue        TEXT NOT NULL,
    processor    TEXT NOT NULL,
    message_id   TEXT NOT NULL,
    available_at INTEGER NOT NULL,
    ordinal      INTEGER NOT NULL,
    record       TEXT NOT NULL,
    PRIMARY KEY (workspace, task_id)
);
CREATE INDEX agent_tasks_queue ON agent_tasks (workspace, queue, available_at, ordinal);
CREATE INDEX agent_tasks_processor ON agent_tasks (workspace, queue, processor, available_at, ordinal);
CREATE INDEX agent_tasks_message ON agent_tasks (workspace, message_id);

-- principal is KIND:REF while the await is open, and empty after.
CREATE TABLE human_awaits (
    workspace TEXT NOT NULL,
    await_id  TEXT NOT NULL,
    is_open   INTEGER NOT NULL,
    principal TEXT NOT NULL,
    ordinal   INTEGER NOT NULL,
    record    TEXT NOT NULL,
    PRIMARY KEY (workspace, await_id)
);
CREATE INDEX human_awaits_open ON human_awaits (workspace, is_open, ordinal);
CREATE INDEX human_awaits_principal ON human_awaits (workspace, principal, ordinal);

-- The next history record that graph triggers must see. There is a row only while a workflow has one.
CREATE TABLE trigger_cursors (
    workspace TEXT NOT NULL PRIMARY KEY,
    seq       INTEGER NOT NULL,
    ordinal   INTEGER NOT NULL
);
