package store

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const agentColumns = "name, role, workspaces, entity_types, owner_id, created_at, revoked_at"

const agentsByToken = "SELECT token_hash, " + agentColumns +
	" FROM TEXTS($1) CROSS JOIN agents WHERE token_hash = l.value AND revoked_at = 0"

var agentTable = upsert("agents", "name", agentColumns+", token_hash")

func scanAgent(row backend.Row) (model.Agent, error) { return scanAgentAfter(row) }

// scanAgentAfter scans a row that has the leading columns before the agent's.
func scanAgentAfter(row backend.Row, leading ...any) (a model.Agent, err error) {
	var workspaces, types string
	var createdAt, revokedAt int64
	err = row.Scan(append(leading, &a.Name, &a.Role, &workspaces, &types, &a.Owner, &createdAt, &revokedAt)...)
	a.CreatedAt = model.Micros(createdAt).Time()
	if revokedAt != 0 {
		a.RevokedAt = model.Micros(revokedAt).Time()
	}
	return a, errors.Join(err, decodeUnlessEmpty(workspaces, &a.Workspaces), decodeUnlessEmpty(types, &a.EntityTypes))
}

// Agents lists all agents in order of name, including revoked ones.
func (s *Store) Agents(ctx context.Context) (found []model.Agent, err error) {
	err = s.Query(ctx, collect(&found, scanAgent, "SELECT "+agentColumns+" FROM agents ORDER BY name"))
	return found, err
}

// Agent returns the agent with the given name, even if it has been revoked, or nil if there is none.
func (v *View) Agent(ctx context.Context, name string) (*model.Agent, error) {
	var found []model.Agent
	err := v.tx.Run(ctx, collect(&found, scanAgent, "SELECT "+agentColumns+" FROM agents WHERE name = $1", name))
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// AgentsByToken maps each of the token hashes to its agent. It leaves out unknown and revoked tokens.
func (s *Store) AgentsByToken(ctx context.Context, hashes []string) (map[string]*model.Agent, error) {
	found := make(map[string]*model.Agent, len(hashes))
	add := func(row backend.Row) error {
		var hash string
		agent, err := scanAgentAfter(row, &hash)
		found[hash] = &agent
		return err
	}
	err := s.Query(ctx, backend.Statement{SQL: agentsByToken, Args: []any{jsonx.List(hashes)}, Each: add})
	return found, err
}

// AddAgent stores an agent, replacing a revoked agent of the same name. It returns false if the name is in use.
func (s *Store) AddAgent(ctx context.Context, agent model.Agent, tokenHash string) (bool, error) {
	sql := agentTable.Insert("VALUES ($1, $2, $3, $4, $5, $6, 0, $7)") + " WHERE agents.revoked_at <> 0"
	return s.changeAgent(ctx, sql, agent.Name, agent.Role, jsonx.List(agent.Workspaces), jsonx.List(agent.EntityTypes),
		agent.Owner, agent.CreatedAt.UnixMicro(), tokenHash)
}

// RevokeAgent marks an agent as revoked at the given time, unless it already is. It returns false if there is no such
// agent.
func (s *Store) RevokeAgent(ctx context.Context, name string, at model.Micros) (bool, error) {
	const sql = "UPDATE agents SET revoked_at = coalesce(nullif(revoked_at, 0), $2) WHERE name = $1"
	return s.changeAgent(ctx, sql, name, int64(at))
}

// changeAgent commits one statement on the agents table, and reports whether it changed a row.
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
