package conductor_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

func TestWatchAndWaitSeeAnotherEnginesWork(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		assert.Empty(t, ann.MustTimeline(`{"wait_seconds":0.02}`).Events)

		heads, stop := ann.Watch()
		defer stop()
		var last conductor.Head
		for _, step := range []struct {
			act  func()
			part func(conductor.Head) int64
		}{
			{func() { bob.CreateDomain("a.com") }, func(h conductor.Head) int64 { return h.Seq }},
			{func() { bob.ClaimNode(DomainA) }, func(h conductor.Head) int64 { return h.Claims }},
			{func() { bob.Enqueue(Increment(DomainA)) }, func(h conductor.Head) int64 { return h.Commands }},
			{func() { bob.MustDefineType(`{"name":"Thing"}`) }, func(h conductor.Head) int64 { return h.Types }},
		} {
			before := step.part(last)
			step.act()
			for step.part(last) <= before {
				last = <-heads
			}
		}

		waited := make(chan *conductor.Timeline)
		go func() {
			timeline, err := ann.Timeline(t.Context(),
				conductor.TimelineRequest{AfterSeq: &last.Seq, AgentID: "bob", WaitSeconds: 50})
			assert.NoError(t, err)
			waited <- timeline
		}()
		ann.CreateDomain("b.com") // does not match
		bob.CreateDomain("c.com")
		assert.Equal(t, [][]string{{DomainC}},
			slicesx.Map((<-waited).Events, func(e conductor.Event) []string { return e.TargetNodeIDs }))
	})
}

func TestAWatchedHeadNeverGoesBack(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		heads, stop := ann.Watch()
		defer stop()
		ann.CreateDomain("a.com", "b.com")
		// A poll that was overtaken by a commit publishes an old head like this.
		env.PublishHead(ann.Workspace(), conductor.Head{Seq: 1})
		assert.EqualValues(t, 2, (<-heads).Seq)
	})
}

func TestClosingEndsAWait(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, ended := env.Agent("ann", "editor"), make(chan error)
		ann.ClaimNode(DomainA)
		go func() { ended <- ErrorOf(ann.Timeline(t.Context(), conductor.TimelineRequest{WaitSeconds: 50})) }()
		waiting := ann.JoinWaitQueue(t.Context(), claimRegions["a"])
		require.NoError(t, env.Engine.Close())
		RequireStatus(t, conductor.Unavailable, <-ended)
		RequireStatus(t, conductor.Unavailable, (<-waiting).Err)
	})
}

func TestConcurrentWritersShareCommitsAndSeqHasNoGaps(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const writers, rounds = 40, 3
		engines := []*Env{env, env.Peer()}
		env.Agent("ann", "editor").CreateDomain("a.com")
		seqs := make([]int64, writers*rounds)
		var all sync.WaitGroup
		for i := range writers {
			writer := engines[i%2].Agent(fmt.Sprint("writer", i), "editor")
			all.Go(func() {
				for round := range rounds {
					result, err := writer.Try("update_node", Increment(DomainA))
					if assert.NoError(t, err) {
						seqs[i*rounds+round] = result.Seq
					}
					assert.Equal(t, conductor.NotFound,
						conductor.StatusOf(ErrorOf(writer.Try("update_node", Increment(DomainB)))),
						"a refusal takes no seq")
				}
			})
		}
		all.Wait()
		slices.Sort(seqs)
		for i, seq := range seqs {
			require.EqualValues(t, i+2, seq)
		}
		for _, engine := range engines {
			counters := engine.Engine.Counters()
			assert.Less(t, counters.Commits, counters.Events)
			assert.Equal(t, fmt.Sprint(len(seqs)), engine.Agent("reader", "readonly").Property(DomainA, "n"))
		}
	})
}
