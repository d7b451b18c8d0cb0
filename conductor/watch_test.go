package conductor_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestWatchAndWaitSeeAnotherEnginesWork(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.peer().agent("bob", "editor")
		assert.Empty(t, ann.timelinePage(`{"wait_seconds":0.02}`).Events)

		heads, stop := ann.Watch()
		defer stop()
		var last conductor.Head
		for _, step := range []struct {
			act  func()
			part func(conductor.Head) int64
		}{
			{func() { bob.domain("a.com") }, func(h conductor.Head) int64 { return h.Seq }},
			{func() { bob.holdNode(aCom) }, func(h conductor.Head) int64 { return h.Claims }},
			{func() { bob.enqueue(bump(aCom)) }, func(h conductor.Head) int64 { return h.Commands }},
			{func() { bob.defineType(`{"name":"Thing"}`) }, func(h conductor.Head) int64 { return h.Types }},
		} {
			before := step.part(last)
			for step.act(); step.part(last) <= before; {
				last = <-heads
			}
		}

		waited := make(chan *conductor.Timeline)
		go func() {
			timeline, err := ann.Timeline(t.Context(), conductor.TimelineRequest{AfterSeq: &last.Seq, AgentID: "bob", WaitSeconds: 50})
			assert.NoError(t, err)
			waited <- timeline
		}()
		ann.domain("b.com") // does not match
		bob.domain("c.com")
		assert.Equal(t, [][]string{{cCom}}, each((<-waited).Events, func(e conductor.Event) []string { return e.TargetNodeIDs }))
	})
}

func TestAWatchedHeadNeverGoesBack(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		heads, stop := ann.Watch()
		defer stop()
		ann.domain("a.com", "b.com")
		w.engine.Announce(ann.Workspace(), conductor.Head{Seq: 1}) // as a poll that was overtaken by a commit would
		assert.EqualValues(t, 2, (<-heads).Seq)
	})
}

func TestClosingEndsAWait(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, ended := w.agent("ann", "editor"), make(chan error)
		ann.holdNode(aCom)
		go func() { ended <- errorOf(ann.Timeline(t.Context(), conductor.TimelineRequest{WaitSeconds: 50})) }()
		waiting := ann.waitInLine(t.Context(), claimRegions["a"])
		require.NoError(t, w.engine.Close())
		requireStatus(t, conductor.Unavailable, <-ended)
		requireStatus(t, conductor.Unavailable, (<-waiting).err)
	})
}

func TestConcurrentWritersShareCommitsAndSeqHasNoGaps(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const writers, rounds = 40, 3
		engines := []*world{w, w.peer()}
		w.agent("ann", "editor").domain("a.com")
		seqs := make([]int64, writers*rounds)
		var all sync.WaitGroup
		for i := range writers {
			writer := engines[i%2].agent(fmt.Sprint("writer", i), "editor")
			all.Go(func() {
				for round := range rounds {
					result, err := writer.try("update_node", bump(aCom))
					if assert.NoError(t, err) {
						seqs[i*rounds+round] = result.Seq
					}
					assert.Equal(t, conductor.NotFound, conductor.StatusOf(errorOf(writer.try("update_node", bump(bCom)))), "a refusal takes no seq")
				}
			})
		}
		all.Wait()
		slices.Sort(seqs)
		for i, seq := range seqs {
			require.EqualValues(t, i+2, seq)
		}
		for _, engine := range engines {
			counters := engine.engine.Counters()
			assert.Less(t, counters.Commits, counters.Events)
			assert.Equal(t, fmt.Sprint(len(seqs)), engine.agent("reader", "readonly").property(aCom, "n"))
		}
	})
}
