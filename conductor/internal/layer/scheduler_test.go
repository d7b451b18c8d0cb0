package layer

import (
	"context"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/sqlite"
	"graphconductor/conductor/internal/store"
)

const testWorkspace = "default"

// startHost returns a host on a new SQLite store, with its scheduler running.
func startHost(t *testing.T) *Host {
	database, err := sqlite.Open(t.Context(), t.TempDir())
	require.NoError(t, err)
	st, log := &store.Store{Backend: database}, slog.New(slog.DiscardHandler)
	host := NewHost(NewEngineHandle(Engine{
		Store:     st,
		Sequencer: sequencer.New(st, log, func(model.Workspace, *model.Writes) {}),
		Log:       log,
		Refusal:   func(err error) error { return err },
	}))
	host.Scheduler.Start(t.Context())
	t.Cleanup(func() {
		host.Scheduler.Stop()
		host.Sequencer.Close()
		assert.NoError(t, st.Close())
	})
	return host
}

// setDueAlarms sets count alarms that are due at once, and returns their subjects.
func setDueAlarms(t *testing.T, host *Host, kind string, count int) []string {
	subjects, err := Write(t.Context(), host, testWorkspace, func(tx *Tx) (subjects []string, _ error) {
		for i := range count {
			subjects = append(subjects, strconv.Itoa(i))
			tx.SetAlarm(kind, subjects[i], tx.Now)
		}
		return subjects, nil
	})
	require.NoError(t, err)
	return subjects
}

// blockedWork is an alarm handler whose AfterCommit work reports its subject, and then blocks until it is released.
type blockedWork struct {
	kind    string
	started chan string
	release chan struct{}
}

func newBlockedWork(kind string) blockedWork {
	return blockedWork{kind, make(chan string, 10*maxFiring), make(chan struct{})}
}

func (b blockedWork) handle(tx *Tx, subject string) {
	tx.SetAlarm(b.kind, subject, tx.Now.Add(time.Hour)) // This is the lease that real handlers take.
	tx.AfterCommit(func(ctx context.Context) {
		b.started <- subject
		select {
		case <-b.release:
		case <-ctx.Done():
		}
	})
}

// waitForStarts returns the subjects of the next count pieces of work that start.
func (b blockedWork) waitForStarts(t *testing.T, count int) (subjects []string) {
	for range count {
		select {
		case subject := <-b.started:
			subjects = append(subjects, subject)
		case <-time.After(time.Minute):
			require.FailNow(t, "work did not start", "%d of %d started", len(subjects), count)
		}
	}
	return subjects
}

// pollAndCount polls once, and returns how many alarms of a kind are then firing, and how many are still due.
func pollAndCount(t *testing.T, host *Host, kind string) (firing, due int) {
	s := host.Scheduler
	_, err := s.poll(t.Context())
	require.NoError(t, err)
	alarms, _, err := host.Store.NextAlarms(t.Context(), []string{kind}, 0, 10*maxFiring)
	require.NoError(t, err)
	s.mu.Lock()
	defer s.mu.Unlock()
	for alarm := range s.firing {
		if alarm.Kind == kind {
			firing++
		}
	}
	return firing, len(alarms)
}

func TestBoundedWorkRunsAtMost64AtOnceAndOncePerAlarm(t *testing.T) {
	t.Parallel()
	host, work := startHost(t), newBlockedWork("delivery")
	host.Scheduler.HandleBounded(work.kind, work.handle)
	subjects := setDueAlarms(t, host, work.kind, 70)

	started := work.waitForStarts(t, 64)
	firing, due := pollAndCount(t, host, work.kind)
	require.Equal(t, []int{64, 6}, []int{firing, due}, "the rest stay due, so that another process can take them")

	other := newBlockedWork("other")
	host.Scheduler.HandleBounded(other.kind, other.handle)
	assert.Equal(t, setDueAlarms(t, host, other.kind, 1), other.waitForStarts(t, 1), "each kind has its own limit")

	work.release <- struct{}{}
	started = append(started, work.waitForStarts(t, 1)...)
	firing, due = pollAndCount(t, host, work.kind)
	require.Equal(t, []int{64, 5}, []int{firing, due}, "work that finishes makes room for one more")

	close(work.release)
	started = append(started, work.waitForStarts(t, 5)...)
	host.Scheduler.Stop()
	assert.ElementsMatch(t, subjects, started)
	assert.Empty(t, work.started, "no alarm fired twice")
}

func TestUnboundedWorkHoldsUpNoAlarm(t *testing.T) {
	t.Parallel()
	host, work := startHost(t), newBlockedWork("action")
	host.Scheduler.Handle(work.kind, work.handle)
	subjects := setDueAlarms(t, host, work.kind, 3*maxFiring)
	assert.ElementsMatch(t, subjects, work.waitForStarts(t, len(subjects)))
}

func TestWriteStartsWorkOnlyAfterACommitAndDoesNotWaitForIt(t *testing.T) {
	t.Parallel()
	host, work := startHost(t), newBlockedWork("action")
	refusal := model.Invalid("field", "Send another.", "is wrong")
	_, err := Write(t.Context(), host, testWorkspace, func(tx *Tx) (struct{}, error) {
		tx.AfterCommit(func(context.Context) { work.started <- "refused" })
		return struct{}{}, refusal
	})
	require.ErrorIs(t, err, refusal)

	_, err = Write(t.Context(), host, testWorkspace, func(tx *Tx) (struct{}, error) {
		work.handle(tx, "committed")
		return struct{}{}, nil
	})
	require.NoError(t, err)
	assert.Equal(t, []string{"committed"}, work.waitForStarts(t, 1))
	host.Scheduler.Stop()
	assert.Empty(t, work.started)
}
