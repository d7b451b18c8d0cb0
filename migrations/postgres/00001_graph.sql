-- +goose Up
-- Times are microseconds since 1970. JSON is kept as text, exactly as it was admitted.
-- jsonb would lose key order and refuse \u0000. Keys compare by bytes, as in SQLite.
-- (test)::int <> 0 is the test itself, hidden from the statistics; the backend spells queries so too.

CREATE TABLE workspaces (
    name             TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    seq              BIGINT NOT NULL,
    claims_rev       BIGINT NOT NULL,
    freed_rev        BIGINT NOT NULL,
    commands_rev     BIGINT NOT NULL,
    types_rev        BIGINT NOT NULL,
    require_versions BIGINT NOT NULL,
    idempotency_ttl  BIGINT NOT NULL,
    created_at       BIGINT NOT NULL,
    last_event_at    BIGINT NOT NULL,
    ordinal          BIGINT NOT NULL,
    nodes            BIGINT NOT NULL,
    edges            BIGINT NOT NULL,
    queued           BIGINT NOT NULL,
    dead_letters     BIGINT NOT NULL,
    due_at           BIGINT NOT NULL
);

-- The current graph, with a tombstone for each deleted id.
CREATE TABLE graph_entities (
    workspace   TEXT COLLATE "C" NOT NULL,
    id          TEXT COLLATE "C" NOT NULL,
    kind        TEXT COLLATE "C" NOT NULL,
    type        TEXT COLLATE "C" NOT NULL,
    source_id   TEXT COLLATE "C" NOT NULL,
    target_id   TEXT COLLATE "C" NOT NULL,
    natural_key TEXT COLLATE "C" NOT NULL,
    version     BIGINT NOT NULL,
    deleted     BIGINT NOT NULL,
    created_seq BIGINT NOT NULL,
    updated_seq BIGINT NOT NULL,
    created_at  BIGINT NOT NULL,
    updated_at  BIGINT NOT NULL,
    merge_floor BIGINT NOT NULL,
    stamps      TEXT NOT NULL,
    properties  TEXT NOT NULL,
    PRIMARY KEY (workspace, id)
);
CREATE INDEX graph_entities_source ON graph_entities (workspace, source_id, target_id) WHERE (kind = 'edge')::int <> 0 AND (deleted = 0)::int <> 0;
CREATE INDEX graph_entities_target ON graph_entities (workspace, target_id) WHERE (kind = 'edge')::int <> 0 AND (deleted = 0)::int <> 0;
CREATE INDEX graph_entities_key ON graph_entities (workspace, natural_key) WHERE (natural_key <> '')::int <> 0;
CREATE INDEX graph_entities_type ON graph_entities (workspace, type, id) WHERE (kind = 'node')::int <> 0;

CREATE TABLE graph_events (
    workspace      TEXT COLLATE "C" NOT NULL,
    seq            BIGINT NOT NULL,
    event_id       TEXT NOT NULL,
    event_type     TEXT NOT NULL,
    command_id     TEXT COLLATE "C" NOT NULL,
    command_type   TEXT NOT NULL,
    agent_id       TEXT COLLATE "C" NOT NULL,
    agent_role     TEXT NOT NULL,
    owner_id       TEXT NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    causation_id   TEXT NOT NULL,
    committed_at   BIGINT NOT NULL,
    reverted_by    TEXT NOT NULL,
    digest         TEXT NOT NULL,
    flips          TEXT NOT NULL,
    PRIMARY KEY (workspace, seq)
);
CREATE INDEX graph_events_run ON graph_events (workspace, correlation_id, seq);
CREATE INDEX graph_events_agent ON graph_events (workspace, agent_id, seq);
CREATE INDEX graph_events_time ON graph_events (workspace, committed_at, seq);

-- One row for each entity of each event: what was done, and the image that it left.
CREATE TABLE graph_history (
    workspace       TEXT COLLATE "C" NOT NULL,
    seq             BIGINT NOT NULL,
    ordinal         BIGINT NOT NULL,
    op              TEXT NOT NULL,
    verb            TEXT NOT NULL,
    unlinked_source TEXT COLLATE "C" NOT NULL,
    unlinked_target TEXT COLLATE "C" NOT NULL,
    id              TEXT COLLATE "C" NOT NULL,
    kind            TEXT COLLATE "C" NOT NULL,
    type            TEXT COLLATE "C" NOT NULL,
    source_id       TEXT COLLATE "C" NOT NULL,
    target_id       TEXT COLLATE "C" NOT NULL,
    natural_key     TEXT COLLATE "C" NOT NULL,
    version         BIGINT NOT NULL,
    deleted         BIGINT NOT NULL,
    created_seq     BIGINT NOT NULL,
    updated_seq     BIGINT NOT NULL,
    created_at      BIGINT NOT NULL,
    updated_at      BIGINT NOT NULL,
    merge_floor     BIGINT NOT NULL,
    stamps          TEXT NOT NULL,
    action          TEXT NOT NULL,
    properties      TEXT NOT NULL,
    PRIMARY KEY (workspace, seq, ordinal)
);
CREATE INDEX graph_history_entity ON graph_history (workspace, id, seq);
CREATE INDEX graph_history_source ON graph_history (workspace, unlinked_source, seq) WHERE (unlinked_source <> '')::int <> 0;
CREATE INDEX graph_history_target ON graph_history (workspace, unlinked_target, seq) WHERE (unlinked_target <> '')::int <> 0;
CREATE INDEX graph_history_key ON graph_history (workspace, natural_key, seq) WHERE (natural_key <> '')::int <> 0;

