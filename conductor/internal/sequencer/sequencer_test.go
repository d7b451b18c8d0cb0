package sequencer

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sqlite"
	"graphconductor/conductor/internal/store"
)

// fixture is a sequencer on a new SQLite store.
type fixture struct {
	*Sequencer
	// commits lists, for each transaction, the ids of the nodes that it created.
	commits [][]string
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	database, err := sqlite.Open(t.Context(), t.TempDir())
	require.NoError(t, err)
	f := &fixture{}
	record := func(_ model.Workspace, out *model.Writes) {
		var ids []string
		for _, record := range out.Records {
			ids = append(ids, record.After.ID)
		}
		f.commits = append(f.commits, ids)
	}
	f.Sequencer = New(&store.Store{Backend: database}, slog.New(slog.DiscardHandler), record)
	t.Cleanup(func() {
		f.Close()
		assert.NoError(t, database.Close())
	})
	return f
}

// doTogether makes jobs arrive at the same moment, as they do during a commit, and returns the error of each.
func (f *fixture) doTogether(jobs ...Job) []error {
	f.dispatch("test", func(w *worker) {
		for i := range jobs {
			jobs[i].done = make(chan error, 1)
			w.waiting = append(w.waiting, &jobs[i])
		}
	})
	errs := make([]error, len(jobs))
	for i := range jobs {
		errs[i] = <-jobs[i].done
	}
	return errs
}

// create returns a decision that creates a node.
func create(id string) func(*decide.State) error {
	who := model.Identity{Agent: "ann", Role: model.Role{Nodes: []string{model.MayCreate}}}
	command := model.Command{Type: model.CreateNode, Payload: model.Payload{ID: id, EntityType: "Individual"}}
	return func(state *decide.State) error {
		plan, err := admit.Command(command, state.Types, model.NewNonce())
		if err != nil {
			return err
		}
		_, err = state.Submit(who, plan)
		return err
	}
}

func TestWaitingJobsShareACommitByPriorityThenArrival(t *testing.T) {
	f := newFixture(t)
	errs := f.doTogether(Job{Decide: create("a")}, Job{Decide: create("b")}, Job{Decide: create("c"), Priority: 1})
	require.NoError(t, errors.Join(errs...))
	assert.Equal(t, [][]string{{"c", "a", "b"}}, f.commits)
}

func TestAloneAndWeightSplitGroups(t *testing.T) {
	f := newFixture(t)
	errs := f.doTogether(
		Job{Decide: create("a")}, Job{Decide: create("alone"), Alone: true},
		Job{Decide: create("b")}, Job{Decide: create("fits"), Weight: maxGroupWeight - 1},
		Job{Decide: create("c")}, Job{Decide: create("heavy"), Weight: maxGroupWeight + 1},
	)
	require.NoError(t, errors.Join(errs...))
	assert.Equal(t, [][]string{{"a"}, {"alone"}, {"b", "fits"}, {"c"}, {"heavy"}}, f.commits)
}

func TestARefusalLeavesItsGroupIntact(t *testing.T) {
	f := newFixture(t)
	errs := f.doTogether(Job{Decide: create("a")}, Job{Decide: create("a")}, Job{Decide: create("b")})
	assert.NoError(t, errs[0])
	assert.Equal(t, model.AlreadyExists, model.StatusOf(errs[1]), "it sees the change made earlier in its group")
	assert.NoError(t, errs[2])
	assert.Equal(t, [][]string{{"a", "b"}}, f.commits)
}

func TestAFailingJobFailsOnlyItself(t *testing.T) {
	for name, fail := range map[string]func() error{
		"error": func() error { return errors.New("broken") },
		"panic": func() error { panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			writeThenFail := func(state *decide.State) error {
				if err := create("bad")(state); err != nil {
					return err
				}
				return fail()
			}
			errs := f.doTogether(Job{Decide: create("a")}, Job{Decide: writeThenFail}, Job{Decide: create("b")})
			assert.NoError(t, errs[0])
			assert.ErrorContains(t, errs[1], "broken")
			assert.NoError(t, errs[2])
			assert.Equal(t, [][]string{{"a"}, {"b"}}, f.commits)
		})
	}
}

func TestJobsThatComeTooLateAreNotRun(t *testing.T) {
	f := newFixture(t)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, f.Do(cancelled, "test", Job{Decide: create("abandoned")}), context.Canceled)
	require.NoError(t, f.Do(t.Context(), "test", Job{Decide: create("a")}))
	f.Close()
	assert.ErrorIs(t, f.Do(t.Context(), "test", Job{Decide: create("late")}), backend.ErrUnavailable)
	assert.Equal(t, [][]string{{"a"}}, f.commits)
}
