-- +goose Up
-- The id of the Flowsint sketch that is the workspace's copy in Neo4j, or '' for the default layout.
ALTER TABLE workspaces ADD COLUMN sketch TEXT NOT NULL DEFAULT '';