-- Totals for each correlation id.
CREATE TABLE graph_runs (
    workspace      TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    agent_id       TEXT COLLATE "C" NOT NULL,
    first_seq      BIGINT NOT NULL,
    last_seq       BIGINT NOT NULL,
    started_at     BIGINT NOT NULL,
    last_at        BIGINT NOT NULL,
    events         BIGINT NOT NULL,
    changes        BIGINT NOT NULL,
    reverted       BIGINT NOT NULL,
    PRIMARY KEY (workspace, correlation_id)
);
CREATE INDEX graph_runs_recent ON graph_runs (workspace, last_seq);

CREATE TABLE idempotency_receipts (
    workspace       TEXT COLLATE "C" NOT NULL,
    agent_id        TEXT COLLATE "C" NOT NULL,
    idempotency_key TEXT COLLATE "C" NOT NULL,
    fingerprint     TEXT NOT NULL,
    expires_at      BIGINT NOT NULL,
    reply           TEXT NOT NULL,
    PRIMARY KEY (workspace, agent_id, idempotency_key)
);
CREATE INDEX idempotency_receipts_expiry ON idempotency_receipts (workspace, expires_at);

CREATE TABLE region_claims (
    workspace      TEXT COLLATE "C" NOT NULL,
    claim_id       TEXT COLLATE "C" NOT NULL,
    state          TEXT COLLATE "C" NOT NULL,
    ordinal        BIGINT NOT NULL,
    agent_id       TEXT COLLATE "C" NOT NULL,
    correlation_id TEXT COLLATE "C" NOT NULL,
    ttl            BIGINT NOT NULL,
    expires_at     BIGINT NOT NULL,
    ended_by       TEXT NOT NULL,
    blocking       BIGINT NOT NULL,
    purpose        TEXT NOT NULL,
    region         TEXT NOT NULL,
    PRIMARY KEY (workspace, claim_id)
);
CREATE INDEX region_claims_state ON region_claims (workspace, state, expires_at);

-- Commands that outlive their call: queued or dead-lettered, now or once.
CREATE TABLE stored_commands (
    workspace       TEXT COLLATE "C" NOT NULL,
    command_id      TEXT COLLATE "C" NOT NULL,
    state           TEXT COLLATE "C" NOT NULL,
    ordinal         BIGINT NOT NULL,
    priority        BIGINT NOT NULL,
    correlation_id  TEXT COLLATE "C" NOT NULL,
    stored_at       BIGINT NOT NULL,
    expires_at      BIGINT NOT NULL,
    wake_at         BIGINT NOT NULL,
    blocked_by      TEXT COLLATE "C" NOT NULL,
    attempts        BIGINT NOT NULL,
    sender          TEXT NOT NULL,
    reply           TEXT NOT NULL,
    body            TEXT NOT NULL,
    PRIMARY KEY (workspace, command_id)
);
CREATE INDEX stored_commands_queue ON stored_commands (workspace, priority DESC, ordinal, wake_at, blocked_by) WHERE (state = 'queued')::int <> 0;
CREATE INDEX stored_commands_wake ON stored_commands (workspace, wake_at) WHERE (state = 'queued')::int <> 0;

-- Why each stored command in the state dead_lettered is there.
CREATE TABLE dead_letter_commands (
    workspace       TEXT COLLATE "C" NOT NULL,
    command_id      TEXT COLLATE "C" NOT NULL,
    ordinal         BIGINT NOT NULL,
    failure_reason  TEXT NOT NULL,
    failure_message TEXT NOT NULL,
    failed_at       BIGINT NOT NULL,
    PRIMARY KEY (workspace, command_id)
);
CREATE INDEX dead_letter_commands_order ON dead_letter_commands (workspace, ordinal);

