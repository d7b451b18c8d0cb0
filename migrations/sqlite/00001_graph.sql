-- +goose Up
-- Times are microseconds since 1970. JSON is kept as text, exactly as it was admitted.
-- Large columns come last, so that reading the others does not walk overflow pages.

CREATE TABLE workspaces (
    name             TEXT NOT NULL PRIMARY KEY,
    seq              INTEGER NOT NULL,
    claims_rev       INTEGER NOT NULL,
    freed_rev        INTEGER NOT NULL,
    commands_rev     INTEGER NOT NULL,
    types_rev        INTEGER NOT NULL,
    require_versions INTEGER NOT NULL,
    idempotency_ttl  INTEGER NOT NULL,
    created_at       INTEGER NOT NULL,
    last_event_at    INTEGER NOT NULL,
    ordinal          INTEGER NOT NULL,
    nodes            INTEGER NOT NULL,
    edges            INTEGER NOT NULL,
    queued           INTEGER NOT NULL,
    dead_letters     INTEGER NOT NULL,
    due_at           INTEGER NOT NULL
) WITHOUT ROWID;

-- The current graph, with a tombstone for each deleted id.
CREATE TABLE graph_entities (
    workspace   TEXT NOT NULL,
    id          TEXT NOT NULL,
    kind        TEXT NOT NULL,
    type        TEXT NOT NULL,
    source_id   TEXT NOT NULL,
    target_id   TEXT NOT NULL,
    natural_key TEXT NOT NULL,
    version     INTEGER NOT NULL,
    deleted     INTEGER NOT NULL,
    created_seq INTEGER NOT NULL,
    updated_seq INTEGER NOT NULL,
    created_at  INTEGER NOT NULL,
    updated_at  INTEGER NOT NULL,
    merge_floor INTEGER NOT NULL,
    stamps      TEXT NOT NULL,
    properties  TEXT NOT NULL,
    PRIMARY KEY (workspace, id)
);
CREATE INDEX graph_entities_source ON graph_entities (workspace, source_id, target_id) WHERE kind = 'edge' AND deleted = 0;
CREATE INDEX graph_entities_target ON graph_entities (workspace, target_id) WHERE kind = 'edge' AND deleted = 0;
CREATE INDEX graph_entities_key ON graph_entities (workspace, natural_key) WHERE natural_key <> '';
CREATE INDEX graph_entities_type ON graph_entities (workspace, type, id) WHERE kind = 'node';

CREATE TABLE graph_events (
    workspace      TEXT NOT NULL,
    seq            INTEGER NOT NULL,
    event_id       TEXT NOT NULL,
    event_type     TEXT NOT NULL,
    command_id     TEXT NOT NULL,
    command_type   TEXT NOT NULL,
    agent_id       TEXT NOT NULL,
    agent_role     TEXT NOT NULL,
    owner_id       TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    causation_id   TEXT NOT NULL,
    committed_at   INTEGER NOT NULL,
    reverted_by    TEXT NOT NULL,
    digest         TEXT NOT NULL,
    flips          TEXT NOT NULL,
    PRIMARY KEY (workspace, seq)
) WITHOUT ROWID;
CREATE INDEX graph_events_run ON graph_events (workspace, correlation_id, seq);
CREATE INDEX graph_events_agent ON graph_events (workspace, agent_id, seq);
CREATE INDEX graph_events_time ON graph_events (workspace, committed_at, seq);

-- One row for each entity of each event: what was done, and the image that it left.
CREATE TABLE graph_history (
    workspace       TEXT NOT NULL,
    seq             INTEGER NOT NULL,
    ordinal         INTEGER NOT NULL,
    op              TEXT NOT NULL,
    verb            TEXT NOT NULL,
    unlinked_source TEXT NOT NULL,
    unlinked_target TEXT NOT NULL,
    id              TEXT NOT NULL,
    kind            TEXT NOT NULL,
    type            TEXT NOT NULL,
    source_id       TEXT NOT NULL,
    target_id       TEXT NOT NULL,
    natural_key     TEXT NOT NULL,
    version         INTEGER NOT NULL,
    deleted         INTEGER NOT NULL,
    created_seq     INTEGER NOT NULL,
    updated_seq     INTEGER NOT NULL,
    created_at      INTEGER NOT NULL,
    updated_at      INTEGER NOT NULL,
    merge_floor     INTEGER NOT NULL,
    stamps          TEXT NOT NULL,
    action          TEXT NOT NULL,
    properties      TEXT NOT NULL,
    PRIMARY KEY (workspace, seq, ordinal)
);
CREATE INDEX graph_history_entity ON graph_history (workspace, id, seq);
CREATE INDEX graph_history_source ON graph_history (workspace, unlinked_source, seq) WHERE unlinked_source <> '';
CREATE INDEX graph_history_target ON graph_history (workspace, unlinked_target, seq) WHERE unlinked_target <> '';
CREATE INDEX graph_history_key ON graph_history (workspace, natural_key, seq) WHERE natural_key <> '';

