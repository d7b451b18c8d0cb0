package conductor_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/backend"
)

// TestStalls runs its cases at once, as each spends some seconds on time-outs.
func TestStalls(t *testing.T) {
	t.Parallel()
	var all sync.WaitGroup
	for name, test := range map[string]func(*testing.T, *world){
		"a holder frozen while idle":        frozenHolderIsEvicted(link{}, 0, 0),
		"a holder frozen while sending":     frozenHolderIsEvicted(link{up: 100_000, down: unlimited}, 1<<20, 0),
		"a holder that has stopped reading": frozenHolderIsEvicted(link{up: unlimited, down: 100_000}, 1<<20, 200),
		"slow holders that are alive":       liveHoldersKeepTheirLocks,
		"a server that stops answering":     silentServerIsUnavailable,
		"a connection lost in silence":      silentConnectionIsGivenUp,
	} {
		all.Go(func() { t.Run(name, func(t *testing.T) { test(t, newPostgresWorld(t)) }) })
	}
	all.Wait()
}

func frozenHolderIsEvicted(rest link, sentBytes int, copiesBack int64) func(*testing.T, *world) {
	const query = "SELECT $1::text FROM generate_series(1, $2::bigint)"
	return func(t *testing.T, w *world) {
		p := newProxy(t, w.config.PostgresURL)
		db := openPostgres(t, p.url)
		// The connection prepares the statements now, so that the commit below is one trip.
		rehearsal, err := db.Snapshot(t.Context())
		require.NoError(t, err)
		require.NoError(t, rehearsal.Commit(t.Context(), backend.Statement{SQL: query, Args: []any{"", int64(0)}}))
		rehearsal.End()
		holder, committed := lockWorkspace(t, db, "default"), make(chan error, 1)
		t.Cleanup(p.thaw)
		p.stall(rest, true)
		go func() {
			committed <- holder.Commit(t.Context(), backend.Statement{SQL: query, Args: []any{strings.Repeat("x", sentBytes), copiesBack}})
		}()
		w.agent("ann", "editor").domain("a.com")

		p.thaw() // the COMMIT that was under way now arrives
		require.ErrorIs(t, <-committed, backend.ErrUnavailable)
		holder.End()
		require.NoError(t, db.Close())
		p.pumps.Wait()
		assert.Empty(t, column[string](t, w.bare(), committedHolders))
	}
}

func liveHoldersKeepTheirLocks(t *testing.T, w *world) {
	db := openPostgres(t, w.config.PostgresURL)
	deciding, querying := lockWorkspace(t, db, "deciding"), lockWorkspace(t, db, "querying")
	var waiters sync.WaitGroup
	for _, workspace := range []string{"deciding", "querying"} {
		ann := w.agentIn(workspace, "ann", "editor")
		waiters.Go(func() { assert.NoError(t, errorOf(ann.try("create_node", newDomain("a.com")))) })
	}
	// This outlasts the limit on silence, and the waiters' next look for frozen holders.
	assert.NoError(t, querying.Commit(t.Context(), backend.Statement{SQL: "SELECT pg_sleep(6.5)"}))
	assert.NoError(t, deciding.Commit(t.Context()))
	waiters.Wait()
	assert.Equal(t, []string{"deciding", "querying"}, column[string](t, w.bare(), committedHolders))
}

// requireGivenUp tells the engine's own verdict from the end of the test's patience.
func requireGivenUp(t *testing.T, err error) {
	t.Helper()
	require.Contains(t, requireStatus(t, conductor.Unavailable, err).Message, "the store is unavailable")
}

// resend repeats a keyed increment of a.com until the store takes it.
func (a agent) resend(ctx context.Context) {
	for {
		_, err := a.Submit(ctx, command("update_node", bump(aCom), `{"idempotency_key":"k"}`))
		if err == nil {
			return
		}
		requireGivenUp(a.t, err)
	}
}

func silentServerIsUnavailable(t *testing.T, w *world) {
	w, p := w.proxied()
	ann := w.agent("ann", "editor")
	ann.domain("a.com")
	ctx, cancel := context.WithTimeout(t.Context(), hangAfter)
	defer cancel()
	p.stall(link{}, true)
	const reverts = 40 // each takes a transaction of its own, and must not wait out the time-outs of all before it
	errs := make(chan error, reverts+2)
	go func() {
		errs <- errorOf(ann.Submit(ctx, command("update_node", bump(aCom), `{"idempotency_key":"k"}`)))
	}()
	go func() { errs <- errorOf(ann.Status(ctx)) }()
	for range reverts {
		go func() { errs <- errorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "run"})) }()
	}
	for range cap(errs) {
		requireGivenUp(t, <-errs)
	}
	p.thaw()
	ann.resend(ctx)
	assert.Equal(t, "1", ann.property(aCom, "n"))
}

func silentConnectionIsGivenUp(t *testing.T, w *world) {
	w, p := w.proxied()
	ann := w.agent("ann", "editor")
	ann.domain("a.com")
	ctx, cancel := context.WithTimeout(t.Context(), hangAfter)
	defer cancel()
	p.stall(link{}, false)
	ann.resend(ctx)
	assert.Equal(t, "1", ann.property(aCom, "n"))
}
