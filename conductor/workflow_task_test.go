package conductor_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

func TestTheTraceShowsActorVerdictAndTransition(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		run := d.launch(forked(agentStep+`, prompt: "Look up {{ctx.domain}}", postcondition: {op: exists, path: stepResult.ip},
			resultSchema: {type: object, properties: {ip: {type: string}}}`, anyResult), `"input":{"domain":"{{ctx.run.id}}"}`)
		bob := d.as("bob", "enrichment")
		task := bob.take("work")
		d.shows(fmt.Sprintf(`["Look up {{ctx.run.id}}",%q,1]`, run), task, "[prompt,correlation_id,attempt]")
		d.shows(`["a","work","bob"]`, d.traceOf(run), "waiting.[step_id,queue,leased_by]")
		bob.complete(conductor.ValidationError, task, `"result":{"ip":7}`)
		bob.complete(conductor.ValidationError, task, `"send":{"x":1}`)
		d.complete(conductor.PermissionDenied, task, `"result":{}`)
		d.shows(`["running","bad"]`, bob.complete(conductor.Success, task, `"result":{"big":12345678901234567890}`), "[state,next_step_id]")
		bob.complete(conductor.Duplicate, task, `"result":{"big":12345678901234567890}`)
		bob.complete(conductor.ClaimLost, task, `"result":{"ip":"late"}`)
		d.work("bad", `"plain words"`)
		assert.Equal(t, `[["a","bob","postcondition_unmet","fallback",{"big":12345678901234567890}],["bad","ann","done",{"text":"plain words"}]]`,
			d.traceOf(run).Get("steps.#.[step_id,actor,verdict,transition_id,result]").Raw)
		assert.Equal(t, "completed", d.read(run).State)

		d.pass(25 * time.Hour)
		assert.Empty(t, d.world.rows("default")["agent_tasks"])
		assert.Empty(t, d.world.rows("default")["alarms"])
	})
}

func TestASilentAgentsTaskReturnsAndItsLateResultIsRefused(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		run, bob := d.launch(sequence(agentStep+", lease: PT10M", agentStep)), d.as("bob", "enrichment")
		first := d.take("work")
		d.pass(9 * time.Minute)
		d.must("renew_task", `"task_id":%s`, first.Get("task_id").Raw)
		d.pass(9 * time.Minute)
		bob.requireNoTask("work")
		d.pass(2 * time.Minute)
		second := bob.take("work")
		d.shows(`[2,`+first.Get("idempotency_key_prefix").Raw+`]`, second, "[attempt,idempotency_key_prefix]")
		d.shows(`"superseded"`, d.complete(conductor.ClaimLost, first, `"result":"stale"`), "details.reason")
		d.expect(conductor.ClaimLost, "renew_task", `"task_id":%s`, first.Get("task_id").Raw)

		bob.must("renew_task", `"task_id":%s,"release":true`, second.Get("task_id").Raw)
		bob.complete(conductor.ClaimLost, second, `"result":"given up"`)
		third := d.take("work")
		d.pass(time.Hour) // lapsed, but nobody else has it
		d.complete(conductor.Success, third, `"result":"fresh"`)
		d.shows(`[3,"fresh"]`, d.traceOf(run), "steps.0.[attempts,result.text]")
	})
}

func TestWaitingAgentsOnTwoServersEachGetOneTask(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.publish("w", sequence(agentStep))
		servers, taken := []designer{d, d.otherServer(runs.Config{})}, make([]string, 8)
		var agents sync.WaitGroup
		for i := range taken {
			agents.Go(func() {
				taken[i] = servers[i%2].tool("next_task", `"queue":"work","wait_seconds":50`).Get("task.correlation_id").Str
			})
		}
		var started []string
		for range len(taken) {
			started = append(started, d.begin("w"))
		}
		agents.Wait()
		assert.ElementsMatch(t, started, taken)
		assert.False(t, d.must("next_task", `"queue":"work","wait_seconds":0.01`).Get("task").Exists())
		d.begin("w")
		d.by(d.world.agentIn("other", "ann", "editor")).requireNoTask("work")
	})
}

