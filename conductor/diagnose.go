package conductor

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
	"graphconductor/conductor/internal/postgres"
	"graphconductor/conductor/internal/redis"
	"graphconductor/conductor/internal/sqlite"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/finding"
	"graphconductor/migrations"
)

// Finding is the outcome of one check made by [Diagnose].
//
// Definition (copied here by go generate):
//
//	type Finding struct {
//		Check string `json:"check"`
//		// Level is "ok", "warn" or "fail".
//		Level   string `json:"level"`
//		Message string `json:"message"`
//		// Fix says how to resolve a warning or a failure.
//		Fix string `json:"fix,omitempty"`
//	}
type Finding = finding.Finding

// Diagnose checks a configuration without opening an engine: its roles, each store that it names, and an identity, of
// whose role only the name is needed. Unlike [Open], it creates, migrates and writes nothing. No finding contains a
// password.
func Diagnose(ctx context.Context, config Config, who Identity) []Finding {
	var found finding.List
	roles, err := withBuiltinRoles(config.Roles)
	if err != nil {
		found.Fail("roles", "Correct the role in the --config file.", "%v", err)
		roles = slices.Concat(model.BuiltinRoles(), config.Roles)
	}
	e := &Engine{roles: roles}
	e.diagnoseIdentity(&found, who)
	if database := inspectBackend(ctx, &found, config); database != nil {
		defer database.Close()
		e.store = &store.Store{Backend: database}
		e.diagnoseTokens(ctx, &found)
		e.diagnoseWorkspaces(ctx, &found)
	}
	if config.RedisURL != "" {
		redis.Diagnose(ctx, &found, config.RedisURL)
	}
	if config.Neo4jURL != "" {
		neo4j.Diagnose(ctx, &found, config.Neo4jURL, e.store)
	}
	return found
}

func (e *Engine) diagnoseIdentity(found *finding.List, who Identity) {
	_, err := e.Role(who.Role.Name)
	if err == nil {
		err = cmp.Or(checkAgentName("agent", who.Agent), checkWorkspaceNames(who.Workspaces))
	}
	if refusal, refused := errors.AsType[*Error](err); refused {
		found.Fail("identity", refusal.Hint, "%s", refusal.Message)
	} else {
		found.OK("identity", "role %s in %s", who.Role.Name, strings.Join(who.Workspaces, ", "))
	}
}

// inspectBackend checks the database and its schema version. It returns the database for reading, or nil if this
// release's queries cannot run on it.
func inspectBackend(ctx context.Context, found *finding.List, config Config) backend.Backend {
	var database backend.Backend
	var stored int
	if config.PostgresURL != "" {
		database, stored = postgres.Diagnose(ctx, found, config.PostgresURL, latestSchemaVersion("postgres"))
	} else if config.DataDir != "" {
		database, stored = sqlite.Diagnose(ctx, found, config.DataDir)
	}
	if database == nil {
		return nil
	}
	switch known := latestSchemaVersion(database.Name()); {
	case stored == known:
		found.OK("schema", "version %d, which is current", stored)
		return database
	case stored == 0:
		found.Warn("schema", "If it should hold a graph, name the right store. Otherwise the first command sets it up.",
			"the store is empty")
	case stored < known:
		found.Warn("schema", "Back it up, and stop the servers of older releases. The next command migrates it.",
			"migrations are pending: the store has version %d, and this release %d", stored, known)
	default:
		found.Fail("schema", "Upgrade graph-conductor.",
			"a newer release wrote the store: it has version %d, and this release %d", stored, known)
	}
	_ = database.Close() // nothing was written
	return nil
}

// latestSchemaVersion returns the number of the last migration in a backend's folder.
func latestSchemaVersion(folder string) (last int) {
	files, _ := fs.Glob(migrations.Files, folder+"/*.sql") // the pattern is well formed
	for _, file := range files {
		prefix, _, _ := strings.Cut(path.Base(file), "_")
		number, _ := strconv.Atoi(prefix)
		last = max(last, number)
	}
	return last
}

const unreadableFix = "Fix the failures above, if any. Otherwise restore the store from a backup."

func (e *Engine) diagnoseTokens(ctx context.Context, found *finding.List) {
	agents, err := e.store.Agents(ctx)
	if err != nil {
		found.Fail("tokens", unreadableFix, "cannot read the agents: %v", err)
		return
	}
	agents = slices.DeleteFunc(agents, func(agent Agent) bool { return !agent.RevokedAt.IsZero() })
	before := len(*found)
	for _, agent := range agents {
		if _, err := e.Role(agent.Role); err != nil {
			const fix = "Give the --config file that defines the role, " +
				"or revoke the agent and add it again with another."
			found.Fail("tokens", fix, "the token of %s is refused, because its role %s is not defined",
				model.Quoted(agent.Name), model.Quoted(agent.Role))
		}
	}
	if len(*found) == before {
		found.OK("tokens", "%d in use", len(agents))
	}
}

func (e *Engine) diagnoseWorkspaces(ctx context.Context, found *finding.List) {
	workspaces, err := e.store.Workspaces(ctx)
	if err != nil {
		found.Fail("workspaces", unreadableFix, "cannot read the workspaces: %v", err)
		return
	}
	var events, nodes, edges int64
	for _, w := range workspaces {
		events, nodes, edges = events+w.Seq, nodes+w.Nodes, edges+w.Edges
	}
	found.OK("workspaces", "%d (events: %d, nodes: %d, edges: %d)", len(workspaces), events, nodes, edges)
	for _, w := range workspaces {
		if w.DeadLetters > 0 {
			found.Warn("dead letters", "Retry or dismiss them: graph-conductor dlq --workspace "+w.Name,
				"%d waiting in %s", w.DeadLetters, w.Name)
		}
	}
}
