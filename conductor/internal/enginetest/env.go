// Package enginetest is the harness that the tests of the engine and of the packages below it share. An Env is an
// empty store with an engine on it, and an Agent is a session whose shorthands fail the test on an error.
//
// Most lines of a test use several of these names, so test files import the package with a dot. The helpers for
// runs and workflows are in layertest, so that tests which need neither do not have to build them.
package enginetest

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/testhook"
)

// Env is an engine on a store that belongs to one test.
type Env struct {
	T      *testing.T
	Config conductor.Config
	Engine *conductor.Engine
	testhook.Internals

	// skew is how far the store's clock is ahead of the real one. An Env shares it with its peers.
	skew *atomic.Int64
}

// EachStore runs a test on an empty SQLite store, and then on an empty PostgreSQL store.
func EachStore(t *testing.T, test func(*testing.T, *Env)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, NewEnv(t, conductor.Config{DataDir: NewDataDir(t)})) })
	t.Run("postgres", func(t *testing.T) { test(t, NewEnv(t, conductor.Config{PostgresURL: NewPostgresURL(t)})) })
}

// NewEnv opens an engine. When the test ends, the store's journal is verified and the engine is closed.
func NewEnv(t *testing.T, config conductor.Config) *Env {
	t.Helper()
	env := (&Env{T: t, Config: config, skew: &atomic.Int64{}}).Peer()
	t.Cleanup(env.Verify)
	return env
}

// NewSQLiteEnv is for tests that need SQLite in particular. The faults that they cause are not logged.
func NewSQLiteEnv(t *testing.T) *Env {
	t.Helper()
	return NewEnv(t, conductor.Config{DataDir: NewDataDir(t), Logger: slog.New(slog.DiscardHandler)})
}

// NewPostgresEnv is for tests that need PostgreSQL in particular. The faults that they cause are not logged.
func NewPostgresEnv(t *testing.T) *Env {
	t.Helper()
	return NewEnv(t, conductor.Config{PostgresURL: NewPostgresURL(t), Logger: slog.New(slog.DiscardHandler)})
}

// Peer opens another engine on the same store, as a second process would.
func (env *Env) Peer() *Env {
	env.T.Helper()
	return env.open(env.Config, testhook.Hooks{})
}

// PassivePeer opens a peer that does no background work.
func (env *Env) PassivePeer() *Env {
	env.T.Helper()
	return env.open(env.passiveConfig(), testhook.Hooks{})
}

// PeerWithoutPolling opens a peer that learns of other processes' commits only through Redis.
func (env *Env) PeerWithoutPolling() *Env {
	env.T.Helper()
	return env.open(env.Config, testhook.Hooks{PollInterval: time.Hour})
}

func (env *Env) passiveConfig() conductor.Config {
	config := env.Config
	config.Passive = true
	return config
}

func (env *Env) open(config conductor.Config, hooks testhook.Hooks) *Env {
	env.T.Helper()
	peer := &Env{T: env.T, Config: config, skew: env.skew}
	hooks.ClockSkew = env.clockSkew
	hooks.Opened = func(internals testhook.Internals) { peer.Internals = internals }
	engine, err := conductor.Open(testhook.With(env.T.Context(), hooks), config)
	require.NoError(env.T, err)
	env.T.Cleanup(func() { require.NoError(env.T, engine.Close()) })
	peer.Engine = engine
	return peer
}

func (env *Env) clockSkew() time.Duration { return time.Duration(env.skew.Load()) }

// Advance moves the store's clock forward, for this engine and all its peers.
func (env *Env) Advance(d time.Duration) { env.skew.Add(int64(d)) }

// Now returns the time by the store's clock.
func (env *Env) Now() time.Time { return time.Now().Add(env.clockSkew()) }

// Verify opens the store with a new engine, and requires every workspace to agree with its journal.
func (env *Env) Verify() {
	// The test's own context is cancelled before its clean-ups run.
	ctx := testhook.With(context.Background(), testhook.Hooks{ClockSkew: env.clockSkew})
	engine, err := conductor.Open(ctx, env.passiveConfig())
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

// AddAgent registers an editor of the default workspace, and returns its token.
func (env *Env) AddAgent(name string) (token string) {
	token, err := env.Engine.AddAgent(env.T.Context(),
		conductor.Agent{Name: name, Role: "editor", Workspaces: []string{"default"}})
	require.NoError(env.T, err)
	return token
}
