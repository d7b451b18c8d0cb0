package conductor_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

func TestEachVisitToAnActionWritesOnceUnderItsRun(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.domain("a.com")
		run := d.launch(`{entryStepId: a, steps: [{id: a, ` + bumpStep + `, fallbackTransitionId: out}, {id: b, ` + agentStep + `}],
			transitions: [{id: again, source: a, target: a, guard: {op: lt, path: ctx.stepAttempts.a, value: 3}}, {id: out, source: a, target: b}]}`)
		d.work("work", "{}")
		assert.Equal(t, "3", d.property(aCom, "n"))
		last := d.timelinePage(`{"correlation_id":%q}`, run).Events[0]
		d.shows(fmt.Sprintf(`"%s/a/3"`, run), d.must("read_timeline", `"event_id":%q`, last.EventID), "events.0.metadata.idempotency_key")
	})
}

func TestNoInputFreesAnActionFromItsRunOrItsKey(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.domain("a.com")
		d.publish("w", sequence(`kind: action, actionId: submit_command, input: "{{ctx.command}}"`))
		for _, key := range []string{`""`, "null", `"null"`} {
			command := `{"command_type":"update_node","correlation_id":"elsewhere","idempotency_key":` + key + `,"payload":` + bump(aCom) + "}"
			for _, given := range []string{command, encoded(t, command)} {
				run := d.ended(d.begin("w", `"input":{"command":`+given+"}")).CorrelationID
				events := d.timelinePage(`{"correlation_id":%q}`, run).Events
				require.Len(t, events, 1, given)
				d.shows(fmt.Sprintf(`"%s/a/1"`, run), d.must("read_timeline", `"event_id":%q`, events[0].EventID), "events.0.metadata.idempotency_key")
			}
		}
	})
}

// dyingServer applies each submit_command, and then stops before it can store the result.
func dyingServer(w *world) (d designer, die func()) {
	wrote := make(chan struct{}, 1)
	d = w.designer(runs.Config{}, func(actions map[string]workflows.Action) {
		action := actions["submit_command"]
		submit := action.Call
		action.Call = func(ctx context.Context, who conductor.Identity, arguments workflows.Value) (workflows.Value, error) {
			output, err := submit(ctx, who, arguments)
			wrote <- struct{}{}
			<-ctx.Done()
			return output, err
		}
		actions["submit_command"] = action
	})
	return d, func() {
		receive(w.t, wrote)
		d.runs.Close()
	}
}

func TestAServerThatDiesBetweenAnActionsWriteAndItsResultDoublesNothing(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		d, die := dyingServer(w)
		d.domain("a.com")
		run := d.launch(forked(bumpStep, "{op: eq, path: stepResult.status, value: SUCCESS}"))
		die()
		require.Equal(t, []string{"a", "1"}, []string{d.path(run), d.property(aCom, "n")})
		d.otherServer(runs.Config{}).pass(time.Hour) // past the step's time-out too
		d.awaitPath(run, "a:done good")
		d.shows("2", d.traceOf(run), "steps.0.attempts")
		assert.Equal(t, "1", d.property(aCom, "n"))
	})
}

func TestAnActionIsNotSentAgainOnceItsKeyHasExpired(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		d, die := dyingServer(w)
		d.domain("a.com")
		run := d.launch(sequence(bumpStep))
		die()
		w.pass(25 * time.Hour)
		assert.Contains(t, d.otherServer(runs.Config{}).ended(run).Error.Message, "may have been applied")
		assert.Equal(t, "1", d.property(aCom, "n"))
	})
}

func TestAnActionIsRetriedWhileItsRegionIsBusy(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.domain("a.com")
		bob := d.as("bob", "editor")
		lease := bob.hold(`{"node_ids":[%q],"ttl_seconds":3600}`, aCom)
		patient, hasty := d.launch(sequence(bumpStep+", timeout: PT1H")), d.launch(forked(bumpStep+", timeout: PT1M", anyResult))
		for _, run := range []string{patient, hasty} {
			d.await("a refusal", func() bool { return d.traceOf(run).Get("waiting.problem").Exists() })
		}
		until(t, "a refused attempt not to count as sent", func() bool {
			return !strings.Contains(fmt.Sprint(d.world.rows("default")["workflow_executions"]), "sent_at")
		})
		d.pass(2 * time.Minute)
		d.awaitPath(hasty, "a:timed_out bad")
		assert.Contains(t, d.traceOf(hasty).Get("steps.0.error.message").Str, "bob")
		bob.letGo(lease)
		d.pass(time.Minute)
		assert.Equal(t, "completed", d.ended(patient).State)
		assert.Equal(t, "1", d.property(aCom, "n"))
	})
}

