-- +goose Up
-- Events up to compacted_seq are listed but cannot be reverted. retain is how long events stay
-- revertible, in microseconds; 0 is for ever.
ALTER TABLE workspaces ADD COLUMN compacted_seq INTEGER NOT NULL DEFAULT 0;
ALTER TABLE workspaces ADD COLUMN retain INTEGER NOT NULL DEFAULT 0;

-- The graph at a checkpoint is the last record of each entity up to its seq. finished is set once
-- the records that those supersede have been emptied.
CREATE TABLE graph_checkpoints (
    workspace  TEXT NOT NULL,
    seq        INTEGER NOT NULL,
    agent_id   TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    finished   INTEGER NOT NULL,
    PRIMARY KEY (workspace, seq)
);

-- Tells a follower that was away to drop its copy. created_at tells apart workspaces of one name.
CREATE TABLE purged_workspaces (
    name       TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (name, created_at)
);

-- Who runs each background job that should run once.
CREATE TABLE job_leases (
    job        TEXT NOT NULL PRIMARY KEY,
    holder     TEXT NOT NULL,
    expires_at INTEGER NOT NULL
);
