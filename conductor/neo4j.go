package conductor

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
)

// HasNeo4j reports whether the engine keeps a copy of the graph in Neo4j.
func (e *Engine) HasNeo4j() bool { return e.neo4j != nil }

// withNeo4j runs an admin's work on the copy.
func (s *Session) withNeo4j(action string, work func(*neo4j.Mirror) error) error {
	if !s.who.Role.Admin {
		return model.Denied(s.who, action)
	}
	if !s.engine.HasNeo4j() {
		return model.Invalid("neo4j", "Name one with --neo4j URL.", "there is no Neo4j to work with")
	}
	err := work(s.engine.neo4j)
	if _, refused := errors.AsType[*Error](err); err == nil || refused || errors.Is(err, backend.ErrUnavailable) {
		return s.engine.refusal(err)
	}
	return model.Refuse(Unavailable, "It is safe to try again. get_status shows how Neo4j is doing.", "cannot %s: %v", action, err)
}

// VerifyNeo4j catches Neo4j up, and adds to a verification each node and edge that is then missing,
// extra or changed there. It is for an admin, and is safe while agents write.
func (s *Session) VerifyNeo4j(ctx context.Context, into *Verification) error {
	return s.withNeo4j("verify Neo4j", func(mirror *neo4j.Mirror) error { return mirror.Verify(ctx, s.workspace, into.note) })
}

// RebuildNeo4j makes the workspace's copy in Neo4j equal to the store, whatever it holds. It is for
// an admin, and is safe while agents write.
func (s *Session) RebuildNeo4j(ctx context.Context) error {
	return s.withNeo4j("rebuild Neo4j", func(mirror *neo4j.Mirror) error { return mirror.Rebuild(ctx, s.workspace) })
}
