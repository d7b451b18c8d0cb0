package conductor_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/runs"
)

func TestOnlyARunUnderWayMayWriteOrClaim(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		withoutLayer := r.world.peer().agent("ann", "editor")
		withoutLayer.domain("a.com") // so its engine has seen the workspace without runs
		for _, id := range []string{"completed", "failed", "aborted", "running", "queued"} {
			r.start(id)
		}
		r.finish("completed")
		r.fail("failed")
		r.abort("aborted")
		for _, writer := range []agent{withoutLayer, r.agent} {
			for _, state := range []string{"queued", "completed", "failed", "aborted"} {
				requireNotActive(t, state, errorOf(writer.try("update_node", bump(aCom), inRun(state))))
				requireNotActive(t, state, errorOf(writer.try("update_node", bump(aCom), inRun(state), `{"dry_run":true}`)))
				requireNotActive(t, state, errorOf(writer.try("update_node", bump(aCom), inRun(state), `{"queue":true}`)))
				requireNotActive(t, state, errorOf(writer.tryHold(`{"node_ids":[%q],"correlation_id":%q}`, aCom, state)))
			}
			writer.do("update_node", bump(aCom), inRun("running"))
			writer.do("update_node", bump(aCom), inRun("a plain label"))
		}
		assert.Equal(t, "4", r.property(aCom, "n"))
		assert.EqualValues(t, 2, r.read("running").TotalEvents)
		r.world.agentIn("other", "ann", "editor").do("create_node", newDomain("a.com"), inRun("aborted"))
	})
}

// inOneGroup keeps the workspace's line busy until every call has joined it, in order.
func (r runner) inOneGroup(calls ...func(context.Context)) {
	busy, free := make(chan struct{}), make(chan struct{})
	var all sync.WaitGroup
	all.Go(func() {
		assert.NoError(r.t, layer.NewHost(r.world.engine.LayerHandle()).Sequencer.Do(r.t.Context(), r.Workspace(), sequencer.Job{Decide: func(*decide.State) error {
			close(busy)
			<-free
			return nil
		}}))
	})
	<-busy
	for _, call := range calls {
		ctx := waitSpy{r.t.Context(), make(chan struct{}, 9)}
		all.Go(func() { call(ctx) })
		// The sequencer looks once as it takes a job, and again when it has put it in line.
		<-ctx.looks
		<-ctx.looks
	}
	close(free)
	all.Wait()
}

// waitSpy is a context that tells when it is waited on.
type waitSpy struct {
	context.Context
	looks chan struct{}
}

func (s waitSpy) Done() <-chan struct{} {
	select {
	case s.looks <- struct{}{}:
	default:
	}
	return s.Context.Done()
}

func TestARunsStateCountsWithinOneGroup(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		r.domain("a.com", "b.com")
		var got []conductor.Status
		var calls []func(context.Context)
		add := func(call func(context.Context) error) {
			at := len(got)
			got, calls = append(got, ""), append(calls, func(ctx context.Context) { got[at] = conductor.StatusOf(call(ctx)) })
		}
		for _, id := range []string{"first", "second"} {
			add(func(ctx context.Context) error {
				return errorOf(r.runs.Start(ctx, r.Session, runs.StartRequest{Name: id, CorrelationID: id}))
			})
		}
		writes := func() {
			for _, id := range []string{"first", "second"} {
				add(func(ctx context.Context) error {
					return errorOf(r.Submit(ctx, command("update_node", trace(aCom, id), inRun(id))))
				})
			}
		}
		writes()
		add(func(ctx context.Context) error {
			return errorOf(r.runs.Finish(ctx, r.Session, runs.FinishRequest{CorrelationID: "first"}))
		})
		writes()
		before := r.world.engine.Counters().Commits
		r.inOneGroup(calls...)
		const ok, no = conductor.Success, conductor.RunNotActive
		assert.Equal(t, []conductor.Status{ok, ok, ok, no, ok, no, ok}, got)
		assert.Equal(t, before+1, r.world.engine.Counters().Commits)
		r.stand(map[string]string{"first": "completed", "second": "running slot_freed"})
	})
}

