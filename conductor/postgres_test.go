package conductor_test

import (
	"database/sql"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/postgres"
	"graphconductor/internal/test/testservers"
)

// newPostgresWorld is for tests that reach into PostgreSQL. The faults that they cause are not logged.
func newPostgresWorld(t *testing.T) *world {
	return newWorld(t, conductor.Config{PostgresURL: testservers.Postgres(t), Logger: slog.New(slog.DiscardHandler)})
}

// bare opens either kind of store behind the engine's back.
func (w *world) bare() *sql.DB {
	if w.config.PostgresURL == "" {
		return w.database()
	}
	db, err := sql.Open("pgx", w.config.PostgresURL)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { require.NoError(w.t, db.Close()) })
	return db
}

func column[T any](t *testing.T, db *sql.DB, query string, args ...any) (values []T) {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), query, args...)
	require.NoError(t, err, query)
	defer rows.Close()
	for rows.Next() {
		var value T
		require.NoError(t, rows.Scan(&value))
		values = append(values, value)
	}
	require.NoError(t, rows.Err(), query)
	return values
}

// proxied returns a passive peer that reaches the store through a proxy.
func (w *world) proxied() (*world, *proxy) {
	behind, p := *w, newProxy(w.t, w.config.PostgresURL)
	behind.config.PostgresURL = p.url
	peer := behind.passivePeer()
	w.t.Cleanup(p.thaw) // before the engine closes
	return peer, p
}

func openPostgres(t *testing.T, url string) *postgres.DB {
	db, err := postgres.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// lockWorkspace takes a workspace's lock, and writes a row that shows whether it ever commits.
func lockWorkspace(t *testing.T, db *postgres.DB, workspace string) backend.Tx {
	tx, err := db.Lock(t.Context(), "workspace:"+workspace)
	require.NoError(t, err)
	t.Cleanup(tx.End)
	require.NoError(t, tx.Run(t.Context(), backend.Statement{SQL: "INSERT INTO job_leases VALUES ($1, 'holder', 0)", Args: []any{workspace}}))
	return tx
}

const committedHolders = "SELECT job FROM job_leases WHERE holder = 'holder' ORDER BY job"

func TestAGroupCostsTwoRoundTripsWhateverItsSize(t *testing.T) {
	t.Parallel()
	w, p := newPostgresWorld(t).proxied()
	ann := w.agent("ann", "editor")
	ann.do("batch_mutation", batchOf("create_node", numbered(600, newDomain("d%d.com"))...))
	// The best of three, as a first use prepares statements and a pause brings a ping.
	tripsEach := func(work func()) float64 {
		least := math.Inf(1)
		for range 3 {
			trips, commits := p.trips.Load(), w.engine.Counters().Commits
			work()
			least = min(least, float64(p.trips.Load()-trips)/float64(w.engine.Counters().Commits-commits))
		}
		return least
	}
	for _, size := range []int{1, 600} {
		assert.EqualValues(t, 2, tripsEach(func() { ann.do("batch_mutation", batchOf("update_node", numbered(size, bump("domain:d%d.com"))...)) }), size)
	}
	before := w.engine.Counters()
	assert.EqualValues(t, 2, tripsEach(func() {
		var all sync.WaitGroup
		for i, payload := range numbered(100, bump("domain:d%d.com")) {
			writer, key := w.agent(fmt.Sprint("writer", i), "editor"), fmt.Sprintf(`{"idempotency_key":"%d"}`, w.engine.Counters().Events)
			all.Go(func() { assert.NoError(t, errorOf(writer.try("update_node", payload, key))) })
		}
		all.Wait()
	}))
	assert.Less(t, w.engine.Counters().Commits-before.Commits, w.engine.Counters().Events-before.Events)
}

func TestAHugeWriteIsWholeThoughItTakesSeveralTrips(t *testing.T) {
	t.Parallel()
	w := newPostgresWorld(t)
	db, rows := openPostgres(t, w.config.PostgresURL), [][]any{}
	for _, job := range numbered(40, "job%d") {
		rows = append(rows, []any{job, strings.Repeat("x", 1<<19), int64(1)})
	}
	table := &backend.Table{Name: "job_leases", Columns: []string{"job", "holder", "expires_at"}}
	for _, extra := range [][][]any{rows[:1], nil} {
		tx := lockWorkspace(t, db, "default")
		err := tx.Commit(t.Context(), backend.Statement{Table: table, Rows: rows}, backend.Statement{Table: table, Rows: extra})
		tx.End()
		require.Equal(t, extra == nil, err == nil, "a key that comes twice fails the last trip: %v", err)
		assert.Len(t, column[string](t, w.bare(), "SELECT job FROM job_leases WHERE expires_at = 1"), len(rows)*(1-len(extra)))
	}
}

func TestWorkspacesCommitInParallel(t *testing.T) {
	t.Parallel()
	w := newPostgresWorld(t)
	holder := lockWorkspace(t, openPostgres(t, w.config.PostgresURL), "busy")
	blocked := make(chan error, 1)
	go func() { blocked <- errorOf(w.agentIn("busy", "ann", "editor").try("create_node", newDomain("a.com"))) }()
	w.agentIn("free", "ann", "editor").domain("a.com", "b.com")
	assert.Zero(t, w.agentIn("busy", "bob", "readonly").overview().Seq, "reads go on, and the write waits")
	require.NoError(t, holder.Commit(t.Context()))
	require.NoError(t, <-blocked)
}
