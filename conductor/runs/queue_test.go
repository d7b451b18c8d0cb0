package runs_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

func queuedIDs(r RunClient) []string { return runIDs(r.List(`{"state":"queued"}`)) }

func runHistory(r RunClient, id string) []string {
	return slicesx.Map(r.Read(id).History,
		func(step runs.Transition) string { return step.State + "/" + step.Reason + "/" + step.Cause })
}

func TestTheCapCountsRootRunsAndPromotesTheOldest(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(2), func(t *testing.T, r RunClient) {
		for _, id := range []string{"a", "b", "c", "d", "e", "f"} {
			r.Start(id)
		}
		assert.Equal(t, "running", r.Start("child", ChildOf("a")).State)
		assert.Equal(t, "running", r.With(r.Env.AgentIn("other", "ann", "editor")).Start("a").State,
			"each workspace has its own slots")
		list := r.List(`{}`)
		assert.Equal(t, []int64{2, 4, 2}, []int64{list.Active, list.Queued, list.MaxConcurrentRuns})
		r.Finish("child")
		assert.Equal(t, []string{"c", "d", "e", "f"}, queuedIDs(r), "a child frees no slot")
		r.Finish("b")
		r.Fail("a")
		r.Abort("c")
		for promoted, cause := range map[string]string{"c": "b", "d": "a", "e": "c"} {
			assert.Equal(t, []string{"queued/at_capacity/", "running/slot_freed/" + cause}, runHistory(r, promoted)[:2])
			assert.Equal(t, r.Read(cause).EndedAt, r.Read(promoted).StartedAt, "one transaction")
		}
		assert.Equal(t, []string{"f"}, queuedIDs(r))
	})
}

func TestQueuedRunsCanBeReorderedAndCancelled(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		r.Start("holder")
		r.Start("blocked", DependsOn("holder"), `"priority":-9`)
		for _, id := range []string{"a", "b", "c", "d"} {
			assert.NotEmpty(t, r.Start(id).Notice)
		}
		r.Start("urgent", `"priority":5`)
		require.NoError(t, ErrorOf(r.TryPrioritise("c", 5)))
		require.NoError(t, ErrorOf(r.TryPrioritise("a", -1)))
		r.Abort("d", `"reason":"not needed","if_queued":true`)
		r.Abort("holder", `"if_queued":true`)
		r.AssertStates(map[string]string{"d": "aborted cancelled_in_queue", "blocked": "queued awaiting_dependencies"})
		assert.Equal(t, "not needed", r.Read("d").History[1].Note)
		order := []string{"c", "urgent", "b", "a", "blocked"}
		assert.Equal(t, order, queuedIDs(r))
		assert.Equal(t, []int64{1, 2, 3, 4, 0},
			slicesx.Map(order, func(id string) int64 { return r.Read(id).QueuePosition }))
		for _, id := range append([]string{"holder"}, order...) {
			assert.Equal(t, []string{id}, runIDs(r.List(`{"state":"running"}`)))
			r.Finish(id)
		}
	})
}

func TestAServerKeepsRaisesOrLowersTheCap(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		r.Start("a")
		unset := NewRunClient(r.Env.Peer(), runs.Config{})
		for _, id := range []string{"b", "c", "d"} {
			assert.Equal(t, "queued", unset.Start(id).State)
		}
		NewRunClient(r.Env.Peer(), CappedAt(2))
		unset.AssertStates(map[string]string{"b": "running cap_raised", "c": "queued at_capacity"})
		assert.EqualValues(t, 2, unset.List(`{}`).MaxConcurrentRuns)
		r.Finish("a")
		assert.Equal(t, []string{"c", "d"}, queuedIDs(unset),
			"a lower cap stops nothing, and starts nothing until it is met")
		NewRunClient(r.Env.Peer(), CappedAt(0))
		assert.Empty(t, queuedIDs(unset))
	})
}

func TestReadRunWaitsForAnotherServersChange(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		r.Start("a")
		r.Start("b")
		other := NewRunClient(r.Env.Peer(), runs.Config{})
		wait := func(until string) <-chan string {
			state := make(chan string, 1)
			go func() {
				if run, err := other.TryRead("b", until, `"wait_seconds":50`); assert.NoError(t, err) {
					state <- run.State
				}
			}()
			return state
		}
		changed, started, ended := wait(`"known_state":"queued"`), wait(`"until":"started"`), wait(`"until":"ended"`)
		assert.Equal(t, "queued", other.Read("b", `"wait_seconds":0.05`).State, "a wait that runs out is no error")
		r.Finish("a")
		assert.Equal(t, []string{"running", "running"}, []string{Receive(t, changed), Receive(t, started)})
		r.Abort("b")
		assert.Equal(t, "aborted", Receive(t, ended))
	})
}