func TestAStepThatFailsOrTimesOutTakesItsFallbackOrFailsTheRun(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		gaveUp := d.launch(forked(agentStep+", timeout: PT1H", anyResult))
		d.complete(conductor.Success, d.take("work"), `"error":"no such host"`)
		d.shows(fmt.Sprintf(`[%q,"EXECUTION_ERROR"]`, gaveUp), d.work("bad", "{}"), "[correlation_id,prompt]")

		slow, task := d.begin("w"), d.take("work")
		bare, hurried := d.launch(sequence("kind: agent, agentId: idle")), d.begin("w", `"deadline_seconds":60`)
		d.pass(61 * time.Minute)
		d.complete(conductor.ClaimLost, task, `"result":{}`)
		assert.Equal(t, "TIMEOUT", d.work("bad", "{}").Get("prompt").Str)
		assert.Equal(t, "a:timed_out bad:done", d.path(slow))
		d.awaitPath(hurried, "a:abandoned")
		d.stand(map[string]string{bare: "running", hurried: "failed TIMEOUT"})
		d.pass(24 * time.Hour)
		assert.Contains(t, d.ended(bare).Error.Message, "step a has no fallback")
		d.requireNoTask("idle")

		stuck := d.launch(strings.Replace(sequence(agentStep, agentStep), "target: b", "target: b, guard: {op: never}", 1))
		d.work("work", "{}")
		assert.Equal(t, "STUCK", d.ended(stuck).Error.Code)
	})
}

func TestATimerHoldsItsRunThroughARestart(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		run := d.launch(sequence("kind: timer, timer: {duration: PT1H}, fallbackTransitionId: ab", agentStep))
		d.pass(59 * time.Minute)
		d.stand(map[string]string{run: "waiting timer_step"})
		d.runs.Close()
		d.world.pass(2 * time.Minute)
		d.otherServer(runs.Config{}).work("work", "{}")
		assert.Equal(t, "a:elapsed b:done", d.path(run))
	})
}

func TestAnEndlessLoopEndsAtTheStepLimit(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		run := d.launch(`{entryStepId: a, transitions: [{id: again, source: a, target: a, guard: {op: always}}],
			steps: [{id: a, kind: human, human: {principal: {kind: role, ref: nobody}}, fallbackTransitionId: again}]}`)
		assert.Equal(t, "STEP_LIMIT", d.ended(run).Error.Code)
		d.shows("[1000,20]", d.must("read_run", `"correlation_id":%q`, run), "workflow.[total_steps,steps.#]")
		d.shows("1000", d.traceOf(run), "steps.#")
	})
}

func TestAWorkflowCountsTowardTheCapAndWaitsItsTurn(t *testing.T) {
	eachDesigner(t, cappedAt(1), func(t *testing.T, d designer) {
		d.domain("a.com")
		first := d.launch(sequence(bumpStep, agentStep))
		cancelled, second := d.begin("w"), d.begin("w")
		d.start("plain")
		d.abort(cancelled)
		task := d.take("work")
		d.catchUp()
		d.stand(map[string]string{first: "running", second: "queued at_capacity", cancelled: "aborted cancelled_in_queue"})
		assert.Equal(t, []string{"", "", "1"}, []string{d.path(second), d.path(cancelled), d.property(aCom, "n")})
		d.complete(conductor.Success, task, `"result":{}`)
		assert.Equal(t, second, d.work("work", "{}").Get("correlation_id").Str)
		d.stand(map[string]string{second: "completed", "plain": "running slot_freed"})
		assert.Equal(t, "2", d.property(aCom, "n"))
	})
}

func TestAbortTakesBackTasksAndAwaitsAndCanRevert(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		receiver := newWebhookReceiver(t, nil)
		d := w.designer(hooked(receiver.URL))
		d.domain("a.com")
		working, task := d.launch(sequence(bumpStep, agentStep)), d.take("work")
		d.do("create_node", newDomain("found.com"), inRun(working))
		d.expect(conductor.ValidationError, "finish_run", `"correlation_id":%q`, working)
		asking := d.launch(sequence(bumpStep, "kind: human, human: {principal: {kind: user, ref: pat}}"))
		await := d.question(asking)

		d.abort(working, `"revert":true`)
		d.abort(asking)
		d.complete(conductor.RunNotActive, task, `"result":{}`)
		d.shows(`"abandoned"`, d.answer(conductor.NotFound, "pat", await, true), "details.await_state")
		d.shows("[]", d.must("list_awaits", ""), "awaits")
		d.awaitPath(working, "a:done b:abandoned")
		assert.Equal(t, "1", d.property(aCom, "n"))
		assert.Nil(t, d.entity("domain:found.com"))
		require.Equal(t, "delivered", d.settledDelivery(working).State)
		assert.Equal(t, "run.aborted", gjson.Get(receiver.received()[0].body, "event").Str)
	})
}
