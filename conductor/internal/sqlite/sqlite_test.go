package sqlite_test

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

const onWritingB = "BEFORE INSERT ON graph_history WHEN NEW.id = '" + DomainB + "'"

func TestACommandThatTheStoreFailsDoesNotFailItsGroup(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	ann := env.Agent("ann", "editor")
	ann.CreateDomain("a.com", "b.com")
	repair := env.FailWrites(onWritingB)
	var all sync.WaitGroup
	for i := range 20 {
		id, want := DomainA, conductor.Success
		if i%5 == 2 {
			id, want = DomainB, conductor.Internal
		}
		all.Go(func() {
			_, err := ann.Try("update_node", Increment(id), fmt.Sprintf(`{"idempotency_key":"%d"}`, i))
			assert.Equal(t, want, conductor.StatusOf(err))
			assert.NotContains(t, fmt.Sprint(err), "injected", "the cause is for the log")
		})
	}
	all.Wait()
	assert.Equal(t, "16", ann.Property(DomainA, "n"))
	repair()
	resent := ann.Do("update_node", Increment(DomainB), `{"idempotency_key":"2"}`)
	assert.Equal(t, []any{conductor.Success, int64(19)}, []any{resent.Status, resent.Seq})
}

func TestAQueuedCommandThatTheStoreFailsIsRetriedThenDeadLettered(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	ann := env.Agent("ann", "editor")
	ann.CreateDomain("a.com", "b.com")
	lease := ann.MustClaim(`{"whole_workspace":true}`)
	_, bad, last := ann.Enqueue(Increment(DomainA)), ann.Enqueue(Increment(DomainB)), ann.Enqueue(Increment(DomainA))
	repair := env.FailWrites(onWritingB)

	earliest := env.Now()
	ann.Release(lease)
	ann.AwaitState(last, "applied")
	assert.Equal(t, "2", ann.Property(DomainA, "n"))
	for attempt, delay := range []time.Duration{time.Second, 2 * time.Second, 5 * time.Second} {
		var attempts int
		var wake int64
		ann.Await("a failed attempt", func() bool { return ann.CommandInfo(bad).Attempts > int64(attempt) })
		require.NoError(t, env.DB().QueryRowContext(t.Context(),
			"SELECT attempts, wake_at FROM stored_commands WHERE command_id = ?", bad).Scan(&attempts, &wake))
		// On a stalled machine the next attempt may have happened already.
		if attempts == attempt+1 {
			assert.WithinRange(t, time.UnixMicro(wake).Add(-delay), earliest.Truncate(time.Microsecond), env.Now())
			earliest = time.UnixMicro(wake)
			env.Advance(max(0, earliest.Sub(env.Now())))
		}
	}
	deadLetter := ann.AwaitState(bad, "dead_lettered")
	assert.Equal(t, []any{"INTERNAL", int64(4)}, []any{deadLetter.FailureReason, deadLetter.Attempts})

	repair()
	require.NoError(t, ErrorOf(ann.RetryDeadLetter(t.Context(), conductor.RetryRequest{CommandID: bad})))
	assert.Equal(t, "1", ann.Property(DomainB, "n"))
}

func TestAFullQueueAndDeadLetterQueueRefuseMore(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	bob := env.Agent("bob", "triage")
	bob.ClaimNode(DomainA)
	env.ExecSQL("UPDATE workspaces SET queued = 99999, dead_letters = 99999")
	bob.Enqueue(Increment(DomainA))
	bob.Forbidden("delete_node", IDOnly(DomainA))
	assert.Equal(t, 100_000,
		bob.Refused(conductor.LimitExceeded, "update_node", Increment(DomainA), `{"queue":true}`).Details["max"])
	assert.Equal(t, 100_000, bob.Refused(conductor.LimitExceeded, "delete_node", IDOnly(DomainA)).Details["max"])
	env.ExecSQL("UPDATE workspaces SET queued = 1, dead_letters = 1")
}

func TestABackupUnderLoadIsConsistent(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	ann, copied := env.Agent("ann", "editor"), filepath.Join(t.TempDir(), "it's a copy?")
	ann.CreateDomain("a.com", "b.com")
	var writers sync.WaitGroup
	done := make(chan struct{})
	for range 4 {
		writers.Go(func() {
			for assert.NoError(t,
				ErrorOf(ann.Try("batch_mutation", BatchOf("update_node", Increment(DomainA), Increment(DomainB))))) {
				select {
				case <-done:
					return
				default:
				}
			}
		})
	}
	ann.Await("some writes", func() bool { return ann.Overview().Seq >= 10 })
	err := env.Engine.Backup(t.Context(), copied)
	close(done)
	writers.Wait()
	require.NoError(t, err)
	assert.ErrorContains(t, env.Engine.Backup(t.Context(), copied), "already holds a store")

	restored := NewEnv(t, conductor.Config{DataDir: copied}).Agent("ann", "editor")
	seq := restored.Overview().Seq
	assert.GreaterOrEqual(t, seq, int64(10))
	assert.Equal(t, []string{fmt.Sprint(seq - 2), fmt.Sprint(seq - 2)},
		[]string{restored.Property(DomainA, "n"), restored.Property(DomainB, "n")})
}

func TestEnginesOpenOneNewFolderWithAnOddNameAtOnce(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "a b", "50%25 #1 é'&mode=memory?x=y")
	var all sync.WaitGroup
	for i := range 4 {
		all.Go(func() {
			engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: dir})
			if assert.NoError(t, err) {
				assert.NoError(t,
					ErrorOf(engine.AddAgent(t.Context(), conductor.Agent{Name: fmt.Sprint(i), Role: "editor"})))
				assert.NoError(t, engine.Close())
			}
		})
	}
	all.Wait()
	env := NewEnv(t, conductor.Config{DataDir: dir})
	token, err := env.Engine.AddAgent(t.Context(), conductor.Agent{Name: "the-last-agent", Role: "editor"})
	require.NoError(t, err)
	agents, err := env.Engine.Agents(t.Context())
	require.NoError(t, err)
	assert.Len(t, agents, 5)

	require.NoError(t, env.Engine.Close())
	stored, err := os.ReadFile(filepath.Join(dir, "conductor.db"))
	require.NoError(t, err)
	assert.Contains(t, string(stored), "the-last-agent")
	assert.NotContains(t, string(stored), token, "only its hash is stored")
}

func TestAStoreThatCannotBeUsedIsRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	env.ExecSQL("INSERT INTO schema_migrations (version_id, is_applied) VALUES (9999, 1)")
	assert.ErrorContains(t, ErrorOf(conductor.Open(t.Context(), env.Config)), "newer release")
	env.ExecSQL("DELETE FROM schema_migrations WHERE version_id = 9999")

	foreign := t.TempDir()
	file := filepath.Join(foreign, "conductor.db")
	require.NoError(t, os.WriteFile(file, []byte("This is a text file, and no store of any kind."), 0o600))
	for dir, reason := range map[string]string{
		"": "data folder", file: "create the data folder", foreign: "not a database",
	} {
		assert.ErrorContains(t, ErrorOf(conductor.Open(t.Context(), conductor.Config{DataDir: dir})), reason)
	}
}