-- Totals for each correlation id.
CREATE TABLE graph_runs (
    workspace      TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    agent_id       TEXT NOT NULL,
    first_seq      INTEGER NOT NULL,
    last_seq       INTEGER NOT NULL,
    started_at     INTEGER NOT NULL,
    last_at        INTEGER NOT NULL,
    events         INTEGER NOT NULL,
    changes        INTEGER NOT NULL,
    reverted       INTEGER NOT NULL,
    PRIMARY KEY (workspace, correlation_id)
) WITHOUT ROWID;
CREATE INDEX graph_runs_recent ON graph_runs (workspace, last_seq);

CREATE TABLE idempotency_receipts (
    workspace       TEXT NOT NULL,
    agent_id        TEXT NOT NULL,
    idempotency_key TEXT NOT NULL,
    fingerprint     TEXT NOT NULL,
    expires_at      INTEGER NOT NULL,
    reply           TEXT NOT NULL,
    PRIMARY KEY (workspace, agent_id, idempotency_key)
);
CREATE INDEX idempotency_receipts_expiry ON idempotency_receipts (workspace, expires_at);

CREATE TABLE region_claims (
    workspace      TEXT NOT NULL,
    claim_id       TEXT NOT NULL,
    state          TEXT NOT NULL,
    ordinal        INTEGER NOT NULL,
    agent_id       TEXT NOT NULL,
    correlation_id TEXT NOT NULL,
    ttl            INTEGER NOT NULL,
    expires_at     INTEGER NOT NULL,
    ended_by       TEXT NOT NULL,
    blocking       INTEGER NOT NULL,
    purpose        TEXT NOT NULL,
    region         TEXT NOT NULL,
    PRIMARY KEY (workspace, claim_id)
);
CREATE INDEX region_claims_state ON region_claims (workspace, state, expires_at);

-- Commands that outlive their call: queued or dead-lettered, now or once.
CREATE TABLE stored_commands (
    workspace       TEXT NOT NULL,
    command_id      TEXT NOT NULL,
    state           TEXT NOT NULL,
    ordinal         INTEGER NOT NULL,
    priority        INTEGER NOT NULL,
    correlation_id  TEXT NOT NULL,
    stored_at       INTEGER NOT NULL,
    expires_at      INTEGER NOT NULL,
    wake_at         INTEGER NOT NULL,
    blocked_by      TEXT NOT NULL,
    attempts        INTEGER NOT NULL,
    sender          TEXT NOT NULL,
    reply           TEXT NOT NULL,
    body            TEXT NOT NULL,
    PRIMARY KEY (workspace, command_id)
);
CREATE INDEX stored_commands_queue ON stored_commands (workspace, priority DESC, ordinal, wake_at, blocked_by) WHERE state = 'queued';
CREATE INDEX stored_commands_wake ON stored_commands (workspace, wake_at) WHERE state = 'queued';

-- Why each stored command in the state dead_lettered is there.
CREATE TABLE dead_letter_commands (
    workspace       TEXT NOT NULL,
    command_id      TEXT NOT NULL,
    ordinal         INTEGER NOT NULL,
    failure_reason  TEXT NOT NULL,
    failure_message TEXT NOT NULL,
    failed_at       INTEGER NOT NULL,
    PRIMARY KEY (workspace, command_id)
);
CREATE INDEX dead_letter_commands_order ON dead_letter_commands (workspace, ordinal);

CREATE TABLE entity_types (
    workspace    TEXT NOT NULL,
    folded_name  TEXT NOT NULL,
    name         TEXT NOT NULL,
    key_property TEXT NOT NULL,
    defined_by   TEXT NOT NULL,
    defined_at   INTEGER NOT NULL,
    json_schema  TEXT NOT NULL,
    PRIMARY KEY (workspace, folded_name)
);

CREATE TABLE agents (
    name         TEXT NOT NULL PRIMARY KEY,
    token_hash   TEXT NOT NULL UNIQUE,
    role         TEXT NOT NULL,
    workspaces   TEXT NOT NULL,
    entity_types TEXT NOT NULL,
    owner_id     TEXT NOT NULL,
    created_at   INTEGER NOT NULL,
    revoked_at   INTEGER NOT NULL
);
