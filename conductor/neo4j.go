package conductor

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
)

// HasNeo4j reports whether the engine keeps a copy of the graph in Neo4j, which it does if Config.Neo4jURL is set.
func (e *Engine) HasNeo4j() bool { return e.neo4j != nil }

// withNeo4j checks that the caller is an admin and that Neo4j is configured, and then runs work. An error
// from Neo4j becomes an UNAVAILABLE refusal. action completes the phrase "cannot ...".
func (s *Session) withNeo4j(action string, work func(*neo4j.Mirror) error) error {
	if !s.who.Role.Admin {
		return model.Denied(s.who, action)
	}
	if !s.engine.HasNeo4j() {
		return model.Invalid("neo4j", "Name one with --neo4j URL.", "there is no Neo4j to work with")
	}
	err := work(s.engine.neo4j)
	_, refused := errors.AsType[*Error](err)
	if err == nil || refused || errors.Is(err, backend.ErrUnavailable) {
		return s.engine.refusal(err)
	}
	return model.Refuse(Unavailable, "It is safe to try again. get_status shows how Neo4j is doing.",
		"cannot %s: %v", action, err)
}

// VerifyNeo4j brings the workspace's copy in Neo4j up to date and compares it with the store. Each node or
// edge that is missing, extra or different in Neo4j is added to into, which is usually the result of
// [Session.Verify]. It requires an admin, and is safe to call while agents write.
func (s *Session) VerifyNeo4j(ctx context.Context, into *Verification) error {
	return s.withNeo4j("verify Neo4j", func(mirror *neo4j.Mirror) error {
		return mirror.Verify(ctx, s.workspace, into.addMismatch)
	})
}

// RebuildNeo4j makes the workspace's copy in Neo4j equal to the store, whatever state the copy is in. The
// copy stays readable meanwhile. It requires an admin, and is safe to call while agents write.
func (s *Session) RebuildNeo4j(ctx context.Context) error {
	return s.withNeo4j("rebuild Neo4j", func(mirror *neo4j.Mirror) error { return mirror.Rebuild(ctx, s.workspace) })
}
