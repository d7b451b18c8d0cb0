-- +goose Up
-- The search index follows graph_history, and can be rebuilt from it.

-- seq and ordinal are the next history record to read. nodes is how many have been given a number.
CREATE TABLE search_cursors (
    slot      INTEGER PRIMARY KEY,
    workspace TEXT NOT NULL UNIQUE,
    seq       INTEGER NOT NULL,
    ordinal   INTEGER NOT NULL,
    nodes     INTEGER NOT NULL
);

-- doc is the workspace's slot << 32 plus the node's number. version is the one indexed, or 0 for none.
CREATE TABLE search_nodes (
    doc       INTEGER PRIMARY KEY,
    workspace TEXT NOT NULL,
    id        TEXT NOT NULL,
    version   INTEGER NOT NULL,
    UNIQUE (workspace, id)
);

-- The rowid is the doc. Terms are made in Go, so FTS5 keeps neither text nor positions.
CREATE VIRTUAL TABLE search_terms USING fts5(terms, content = '', contentless_delete = 1, detail = none, tokenize = 'ascii');
