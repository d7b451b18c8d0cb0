package store

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const agentColumns = "name, role, workspaces, entity_types, owner_id, created_at, revoked_at"

const agentsByToken = "SELECT token_hash, " + agentColumns + " FROM TEXTS($1) CROSS JOIN agents WHERE token_hash = l.value AND revoked_at = 0"

var agentTable = upsert("agents", "name", agentColumns+", token_hash")

func scanAgent(row backend.Row) (model.Agent, error) { return scanAgentAfter(row) }

func scanAgentAfter(row backend.Row, leading ...any) (a model.Agent, err error) {
	var workspaces, types string
	var createdAt, revokedAt int64
	err = row.Scan(append(leading, &a.Name, &a.Role, &workspaces, &types, &a.Owner, &createdAt, &revokedAt)...)
	if a.CreatedAt = model.Micros(createdAt).Time(); revokedAt != 0 {
		a.RevokedAt = model.Micros(revokedAt).Time()
	}
	return a, errors.Join(err, decodeUnlessEmpty(workspaces, &a.Workspaces), decodeUnlessEmpty(types, &a.EntityTypes))
}

// Agents lists all agents by name, revoked ones included.
func (s *Store) Agents(ctx context.Context) (found []model.Agent, err error) {
	err = s.Query(ctx, collect(&found, scanAgent, "SELECT "+agentColumns+" FROM agents ORDER BY name"))
	return found, err
}

// Agent returns the agent with a name, revoked or not, or nil.
func (v *View) Agent(ctx context.Context, name string) (*model.Agent, error) {
	var found []model.Agent
	if err := v.tx.Run(ctx, collect(&found, scanAgent, "SELECT "+agentColumns+" FROM agents WHERE name = $1", name)); err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// AgentsByToken returns the unrevoked agents with some token hashes, by hash.
func (s *Store) AgentsByToken(ctx context.Context, hashes []string) (map[string]*model.Agent, error) {
	found := make(map[string]*model.Agent, len(hashes))
	err := s.Query(ctx, backend.Statement{SQL: agentsByToken, Args: []any{jsonx.List(hashes)}, Each: func(row backend.Row) error {
		var hash string
		agent, err := scanAgentAfter(row, &hash)
		found[hash] = &agent
		return err
	}})
	return found, err
}

// AddAgent stores an agent, in place of a revoked one of that name. It reports false if the name is in use.
func (s *Store) AddAgent(ctx context.Context, agent model.Agent, tokenHash string) (bool, error) {
	return s.changeAgent(ctx, agentTable.Insert("VALUES ($1, $2, $3, $4, $5, $6, 0, $7)")+" WHERE agents.revoked_at <> 0",
		agent.Name, agent.Role, jsonx.List(agent.Workspaces), jsonx.List(agent.EntityTypes), agent.Owner, agent.CreatedAt.UnixMicro(), tokenHash)
}

// RevokeAgent reports false if there is no such agent.
func (s *Store) RevokeAgent(ctx context.Context, name string, at model.Micros) (bool, error) {
	return s.changeAgent(ctx, "UPDATE agents SET revoked_at = coalesce(nullif(revoked_at, 0), $2) WHERE name = $1", name, int64(at))
}

func (s *Store) changeAgent(ctx context.Context, sql string, args ...any) (bool, error) {
	tx, err := s.Lock(ctx, "agents")
	if err != nil {
		return false, err
	}
	defer tx.End()
	var changed []string
	err = tx.Commit(ctx, collect(&changed, scanOne[string], sql+" RETURNING name", args...))
	return len(changed) > 0, err
}