CREATE TABLE entity_types (
    workspace    TEXT COLLATE "C" NOT NULL,
    folded_name  TEXT COLLATE "C" NOT NULL,
    name         TEXT COLLATE "C" NOT NULL,
    key_property TEXT NOT NULL,
    defined_by   TEXT NOT NULL,
    defined_at   BIGINT NOT NULL,
    json_schema  TEXT NOT NULL,
    PRIMARY KEY (workspace, folded_name)
);

CREATE TABLE agents (
    name         TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    token_hash   TEXT COLLATE "C" NOT NULL UNIQUE,
    role         TEXT NOT NULL,
    workspaces   TEXT NOT NULL,
    entity_types TEXT NOT NULL,
    owner_id     TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    revoked_at   BIGINT NOT NULL
);

-- The planner must never think that naming the workspace alone narrows a search.
ALTER TABLE graph_entities ALTER workspace SET (n_distinct = 1);
ALTER TABLE graph_events ALTER workspace SET (n_distinct = 1);
ALTER TABLE graph_history ALTER workspace SET (n_distinct = 1);
ALTER TABLE graph_runs ALTER workspace SET (n_distinct = 1);
ALTER TABLE idempotency_receipts ALTER workspace SET (n_distinct = 1);
ALTER TABLE region_claims ALTER workspace SET (n_distinct = 1);
ALTER TABLE stored_commands ALTER workspace SET (n_distinct = 1);
ALTER TABLE dead_letter_commands ALTER workspace SET (n_distinct = 1);
ALTER TABLE entity_types ALTER workspace SET (n_distinct = 1);

-- Nor that naming one key does not, however few there were at the last ANALYZE. One node may have most of the
-- edges, and one event most of the history.
ALTER TABLE graph_entities ALTER source_id SET (n_distinct = 10), ALTER target_id SET (n_distinct = 10),
    ALTER natural_key SET (n_distinct = -1), ALTER type SET (n_distinct = 100);
ALTER TABLE graph_events ALTER correlation_id SET (n_distinct = -1), ALTER agent_id SET (n_distinct = 100);
ALTER TABLE graph_runs ALTER correlation_id SET (n_distinct = -1);
ALTER TABLE graph_history ALTER id SET (n_distinct = -1), ALTER seq SET (n_distinct = 10), ALTER natural_key SET (n_distinct = -1),
    ALTER unlinked_source SET (n_distinct = -1), ALTER unlinked_target SET (n_distinct = -1);

-- Those settings count only once a table has been analysed with a row in it. Until then the planner takes a
-- workspace for a single row, and reads all of it for each id.
-- +goose StatementBegin
DO $$
DECLARE
    scoped REGCLASS;
BEGIN
    FOREACH scoped IN ARRAY ARRAY['graph_entities', 'graph_events', 'graph_history', 'graph_runs', 'idempotency_receipts',
        'region_claims', 'stored_commands', 'dead_letter_commands', 'entity_types']::regclass[] LOOP
        EXECUTE format('INSERT INTO %1$s VALUES (%2$s); ANALYZE %1$s', scoped,
            (SELECT string_agg('0', ', ') FROM pg_attribute WHERE attrelid = scoped AND attnum > 0));
        -- Only in a subtransaction, which the handler makes, does this also forget that the table was tiny.
        BEGIN
            EXECUTE format('TRUNCATE %s', scoped);
        EXCEPTION WHEN OTHERS THEN RAISE;
        END;
    END LOOP;
END $$;
-- +goose StatementEnd

-- Room on each page lets an update stay there without touching the indexes.
ALTER TABLE workspaces SET (fillfactor = 20);
ALTER TABLE graph_entities SET (fillfactor = 80);

-- These turn a JSON argument into rows. ROWS 1 makes the planner start from the list and probe an
-- index for each item; STRICT keeps it from inlining the function and losing that estimate.
CREATE FUNCTION conductor_texts(list TEXT) RETURNS TABLE (key TEXT, value TEXT) LANGUAGE sql IMMUTABLE STRICT ROWS 1
    AS 'SELECT NULL::text, item FROM json_array_elements_text(list::json) AS item';
CREATE FUNCTION conductor_numbers(list TEXT) RETURNS TABLE (key TEXT, value BIGINT) LANGUAGE sql IMMUTABLE STRICT ROWS 1
    AS 'SELECT NULL::text, item::bigint FROM json_array_elements_text(list::json) AS item';
CREATE FUNCTION conductor_pairs(list TEXT) RETURNS TABLE (key TEXT, value BIGINT) LANGUAGE sql IMMUTABLE STRICT ROWS 1
    AS 'SELECT pair.key, pair.value::bigint FROM json_each_text(list::json) AS pair';
