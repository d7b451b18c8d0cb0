package conductor_test

import (
	"database/sql"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// newSQLiteWorld is for tests that reach into the embedded store. The faults that they cause are not logged.
func newSQLiteWorld(t *testing.T) *world {
	return newWorld(t, conductor.Config{DataDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
}

func (w *world) database() *sql.DB {
	w.t.Helper()
	db, err := sql.Open("sqlite", filepath.Join(w.config.DataDir, "conductor.db")+"?_pragma=busy_timeout(10000)")
	require.NoError(w.t, err)
	w.t.Cleanup(func() { require.NoError(w.t, db.Close()) })
	return db
}

func (w *world) execSQL(statement string) {
	w.t.Helper()
	require.NoError(w.t, errorOf(w.database().ExecContext(w.t.Context(), statement)))
}

// failWrites makes the store fail the writes that a trigger's clause describes, until mend is called.
func (w *world) failWrites(clause string) (mend func()) {
	w.execSQL("CREATE TRIGGER fault " + clause + " BEGIN SELECT RAISE(ABORT, 'injected fault'); END")
	return func() { w.execSQL("DROP TRIGGER fault") }
}

const onWritingB = "BEFORE INSERT ON graph_history WHEN NEW.id = '" + bCom + "'"

func TestACommandThatTheStoreFailsDoesNotFailItsGroup(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	ann := w.agent("ann", "editor")
	ann.domain("a.com", "b.com")
	mend := w.failWrites(onWritingB)
	var all sync.WaitGroup
	for i := range 20 {
		id, want := aCom, conductor.Success
		if i%5 == 2 {
			id, want = bCom, conductor.Internal
		}
		all.Go(func() {
			_, err := ann.try("update_node", bump(id), fmt.Sprintf(`{"idempotency_key":"%d"}`, i))
			assert.Equal(t, want, conductor.StatusOf(err))
			assert.NotContains(t, fmt.Sprint(err), "injected", "the cause is for the log")
		})
	}
	all.Wait()
	assert.Equal(t, "16", ann.property(aCom, "n"))
	mend()
	resent := ann.do("update_node", bump(bCom), `{"idempotency_key":"2"}`)
	assert.Equal(t, []any{conductor.Success, int64(19)}, []any{resent.Status, resent.Seq})
}

func TestAQueuedCommandThatTheStoreFailsIsRetriedThenDeadLettered(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	ann := w.agent("ann", "editor")
	ann.domain("a.com", "b.com")
	lease := ann.hold(`{"whole_workspace":true}`)
	_, bad, last := ann.enqueue(bump(aCom)), ann.enqueue(bump(bCom)), ann.enqueue(bump(aCom))
	mend := w.failWrites(onWritingB)
	now := func() time.Time { return time.Now().Add(time.Duration(w.skew.Load())) }

	earliest := now()
	ann.letGo(lease)
	ann.awaitState(last, "applied")
	assert.Equal(t, "2", ann.property(aCom, "n"))
	for attempt, delay := range []time.Duration{time.Second, 2 * time.Second, 5 * time.Second} {
		var attempts int
		var wake int64
		ann.await("a failed attempt", func() bool { return ann.fate(bad).Attempts > int64(attempt) })
		require.NoError(t, w.database().QueryRowContext(t.Context(), "SELECT attempts, wake_at FROM stored_commands WHERE command_id = ?", bad).Scan(&attempts, &wake))
		if attempts == attempt+1 { // on a stalled machine the next one may have come already
			assert.WithinRange(t, time.UnixMicro(wake).Add(-delay), earliest.Truncate(time.Microsecond), now())
			earliest = time.UnixMicro(wake)
			w.pass(max(0, earliest.Sub(now())))
		}
	}
	letter := ann.awaitState(bad, "dead_lettered")
	assert.Equal(t, []any{"INTERNAL", int64(4)}, []any{letter.FailureReason, letter.Attempts})

	mend()
	require.NoError(t, errorOf(ann.RetryDeadLetter(t.Context(), conductor.RetryRequest{CommandID: bad})))
	assert.Equal(t, "1", ann.property(bCom, "n"))
}

func TestAFullQueueAndDeadLetterQueueRefuseMore(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	bob := w.agent("bob", "triage")
	bob.holdNode(aCom)
	w.execSQL("UPDATE workspaces SET queued = 99999, dead_letters = 99999")
	bob.enqueue(bump(aCom))
	bob.forbidden("delete_node", idOnly(aCom))
	assert.Equal(t, 100_000, bob.refused(conductor.LimitExceeded, "update_node", bump(aCom), `{"queue":true}`).Details["max"])
	assert.Equal(t, 100_000, bob.refused(conductor.LimitExceeded, "delete_node", idOnly(aCom)).Details["max"])
	w.execSQL("UPDATE workspaces SET queued = 1, dead_letters = 1")
}

func TestABackupUnderLoadIsConsistent(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	ann, copied := w.agent("ann", "editor"), filepath.Join(t.TempDir(), "it's a copy?")
	ann.domain("a.com", "b.com")
	var writers sync.WaitGroup
	done := make(chan struct{})
	for range 4 {
		writers.Go(func() {
			for assert.NoError(t, errorOf(ann.try("batch_mutation", batchOf("update_node", bump(aCom), bump(bCom))))) {
				select {
				case <-done:
					return
				default:
				}
			}
		})
	}
	ann.await("some writes", func() bool { return ann.overview().Seq >= 10 })
	err := w.engine.Backup(t.Context(), copied)
	close(done)
	writers.Wait()
	require.NoError(t, err)
	assert.ErrorContains(t, w.engine.Backup(t.Context(), copied), "already holds a store")

	restored := newWorld(t, conductor.Config{DataDir: copied}).agent("ann", "editor")
	seq := restored.overview().Seq
	assert.GreaterOrEqual(t, seq, int64(10))
	assert.Equal(t, []string{fmt.Sprint(seq - 2), fmt.Sprint(seq - 2)}, []string{restored.property(aCom, "n"), restored.property(bCom, "n")})
}

func TestEnginesOpenOneNewFolderWithAnOddNameAtOnce(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "a b", "50%25 #1 é'&mode=memory?x=y")
	var all sync.WaitGroup
	for i := range 4 {
		all.Go(func() {
			engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: dir})
			if assert.NoError(t, err) {
				assert.NoError(t, errorOf(engine.AddAgent(t.Context(), conductor.Agent{Name: fmt.Sprint(i), Role: "editor"})))
				assert.NoError(t, engine.Close())
			}
		})
	}
	all.Wait()
	w := newWorld(t, conductor.Config{DataDir: dir})
	token, err := w.engine.AddAgent(t.Context(), conductor.Agent{Name: "the-last-agent", Role: "editor"})
	require.NoError(t, err)
	agents, err := w.engine.Agents(t.Context())
	require.NoError(t, err)
	assert.Len(t, agents, 5)

	require.NoError(t, w.engine.Close())
	stored, err := os.ReadFile(filepath.Join(dir, "conductor.db"))
	require.NoError(t, err)
	assert.Contains(t, string(stored), "the-last-agent")
	assert.NotContains(t, string(stored), token, "only its hash is stored")
}

func TestAStoreThatCannotBeUsedIsRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	w.execSQL("INSERT INTO schema_migrations (version_id, is_applied) VALUES (9999, 1)")
	assert.ErrorContains(t, errorOf(conductor.Open(t.Context(), w.config)), "newer release")
	w.execSQL("DELETE FROM schema_migrations WHERE version_id = 9999")

	foreign := t.TempDir()
	file := filepath.Join(foreign, "conductor.db")
	require.NoError(t, os.WriteFile(file, []byte("This is a text file, and no store of any kind."), 0o600))
	for dir, reason := range map[string]string{"": "data folder", file: "create the data folder", foreign: "not a database"} {
		assert.ErrorContains(t, errorOf(conductor.Open(t.Context(), conductor.Config{DataDir: dir})), reason)
	}
}
