-- +goose Up
-- Events up to compacted_seq are listed but cannot be reverted. retain is how long events stay
-- revertible, in microseconds; 0 is for ever.
ALTER TABLE workspaces ADD COLUMN compacted_seq BIGINT NOT NULL DEFAULT 0;
ALTER TABLE workspaces ADD COLUMN retain BIGINT NOT NULL DEFAULT 0;

-- The graph at a checkpoint is the last record of each entity up to its seq. finished is set once
-- the records that those supersede have been emptied.
CREATE TABLE graph_checkpoints (
    workspace  TEXT COLLATE "C" NOT NULL,
    seq        BIGINT NOT NULL,
    agent_id   TEXT COLLATE "C" NOT NULL,
    created_at BIGINT NOT NULL,
    finished   BIGINT NOT NULL,
    PRIMARY KEY (workspace, seq)
);

-- Tells a follower that was away to drop its copy. created_at tells apart workspaces of one name.
CREATE TABLE purged_workspaces (
    name       TEXT COLLATE "C" NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (name, created_at)
);

-- Who runs each background job that should run once.
CREATE TABLE job_leases (
    job        TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    holder     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- The planner must never think that naming the workspace alone narrows a search.
ALTER TABLE graph_checkpoints ALTER workspace SET (n_distinct = 1);
