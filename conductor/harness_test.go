package conductor_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/test/testservers"
)

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }

// Env is one empty store with an engine on it. Its journal is verified when the test ends.
type Env struct {
	T      *testing.T
	Config conductor.Config
	Engine *conductor.Engine
	skew   *atomic.Int64
}

// EachStore runs a test once on every kind of store.
func EachStore(t *testing.T, test func(*testing.T, *Env)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, NewEnv(t, conductor.Config{DataDir: t.TempDir()})) })
	t.Run("postgres", func(t *testing.T) { test(t, NewEnv(t, conductor.Config{PostgresURL: testservers.Postgres(t)})) })
}

func NewEnv(t *testing.T, config conductor.Config) *Env {
	t.Helper()
	skew := &atomic.Int64{}
	env := (&Env{T: t, skew: skew, Config: conductor.WithSkew(config, func() time.Duration { return time.Duration(skew.Load()) })}).Peer()
	t.Cleanup(env.Verify)
	return env
}

// Peer opens another engine on the same store, as a second process would.
func (env *Env) Peer() *Env {
	env.T.Helper()
	engine, err := conductor.Open(env.T.Context(), env.Config)
	require.NoError(env.T, err)
	env.T.Cleanup(func() { require.NoError(env.T, engine.Close()) })
	return &Env{T: env.T, Config: env.Config, Engine: engine, skew: env.skew}
}

// Advance moves the store's clock on.
func (env *Env) Advance(d time.Duration) { env.skew.Add(int64(d)) }

func (env *Env) Verify() {
	ctx := context.Background() // the test's own has ended by now
	config := env.Config
	config.Passive = true
	engine, err := conductor.Open(ctx, config)
	require.NoError(env.T, err)
	defer engine.Close()
	auditor := conductor.Identity{Agent: "auditor", Workspaces: []string{"*"}}
	workspaces, err := engine.Workspaces(ctx, auditor)
	require.NoError(env.T, err)
	for _, info := range workspaces {
		session, err := engine.Session(auditor, info.Workspace)
		require.NoError(env.T, err)
		verification, err := session.Verify(ctx)
		require.NoError(env.T, err)
		require.Empty(env.T, verification.Mismatches)
	}
}

// Agent is a session with shorthands that fail the test on an error.
type Agent struct {
	*conductor.Session
	T *testing.T
}

func (env *Env) Agent(name, role string) Agent { return env.AgentIn("default", name, role) }

func (env *Env) AgentIn(workspace, name, role string) Agent {
	env.T.Helper()
	rights, err := env.Engine.Role(role)
	require.NoError(env.T, err)
	session, err := env.Engine.Session(conductor.Identity{Agent: name, Role: rights, Workspaces: []string{workspace}}, "")
	require.NoError(env.T, err)
	return Agent{session, env.T}
}

// NewCommand builds a command from its payload's JSON and, optionally, an object of further arguments.
func NewCommand(commandType, payload string, extra ...string) conductor.Command {
	c := conductor.Command{Type: commandType}
	err := json.Unmarshal([]byte(payload), &c.Payload)
	for _, arguments := range extra {
		err = errors.Join(err, json.Unmarshal([]byte(arguments), &c))
	}
	if err != nil {
		panic(fmt.Sprintf("bad JSON in a test: %v: %s %s", err, payload, extra))
	}
	return c
}

func (a Agent) Try(commandType, payload string, extra ...string) (*conductor.Result, error) {
	return a.Submit(a.T.Context(), NewCommand(commandType, payload, extra...))
}

func (a Agent) Do(commandType, payload string, extra ...string) *conductor.Result {
	a.T.Helper()
	result, err := a.Try(commandType, payload, extra...)
	require.NoError(a.T, err)
	return result
}

// Refused sends a command that must fail with a status.
func (a Agent) Refused(status conductor.Status, commandType, payload string, extra ...string) *conductor.Error {
	a.T.Helper()
	_, err := a.Try(commandType, payload, extra...)
	return RequireStatus(a.T, status, err)
}

func RequireStatus(t *testing.T, status conductor.Status, err error) *conductor.Error {
	t.Helper()
	var refusal *conductor.Error
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, status, refusal.Status, refusal.Message)
	require.NotEmpty(t, refusal.Hint)
	return refusal
}

// CreateDomain creates Domain nodes and returns the id of the last.
func (a Agent) CreateDomain(names ...string) (id string) {
	a.T.Helper()
	for _, name := range names {
		id = a.Do("create_node", fmt.Sprintf(`{"entity_type":"Domain","properties":{"domain":%q}}`, name)).Changes[0].ID
	}
	return id
}

// Link creates a LINKS edge and returns its id.
func (a Agent) Link(source, target string) string {
	a.T.Helper()
	return a.Do("create_edge", fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"LINKS"}`, source, target)).Changes[0].ID
}

// Entity reads a node or an edge whole; it is nil if that does not exist.
func (a Agent) Entity(id string) *conductor.Entity {
	a.T.Helper()
	reply, err := a.ReadNode(a.T.Context(), conductor.NodeRequest{NodeID: id, Properties: []string{"*"}})
	if conductor.StatusOf(err) == conductor.NotFound {
		return nil
	}
	require.NoError(a.T, err)
	if reply.Edge != nil {
		return reply.Edge
	}
	return reply.Node
}
