package postgres_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/backend"
	. "graphconductor/conductor/internal/enginetest"
)

// TestStalls runs its cases at once, as each spends some seconds on time-outs.
func TestStalls(t *testing.T) {
	t.Parallel()
	var all sync.WaitGroup
	for name, test := range map[string]func(*testing.T, *Env){
		"a holder frozen while idle":        frozenHolderIsEvicted(allowance{}, 0, 0),
		"a holder frozen while sending":     frozenHolderIsEvicted(allowance{up: 100_000, down: unlimited}, 1<<20, 0),
		"a holder that has stopped reading": frozenHolderIsEvicted(allowance{up: unlimited, down: 100_000}, 1<<20, 200),
		"slow holders that are alive":       liveHoldersKeepTheirLocks,
		"a server that stops answering":     silentServerIsUnavailable,
		"a connection lost in silence":      silentConnectionIsGivenUp,
	} {
		all.Go(func() { t.Run(name, func(t *testing.T) { test(t, NewPostgresEnv(t)) }) })
	}
	all.Wait()
}

func frozenHolderIsEvicted(rest allowance, sentBytes int, copiesBack int64) func(*testing.T, *Env) {
	const query = "SELECT $1::text FROM generate_series(1, $2::bigint)"
	return func(t *testing.T, env *Env) {
		p := newProxy(t, env.Config.PostgresURL)
		db := OpenPostgres(t, p.url)
		// The connection prepares the statements now, so that the commit below is one trip.
		warmUp, err := db.Snapshot(t.Context())
		require.NoError(t, err)
		require.NoError(t, warmUp.Commit(t.Context(), backend.Statement{SQL: query, Args: []any{"", int64(0)}}))
		warmUp.End()
		holder, committed := lockWorkspace(t, db, "default"), make(chan error, 1)
		t.Cleanup(p.resume)
		p.stall(rest, true)
		go func() {
			committed <- holder.Commit(t.Context(),
				backend.Statement{SQL: query, Args: []any{strings.Repeat("x", sentBytes), copiesBack}})
		}()
		env.Agent("ann", "editor").CreateDomain("a.com")

		p.resume() // the COMMIT that was under way now arrives
		require.ErrorIs(t, <-committed, backend.ErrUnavailable)
		holder.End()
		require.NoError(t, db.Close())
		p.copiers.Wait()
		assert.Empty(t, Column[string](t, env.DB(), committedHolders))
	}
}

func liveHoldersKeepTheirLocks(t *testing.T, env *Env) {
	db := OpenPostgres(t, env.Config.PostgresURL)
	deciding, querying := lockWorkspace(t, db, "deciding"), lockWorkspace(t, db, "querying")
	var waiters sync.WaitGroup
	for _, workspace := range []string{"deciding", "querying"} {
		ann := env.AgentIn(workspace, "ann", "editor")
		waiters.Go(func() { assert.NoError(t, ErrorOf(ann.Try("create_node", NewDomain("a.com")))) })
	}
	// The sleep outlasts the idle time-out, and the waiters' next check for frozen holders.
	assert.NoError(t, querying.Commit(t.Context(), backend.Statement{SQL: "SELECT pg_sleep(6.5)"}))
	assert.NoError(t, deciding.Commit(t.Context()))
	waiters.Wait()
	assert.Equal(t, []string{"deciding", "querying"}, Column[string](t, env.DB(), committedHolders))
}

// requireStoreUnavailable requires that the engine gave up on the store, and not that the test's context expired.
func requireStoreUnavailable(t *testing.T, err error) {
	t.Helper()
	require.Contains(t, RequireStatus(t, conductor.Unavailable, err).Message, "the store is unavailable")
}

// resendIncrement repeats a keyed increment of a.com until the store takes it.
func resendIncrement(a Agent, ctx context.Context) {
	for {
		_, err := a.Submit(ctx, NewCommand("update_node", Increment(DomainA), `{"idempotency_key":"k"}`))
		if err == nil {
			return
		}
		requireStoreUnavailable(a.T, err)
	}
}

func silentServerIsUnavailable(t *testing.T, env *Env) {
	env, p := proxiedPeer(env)
	ann := env.Agent("ann", "editor")
	ann.CreateDomain("a.com")
	ctx, cancel := context.WithTimeout(t.Context(), HangTimeout)
	defer cancel()
	p.stall(allowance{}, true)
	// Each revert takes a transaction of its own, and must not wait out the time-outs of all those before it.
	const reverts = 40
	errs := make(chan error, reverts+2)
	go func() {
		errs <- ErrorOf(ann.Submit(ctx, NewCommand("update_node", Increment(DomainA), `{"idempotency_key":"k"}`)))
	}()
	go func() { errs <- ErrorOf(ann.Status(ctx)) }()
	for range reverts {
		go func() { errs <- ErrorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "run"})) }()
	}
	for range cap(errs) {
		requireStoreUnavailable(t, <-errs)
	}
	p.resume()
	resendIncrement(ann, ctx)
	assert.Equal(t, "1", ann.Property(DomainA, "n"))
}

func silentConnectionIsGivenUp(t *testing.T, env *Env) {
	env, p := proxiedPeer(env)
	ann := env.Agent("ann", "editor")
	ann.CreateDomain("a.com")
	ctx, cancel := context.WithTimeout(t.Context(), HangTimeout)
	defer cancel()
	p.stall(allowance{}, false)
	resendIncrement(ann, ctx)
	assert.Equal(t, "1", ann.Property(DomainA, "n"))
}
