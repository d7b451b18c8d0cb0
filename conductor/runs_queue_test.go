package conductor_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/runs"
)

func (r runner) runQueue() []string { return runIDs(r.list(`{"state":"queued"}`)) }

func (r runner) runHistory(id string) []string {
	return each(r.read(id).History, func(step runs.Transition) string { return step.State + "/" + step.Reason + "/" + step.Cause })
}

func TestTheCapCountsRootRunsAndPromotesTheOldest(t *testing.T) {
	eachRunner(t, cappedAt(2), func(t *testing.T, r runner) {
		for _, id := range []string{"a", "b", "c", "d", "e", "f"} {
			r.start(id)
		}
		assert.Equal(t, "running", r.start("child", childOf("a")).State)
		assert.Equal(t, "running", r.by(r.world.agentIn("other", "ann", "editor")).start("a").State, "each workspace has its own slots")
		list := r.list(`{}`)
		assert.Equal(t, []int64{2, 4, 2}, []int64{list.Active, list.Queued, list.MaxConcurrentRuns})
		r.finish("child")
		assert.Equal(t, []string{"c", "d", "e", "f"}, r.runQueue(), "a child frees no slot")
		r.finish("b")
		r.fail("a")
		r.abort("c")
		for promoted, cause := range map[string]string{"c": "b", "d": "a", "e": "c"} {
			assert.Equal(t, []string{"queued/at_capacity/", "running/slot_freed/" + cause}, r.runHistory(promoted)[:2])
			assert.Equal(t, r.read(cause).EndedAt, r.read(promoted).StartedAt, "one transaction")
		}
		assert.Equal(t, []string{"f"}, r.runQueue())
	})
}

func TestQueuedRunsCanBeReorderedAndCancelled(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		r.start("holder")
		r.start("blocked", dependsOn("holder"), `"priority":-9`)
		for _, id := range []string{"a", "b", "c", "d"} {
			assert.NotEmpty(t, r.start(id).Notice)
		}
		r.start("urgent", `"priority":5`)
		require.NoError(t, errorOf(r.tryPrioritise("c", 5)))
		require.NoError(t, errorOf(r.tryPrioritise("a", -1)))
		r.abort("d", `"reason":"not needed","if_queued":true`)
		r.abort("holder", `"if_queued":true`)
		r.stand(map[string]string{"d": "aborted cancelled_in_queue", "blocked": "queued awaiting_dependencies"})
		assert.Equal(t, "not needed", r.read("d").History[1].Note)
		order := []string{"c", "urgent", "b", "a", "blocked"}
		assert.Equal(t, order, r.runQueue())
		assert.Equal(t, []int64{1, 2, 3, 4, 0}, each(order, func(id string) int64 { return r.read(id).QueuePosition }))
		for _, id := range append([]string{"holder"}, order...) {
			assert.Equal(t, []string{id}, runIDs(r.list(`{"state":"running"}`)))
			r.finish(id)
		}
	})
}

func TestAServerKeepsRaisesOrLowersTheCap(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		r.start("a")
		unset := r.world.peer().runner(runs.Config{})
		for _, id := range []string{"b", "c", "d"} {
			assert.Equal(t, "queued", unset.start(id).State)
		}
		r.world.peer().runner(cappedAt(2))
		unset.stand(map[string]string{"b": "running cap_raised", "c": "queued at_capacity"})
		assert.EqualValues(t, 2, unset.list(`{}`).MaxConcurrentRuns)
		r.finish("a")
		assert.Equal(t, []string{"c", "d"}, unset.runQueue(), "a lower cap stops nothing, and starts nothing until it is met")
		r.world.peer().runner(cappedAt(0))
		assert.Empty(t, unset.runQueue())
	})
}

func TestReadRunWaitsForAnotherServersChange(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		r.start("a")
		r.start("b")
		other := r.world.peer().runner(runs.Config{})
		wait := func(until string) <-chan string {
			state := make(chan string, 1)
			go func() {
				if run, err := other.tryRead("b", until, `"wait_seconds":50`); assert.NoError(t, err) {
					state <- run.State
				}
			}()
			return state
		}
		changed, started, ended := wait(`"known_state":"queued"`), wait(`"until":"started"`), wait(`"until":"ended"`)
		assert.Equal(t, "queued", other.read("b", `"wait_seconds":0.05`).State, "a wait that runs out is no error")
		r.finish("a")
		assert.Equal(t, []string{"running", "running"}, []string{receive(t, changed), receive(t, started)})
		r.abort("b")
		assert.Equal(t, "aborted", receive(t, ended))
	})
}
