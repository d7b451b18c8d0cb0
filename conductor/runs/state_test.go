package runs_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/decide"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/runs"
)

func TestOnlyARunUnderWayMayWriteOrClaim(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		withoutLayer := r.Env.Peer().Agent("ann", "editor")
		withoutLayer.CreateDomain("a.com") // so its engine has seen the workspace without runs
		for _, id := range []string{"completed", "failed", "aborted", "running", "queued"} {
			r.Start(id)
		}
		r.Finish("completed")
		r.Fail("failed")
		r.Abort("aborted")
		for _, writer := range []Agent{withoutLayer, r.Agent} {
			for _, state := range []string{"queued", "completed", "failed", "aborted"} {
				RequireNotActive(t, state, ErrorOf(writer.Try("update_node", Increment(DomainA), InRun(state))))
				RequireNotActive(t, state,
					ErrorOf(writer.Try("update_node", Increment(DomainA), InRun(state), `{"dry_run":true}`)))
				RequireNotActive(t, state,
					ErrorOf(writer.Try("update_node", Increment(DomainA), InRun(state), `{"queue":true}`)))
				RequireNotActive(t, state,
					ErrorOf(writer.TryClaim(`{"node_ids":[%q],"correlation_id":%q}`, DomainA, state)))
			}
			writer.Do("update_node", Increment(DomainA), InRun("running"))
			writer.Do("update_node", Increment(DomainA), InRun("a plain label"))
		}
		assert.Equal(t, "4", r.Property(DomainA, "n"))
		assert.EqualValues(t, 2, r.Read("running").TotalEvents)
		r.Env.AgentIn("other", "ann", "editor").Do("create_node", NewDomain("a.com"), InRun("aborted"))
	})
}

// inOneGroup makes the calls commit as one group, in order. It keeps the sequencer busy until all of them are queued.
func inOneGroup(r RunClient, calls ...func(context.Context)) {
	busy, free := make(chan struct{}), make(chan struct{})
	var all sync.WaitGroup
	all.Go(func() {
		assert.NoError(r.T, layer.NewHost(r.Env.Engine.LayerHandle()).Sequencer.Do(r.T.Context(), r.Workspace(),
			sequencer.Job{Decide: func(*decide.State) error {
				close(busy)
				<-free
				return nil
			}}))
	})
	<-busy
	for _, call := range calls {
		ctx := waitSpy{r.T.Context(), make(chan struct{}, 9)}
		all.Go(func() { call(ctx) })
		// The sequencer waits on the context once while it accepts a job, and again when it has queued it.
		<-ctx.waits
		<-ctx.waits
	}
	close(free)
	all.Wait()
}

// waitSpy is a context that signals each call of Done.
type waitSpy struct {
	context.Context
	waits chan struct{}
}

func (s waitSpy) Done() <-chan struct{} {
	select {
	case s.waits <- struct{}{}:
	default:
	}
	return s.Context.Done()
}

func TestARunsStateCountsWithinOneGroup(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		r.CreateDomain("a.com", "b.com")
		var got []conductor.Status
		var calls []func(context.Context)
		add := func(call func(context.Context) error) {
			at := len(got)
			got = append(got, "")
			calls = append(calls, func(ctx context.Context) { got[at] = conductor.StatusOf(call(ctx)) })
		}
		for _, id := range []string{"first", "second"} {
			add(func(ctx context.Context) error {
				return ErrorOf(r.Runs.Start(ctx, r.Session, runs.StartRequest{Name: id, CorrelationID: id}))
			})
		}
		writes := func() {
			for _, id := range []string{"first", "second"} {
				add(func(ctx context.Context) error {
					return ErrorOf(r.Submit(ctx, NewCommand("update_node", RecordOrder(DomainA, id), InRun(id))))
				})
			}
		}
		writes()
		add(func(ctx context.Context) error {
			return ErrorOf(r.Runs.Finish(ctx, r.Session, runs.FinishRequest{CorrelationID: "first"}))
		})
		writes()
		before := r.Env.Engine.Counters().Commits
		inOneGroup(r, calls...)
		const ok, no = conductor.Success, conductor.RunNotActive
		assert.Equal(t, []conductor.Status{ok, ok, ok, no, ok, no, ok}, got)
		assert.Equal(t, before+1, r.Env.Engine.Counters().Commits)
		r.AssertStates(map[string]string{"first": "completed", "second": "running slot_freed"})
	})
}

