package postgres_test

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/backend"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/conductor/internal/postgres"
)

// proxiedPeer returns a passive peer that reaches the store through a proxy.
func proxiedPeer(env *Env) (*Env, *proxy) {
	behind, p := *env, newProxy(env.T, env.Config.PostgresURL)
	behind.Config.PostgresURL = p.url
	peer := behind.PassivePeer()
	// Clean-ups run in reverse order, so the proxy resumes before the engine closes.
	env.T.Cleanup(p.resume)
	return peer, p
}

// lockWorkspace takes a workspace's lock, and writes a row that shows whether it ever commits.
func lockWorkspace(t *testing.T, db *postgres.DB, workspace string) backend.Tx {
	tx, err := db.Lock(t.Context(), "workspace:"+workspace)
	require.NoError(t, err)
	t.Cleanup(tx.End)
	require.NoError(t, tx.Run(t.Context(),
		backend.Statement{SQL: "INSERT INTO job_leases VALUES ($1, 'holder', 0)", Args: []any{workspace}}))
	return tx
}

const committedHolders = "SELECT job FROM job_leases WHERE holder = 'holder' ORDER BY job"

func TestAGroupCostsTwoRoundTripsWhateverItsSize(t *testing.T) {
	t.Parallel()
	env, p := proxiedPeer(NewPostgresEnv(t))
	ann := env.Agent("ann", "editor")
	ann.Do("batch_mutation", BatchOf("create_node", Numbered(600, NewDomain("d%d.com"))...))
	// This takes the best of three, because the first use prepares statements and a pause causes a ping.
	tripsEach := func(work func()) float64 {
		least := math.Inf(1)
		for range 3 {
			trips, commits := p.trips.Load(), env.Engine.Counters().Commits
			work()
			least = min(least, float64(p.trips.Load()-trips)/float64(env.Engine.Counters().Commits-commits))
		}
		return least
	}
	for _, size := range []int{1, 600} {
		assert.EqualValues(t, 2, tripsEach(func() {
			ann.Do("batch_mutation", BatchOf("update_node", Numbered(size, Increment("domain:d%d.com"))...))
		}), size)
	}
	before := env.Engine.Counters()
	assert.EqualValues(t, 2, tripsEach(func() {
		var all sync.WaitGroup
		for i, payload := range Numbered(100, Increment("domain:d%d.com")) {
			writer := env.Agent(fmt.Sprint("writer", i), "editor")
			key := fmt.Sprintf(`{"idempotency_key":"%d"}`, env.Engine.Counters().Events)
			all.Go(func() { assert.NoError(t, ErrorOf(writer.Try("update_node", payload, key))) })
		}
		all.Wait()
	}))
	assert.Less(t, env.Engine.Counters().Commits-before.Commits, env.Engine.Counters().Events-before.Events)
}

func TestAHugeWriteIsWholeThoughItTakesSeveralTrips(t *testing.T) {
	t.Parallel()
	env := NewPostgresEnv(t)
	db, rows := OpenPostgres(t, env.Config.PostgresURL), [][]any{}
	for _, job := range Numbered(40, "job%d") {
		rows = append(rows, []any{job, strings.Repeat("x", 1<<19), int64(1)})
	}
	table := &backend.Table{Name: "job_leases", Columns: []string{"job", "holder", "expires_at"}}
	for _, extra := range [][][]any{rows[:1], nil} {
		tx := lockWorkspace(t, db, "default")
		err := tx.Commit(t.Context(), backend.Statement{Table: table, Rows: rows},
			backend.Statement{Table: table, Rows: extra})
		tx.End()
		require.Equal(t, extra == nil, err == nil, "a key that comes twice fails the last trip: %v", err)
		assert.Len(t, Column[string](t, env.DB(), "SELECT job FROM job_leases WHERE expires_at = 1"),
			len(rows)*(1-len(extra)))
	}
}

func TestWorkspacesCommitInParallel(t *testing.T) {
	t.Parallel()
	env := NewPostgresEnv(t)
	holder := lockWorkspace(t, OpenPostgres(t, env.Config.PostgresURL), "busy")
	blocked := make(chan error, 1)
	go func() {
		blocked <- ErrorOf(env.AgentIn("busy", "ann", "editor").Try("create_node", NewDomain("a.com")))
	}()
	env.AgentIn("free", "ann", "editor").CreateDomain("a.com", "b.com")
	assert.Zero(t, env.AgentIn("busy", "bob", "readonly").Overview().Seq, "reads go on, and the write waits")
	require.NoError(t, holder.Commit(t.Context()))
	require.NoError(t, <-blocked)
}
