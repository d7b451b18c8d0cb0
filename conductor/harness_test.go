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

// world is one empty store with an engine on it. Its journal is verified when the test ends.
type world struct {
	t      *testing.T
	config conductor.Config
	engine *conductor.Engine
	skew   *atomic.Int64
}

// eachStore runs a test once on every kind of store.
func eachStore(t *testing.T, test func(*testing.T, *world)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, newWorld(t, conductor.Config{DataDir: t.TempDir()})) })
	t.Run("postgres", func(t *testing.T) { test(t, newWorld(t, conductor.Config{PostgresURL: testservers.Postgres(t)})) })
}

func newWorld(t *testing.T, config conductor.Config) *world {
	t.Helper()
	skew := &atomic.Int64{}
	w := (&world{t: t, skew: skew, config: conductor.WithSkew(config, func() time.Duration { return time.Duration(skew.Load()) })}).peer()
	t.Cleanup(w.verify)
	return w
}

// peer opens another engine on the same store, as a second process would.
func (w *world) peer() *world {
	w.t.Helper()
	engine, err := conductor.Open(w.t.Context(), w.config)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { require.NoError(w.t, engine.Close()) })
	return &world{t: w.t, config: w.config, engine: engine, skew: w.skew}
}

// pass moves the store's clock on.
func (w *world) pass(d time.Duration) { w.skew.Add(int64(d)) }

func (w *world) verify() {
	ctx := context.Background() // the test's own has ended by now
	config := w.config
	config.Passive = true
	engine, err := conductor.Open(ctx, config)
	require.NoError(w.t, err)
	defer engine.Close()
	auditor := conductor.Identity{Agent: "auditor", Workspaces: []string{"*"}}
	workspaces, err := engine.Workspaces(ctx, auditor)
	require.NoError(w.t, err)
	for _, info := range workspaces {
		session, err := engine.Session(auditor, info.Workspace)
		require.NoError(w.t, err)
		verification, err := session.Verify(ctx)
		require.NoError(w.t, err)
		require.Empty(w.t, verification.Mismatches)
	}
}

// agent is a session with shorthands that fail the test on an error.
type agent struct {
	*conductor.Session
	t *testing.T
}

func (w *world) agent(name, role string) agent { return w.agentIn("default", name, role) }

func (w *world) agentIn(workspace, name, role string) agent {
	w.t.Helper()
	rights, err := w.engine.Role(role)
	require.NoError(w.t, err)
	session, err := w.engine.Session(conductor.Identity{Agent: name, Role: rights, Workspaces: []string{workspace}}, "")
	require.NoError(w.t, err)
	return agent{session, w.t}
}

// command builds a command from its payload's JSON and, optionally, an object of further arguments.
func command(commandType, payload string, extra ...string) conductor.Command {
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

func (a agent) try(commandType, payload string, extra ...string) (*conductor.Result, error) {
	return a.Submit(a.t.Context(), command(commandType, payload, extra...))
}

func (a agent) do(commandType, payload string, extra ...string) *conductor.Result {
	a.t.Helper()
	result, err := a.try(commandType, payload, extra...)
	require.NoError(a.t, err)
	return result
}

// refused sends a command that must fail with a status.
func (a agent) refused(status conductor.Status, commandType, payload string, extra ...string) *conductor.Error {
	a.t.Helper()
	_, err := a.try(commandType, payload, extra...)
	return requireStatus(a.t, status, err)
}

func requireStatus(t *testing.T, status conductor.Status, err error) *conductor.Error {
	t.Helper()
	var refusal *conductor.Error
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, status, refusal.Status, refusal.Message)
	require.NotEmpty(t, refusal.Hint)
	return refusal
}

// domain creates Domain nodes and returns the id of the last.
func (a agent) domain(names ...string) (id string) {
	a.t.Helper()
	for _, name := range names {
		id = a.do("create_node", fmt.Sprintf(`{"entity_type":"Domain","properties":{"domain":%q}}`, name)).Changes[0].ID
	}
	return id
}

// link creates a LINKS edge and returns its id.
func (a agent) link(source, target string) string {
	a.t.Helper()
	return a.do("create_edge", fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"LINKS"}`, source, target)).Changes[0].ID
}

// entity reads a node or an edge whole; it is nil if that does not exist.
func (a agent) entity(id string) *conductor.Entity {
	a.t.Helper()
	reply, err := a.ReadNode(a.t.Context(), conductor.NodeRequest{NodeID: id, Properties: []string{"*"}})
	if conductor.StatusOf(err) == conductor.NotFound {
		return nil
	}
	require.NoError(a.t, err)
	if reply.Edge != nil {
		return reply.Edge
	}
	return reply.Node
}