func TestTheEndOfARunReleasesItsClaimsAndStopsWhatItLeft(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.CreateDomain("a.com", "b.com")
		bob, admin := r.Env.Agent("bob", "triage"), r.Env.Agent("root", "admin")
		r.Start("job")
		own, foreign := r.MustClaim(`{"node_ids":[%q],"correlation_id":"job"}`, DomainA), bob.ClaimNode(DomainB)
		first := r.Do("update_node", Increment(DomainA), WithClaim(own), `{"idempotency_key":"k"}`)
		behindIt, left := bob.Enqueue(Increment(DomainA)), r.Enqueue(Increment(DomainB), InRun("job"))
		deadLetter := bob.Forbidden("delete_node", IDOnly(DomainA), InRun("job"))
		waiter := r.JoinWaitQueue(t.Context(), `{"node_ids":["domain:b.com"],"correlation_id":"job"}`)

		r.Finish("job")
		bob.AwaitState(behindIt, "applied")
		RequireNotActive(t, "completed", Receive(t, waiter).Err)
		RequireNotActive(t, "completed", ErrorOf(r.Try("update_node", Increment(DomainA), WithClaim(own))))
		RequireNotActive(t, "completed",
			ErrorOf(admin.RetryDeadLetter(t.Context(), conductor.RetryRequest{CommandID: deadLetter})))
		again := r.Do("update_node", Increment(DomainA), WithClaim(own), InRun("job"), `{"idempotency_key":"k"}`)
		assert.Equal(t, []any{conductor.Duplicate, first.EventID}, []any{again.Status, again.EventID})
		bob.Release(foreign)
		assert.Equal(t, "RUN_NOT_ACTIVE", r.AwaitState(left, "dead_lettered").FailureReason)
		assert.Equal(t, []string{"2", ""}, []string{r.Property(DomainA, "n"), r.Property(DomainB, "n")})
		assert.Zero(t, r.Overview().TotalClaims)
	})
}

func TestADeadlineFailsARunAndFreesItsSlot(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		r.Start("dead", `"deadline_seconds":600`)
		r.MustClaim(`{"node_ids":[%q],"correlation_id":"dead","ttl_seconds":3600}`, DomainA)
		r.Start("next", `"deadline_seconds":300`)
		r.Start("default")
		assert.Zero(t, r.Read("next").DeadlineAt, "time in the queue does not count")
		r.Env.Advance(601 * time.Second)
		assert.Equal(t, "TIMEOUT", r.AwaitEnd("dead").Error.Code)
		assert.Zero(t, r.Overview().TotalClaims)
		r.AssertStates(map[string]string{"dead": "failed TIMEOUT", "next": "running slot_freed"})
		r.Finish("next")
		run := r.Read("default")
		assert.Equal(t, 24*time.Hour, run.DeadlineAt.Sub(run.StartedAt))
	})
}

func TestADeadlineHoldsWhileNoServerHandlesAlarms(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{Passive: true}, func(t *testing.T, r RunClient) {
		r.Start("late", `"deadline_seconds":60`)
		r.Start("forgotten", `"deadline_seconds":60`)
		r.Env.Advance(61 * time.Second)
		RequireNotActive(t, "failed", ErrorOf(r.Try("create_node", NewDomain("a.com"), InRun("late"))))
		RequireNotActive(t, "failed", ErrorOf(r.TryFinish("late")))
		assert.Equal(t, "failed", r.Abort("late").State, "its writer was told so")
		assert.Equal(t, "TIMEOUT", NewRunClient(r.Env.Peer(), runs.Config{}).AwaitEnd("forgotten").Reason)
	})
}

func TestAnEndedRunNeverChanges(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		ends := map[string]func(string){
			"completed": func(id string) { r.Finish(id, `"output":1`) },
			"failed":    r.Fail,
			"aborted":   func(id string) { r.Abort(id, `"reason":"enough"`) },
		}
		for state, end := range ends {
			r.Start(state, `"deadline_seconds":60`)
			end(state)
			before := r.Read(state)
			r.Start("marker "+state, `"deadline_seconds":90`)
			r.Env.Advance(time.Hour)
			r.AwaitEnd("marker " + state)
			RequireNotActive(t, state, ErrorOf(r.TryFinish(state, `"output":2`)))
			RequireNotActive(t, state, ErrorOf(r.TryFinish(state, `"error":"another"`)))
			RequireNotActive(t, state, ErrorOf(r.TryStart("child", ChildOf(state))))
			assert.Zero(t, r.Abort(state).TotalAborted)
			require.NoError(t, ErrorOf(r.TryPrioritise(state, 9)))
			assert.Equal(t, state, r.Start(state, `"deadline_seconds":60`).State)
			assert.Equal(t, before, r.Read(state))
		}
	})
}