func TestAnActionThatWaitsIsCutOffAtItsTimeOut(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.start("endless")
		d.awaitPath(d.launch(forked("kind: action, actionId: read_run, timeout: PT1S, input: {correlation_id: endless, until: ended, wait_seconds: 50}", anyResult)), "a:timed_out bad")
	})
}

func TestARevertStepUndoesItsOwnRunOnlyIfItNamesNoOther(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		const undo = "kind: action, actionId: revert_run"
		d.domain("a.com")
		d.publish("child", sequence(bumpStep))
		run := d.launch(sequence(undo, bumpStep, "kind: action, actionId: start_workflow, input: {name: child}",
			`kind: action, actionId: read_run, input: {correlation_id: "{{steps.c.correlation_id}}", until: ended, wait_seconds: 20}`, agentStep, undo, undo))
		task := d.take("work")
		assert.Equal(t, "2", d.property(aCom, "n"))
		d.complete(conductor.Success, task, `"result":{}`)
		assert.Equal(t, "completed", d.ended(run).State)
		assert.Empty(t, d.property(aCom, "n"))

		lost := d.launch(sequence(bumpStep, undo+`, input: {correlation_id: "{{ctx.target}}"}`))
		assert.Equal(t, "VALIDATION_ERROR", d.ended(lost).Error.Code)
		assert.Equal(t, "1", d.property(aCom, "n"))
	})
}

func nextAssignment(t *testing.T, worker *runs.Worker) (call runs.Assignment) {
	ctx, cancel := context.WithTimeout(t.Context(), hangAfter)
	defer cancel()
	got := errors.New("got one")
	require.ErrorIs(t, worker.Serve(ctx, func(assigned runs.Assignment) error {
		call = assigned
		return got
	}, nil), got)
	return call
}

func TestAWorkerThatDisconnectsIsReplacedUnderTheSameKey(t *testing.T) {
	eachDesigner(t, cappedAt(1), func(t *testing.T, d designer) {
		resolve := runs.Operation{ID: "dns.resolve", Errors: []runs.DeclaredError{{Code: "NO_SUCH_HOST"}}}
		run := d.launch(forked(`kind: action, actionId: dns.resolve, timeout: PT1M, input: {host: "{{ctx.host}}"}`, anyResult), `"input":{"host":"a.com"}`)
		assert.Contains(t, d.traceOf(run).Get("waiting.problem").Str, "no worker")
		dns := d.as("dns", "enrichment")
		first := dns.serving(resolve)
		d.pass(2 * time.Second)
		lost := nextAssignment(t, first)
		require.NoError(t, first.Close(t.Context()))
		d.catchUp()
		second := dns.serving(resolve)
		d.pass(5 * time.Second)
		call := nextAssignment(t, second)
		assert.Equal(t, []string{run + "/a/1", run + "/a/1", `{"host":"a.com"}`}, []string{lost.IdempotencyKey, call.IdempotencyKey, string(call.Input)})
		require.NoError(t, second.Answer(t.Context(), call.CorrelationID, runs.Value(`{"ip":"192.0.2.1"}`), nil))
		assert.JSONEq(t, `{"ip":"192.0.2.1"}`, d.work("good", "{}").Get("prompt").Str)
		d.shows(`"dns"`, d.traceOf(run), "steps.0.actor")

		d.begin("w")
		require.NoError(t, second.Answer(t.Context(), nextAssignment(t, second).CorrelationID, nil, &runs.Failure{Code: "NO_SUCH_HOST"}))
		assert.Equal(t, "NO_SUCH_HOST", d.work("bad", "{}").Get("prompt").Str)

		d.begin("w")
		unanswered := nextAssignment(t, second)
		d.pass(2 * time.Minute)
		assert.Equal(t, "TIMEOUT", d.work("bad", "{}").Get("prompt").Str)
		assert.True(t, d.read(unanswered.CorrelationID).Ended())
	})
}

func TestAPassiveProcessAnswersAndAServerActs(t *testing.T) {
	eachDesigner(t, runs.Config{Passive: true}, func(t *testing.T, console designer) {
		console.domain("a.com")
		run := console.launch(sequence("kind: human, human: {principal: {kind: user, ref: pat}}", bumpStep))
		console.answer(conductor.Success, "pat", console.question(run), true)
		assert.Equal(t, []string{"a:approved b", ""}, []string{console.path(run), console.property(aCom, "n")})
		console.otherServer(runs.Config{})
		assert.Equal(t, "completed", console.ended(run).State)
		assert.Equal(t, "1", console.property(aCom, "n"))
	})
}