func TestTheEndOfARunReleasesItsClaimsAndStopsWhatItLeft(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.domain("a.com", "b.com")
		bob, admin := r.world.agent("bob", "triage"), r.world.agent("root", "admin")
		r.start("job")
		own, foreign := r.hold(`{"node_ids":[%q],"correlation_id":"job"}`, aCom), bob.holdNode(bCom)
		first := r.do("update_node", bump(aCom), under(own), `{"idempotency_key":"k"}`)
		behindIt, left := bob.enqueue(bump(aCom)), r.enqueue(bump(bCom), inRun("job"))
		letter := bob.forbidden("delete_node", idOnly(aCom), inRun("job"))
		waiter := r.waitInLine(t.Context(), `{"node_ids":["domain:b.com"],"correlation_id":"job"}`)

		r.finish("job")
		bob.awaitState(behindIt, "applied")
		requireNotActive(t, "completed", receive(t, waiter).err)
		requireNotActive(t, "completed", errorOf(r.try("update_node", bump(aCom), under(own))))
		requireNotActive(t, "completed", errorOf(admin.RetryDeadLetter(t.Context(), conductor.RetryRequest{CommandID: letter})))
		again := r.do("update_node", bump(aCom), under(own), inRun("job"), `{"idempotency_key":"k"}`)
		assert.Equal(t, []any{conductor.Duplicate, first.EventID}, []any{again.Status, again.EventID})
		bob.letGo(foreign)
		assert.Equal(t, "RUN_NOT_ACTIVE", r.awaitState(left, "dead_lettered").FailureReason)
		assert.Equal(t, []string{"2", ""}, []string{r.property(aCom, "n"), r.property(bCom, "n")})
		assert.Zero(t, r.overview().TotalClaims)
	})
}

func TestADeadlineFailsARunAndFreesItsSlot(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		r.start("dead", `"deadline_seconds":600`)
		r.hold(`{"node_ids":[%q],"correlation_id":"dead","ttl_seconds":3600}`, aCom)
		r.start("next", `"deadline_seconds":300`)
		r.start("default")
		assert.Zero(t, r.read("next").DeadlineAt, "time in the queue does not count")
		r.world.pass(601 * time.Second)
		assert.Equal(t, "TIMEOUT", r.ended("dead").Error.Code)
		assert.Zero(t, r.overview().TotalClaims)
		r.stand(map[string]string{"dead": "failed TIMEOUT", "next": "running slot_freed"})
		r.finish("next")
		run := r.read("default")
		assert.Equal(t, 24*time.Hour, run.DeadlineAt.Sub(run.StartedAt))
	})
}

func TestADeadlineHoldsWhileNoServerSeesToIt(t *testing.T) {
	eachRunner(t, runs.Config{Passive: true}, func(t *testing.T, r runner) {
		r.start("late", `"deadline_seconds":60`)
		r.start("forgotten", `"deadline_seconds":60`)
		r.world.pass(61 * time.Second)
		requireNotActive(t, "failed", errorOf(r.try("create_node", newDomain("a.com"), inRun("late"))))
		requireNotActive(t, "failed", errorOf(r.tryFinish("late")))
		assert.Equal(t, "failed", r.abort("late").State, "its writer was told so")
		assert.Equal(t, "TIMEOUT", r.world.peer().runner(runs.Config{}).ended("forgotten").Reason)
	})
}

func TestAnEndedRunNeverChanges(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		ends := map[string]func(string){
			"completed": func(id string) { r.finish(id, `"output":1`) }, "failed": r.fail, "aborted": func(id string) { r.abort(id, `"reason":"enough"`) },
		}
		for state, end := range ends {
			r.start(state, `"deadline_seconds":60`)
			end(state)
			before := r.read(state)
			r.start("marker "+state, `"deadline_seconds":90`)
			r.world.pass(time.Hour)
			r.ended("marker " + state)
			requireNotActive(t, state, errorOf(r.tryFinish(state, `"output":2`)))
			requireNotActive(t, state, errorOf(r.tryFinish(state, `"error":"another"`)))
			requireNotActive(t, state, errorOf(r.tryStart("child", childOf(state))))
			assert.Zero(t, r.abort(state).TotalAborted)
			require.NoError(t, errorOf(r.tryPrioritise(state, 9)))
			assert.Equal(t, state, r.start(state, `"deadline_seconds":60`).State)
			assert.Equal(t, before, r.read(state))
		}
	})
}
