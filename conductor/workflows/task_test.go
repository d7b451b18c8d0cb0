package workflows_test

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
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
)

func TestTheTraceShowsActorVerdictAndTransition(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		run := c.Launch(Fork(AgentStep+`, prompt: "Look up {{ctx.domain}}",
			postcondition: {op: exists, path: stepResult.ip},
			resultSchema: {type: object, properties: {ip: {type: string}}}`, AnyResult),
			`"input":{"domain":"{{ctx.run.id}}"}`)
		bob := c.As("bob", "enrichment")
		task := bob.TakeTask("work")
		c.AssertJSON(fmt.Sprintf(`["Look up {{ctx.run.id}}",%q,1]`, run), task, "[prompt,correlation_id,attempt]")
		c.AssertJSON(`["a","work","bob"]`, c.Trace(run), "waiting.[step_id,queue,leased_by]")
		bob.CompleteTask(conductor.ValidationError, task, `"result":{"ip":7}`)
		bob.CompleteTask(conductor.ValidationError, task, `"send":{"x":1}`)
		c.CompleteTask(conductor.PermissionDenied, task, `"result":{}`)
		c.AssertJSON(`["running","bad"]`,
			bob.CompleteTask(conductor.Success, task, `"result":{"big":12345678901234567890}`), "[state,next_step_id]")
		bob.CompleteTask(conductor.Duplicate, task, `"result":{"big":12345678901234567890}`)
		bob.CompleteTask(conductor.ClaimLost, task, `"result":{"ip":"late"}`)
		c.DoTask("bad", `"plain words"`)
		assert.Equal(t,
			`[["a","bob","postcondition_unmet","fallback",{"big":12345678901234567890}],`+
				`["bad","ann","done",{"text":"plain words"}]]`,
			c.Trace(run).Get("steps.#.[step_id,actor,verdict,transition_id,result]").Raw)
		assert.Equal(t, "completed", c.Read(run).State)

		c.Advance(25 * time.Hour)
		assert.Empty(t, c.Env.Rows("default")["agent_tasks"])
		assert.Empty(t, c.Env.Rows("default")["alarms"])
	})
}

func TestASilentAgentsTaskReturnsAndItsLateResultIsRefused(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		run, bob := c.Launch(Sequence(AgentStep+", lease: PT10M", AgentStep)), c.As("bob", "enrichment")
		first := c.TakeTask("work")
		c.Advance(9 * time.Minute)
		c.Must("renew_task", `"task_id":%s`, first.Get("task_id").Raw)
		c.Advance(9 * time.Minute)
		bob.RequireNoTask("work")
		c.Advance(2 * time.Minute)
		second := bob.TakeTask("work")
		c.AssertJSON(`[2,`+first.Get("idempotency_key_prefix").Raw+`]`, second, "[attempt,idempotency_key_prefix]")
		c.AssertJSON(`"superseded"`, c.CompleteTask(conductor.ClaimLost, first, `"result":"stale"`), "details.reason")
		c.Expect(conductor.ClaimLost, "renew_task", `"task_id":%s`, first.Get("task_id").Raw)

		bob.Must("renew_task", `"task_id":%s,"release":true`, second.Get("task_id").Raw)
		bob.CompleteTask(conductor.ClaimLost, second, `"result":"given up"`)
		third := c.TakeTask("work")
		c.Advance(time.Hour) // lapsed, but nobody else has it
		c.CompleteTask(conductor.Success, third, `"result":"fresh"`)
		c.AssertJSON(`[3,"fresh"]`, c.Trace(run), "steps.0.[attempts,result.text]")
	})
}

func TestWaitingAgentsOnTwoServersEachGetOneTask(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.Publish("w", Sequence(AgentStep))
		servers, taken := []WorkflowClient{c, c.OtherServer(runs.Config{})}, make([]string, 8)
		var agents sync.WaitGroup
		for i := range taken {
			agents.Go(func() {
				reply := servers[i%2].CallTool("next_task", `"queue":"work","wait_seconds":50`)
				taken[i] = reply.Get("task.correlation_id").Str
			})
		}
		var started []string
		for range len(taken) {
			started = append(started, c.StartWorkflow("w"))
		}
		agents.Wait()
		assert.ElementsMatch(t, started, taken)
		assert.False(t, c.Must("next_task", `"queue":"work","wait_seconds":0.01`).Get("task").Exists())
		c.StartWorkflow("w")
		c.With(c.Env.AgentIn("other", "ann", "editor")).RequireNoTask("work")
	})
}

func TestAStepThatFailsOrTimesOutTakesItsFallbackOrFailsTheRun(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		gaveUp := c.Launch(Fork(AgentStep+", timeout: PT1H", AnyResult))
		c.CompleteTask(conductor.Success, c.TakeTask("work"), `"error":"no such host"`)
		c.AssertJSON(fmt.Sprintf(`[%q,"EXECUTION_ERROR"]`, gaveUp), c.DoTask("bad", "{}"), "[correlation_id,prompt]")

		slow, task := c.StartWorkflow("w"), c.TakeTask("work")
		bare, hurried := c.Launch(Sequence("kind: agent, agentId: idle")), c.StartWorkflow("w", `"deadline_seconds":60`)
		c.Advance(61 * time.Minute)
		c.CompleteTask(conductor.ClaimLost, task, `"result":{}`)
		assert.Equal(t, "TIMEOUT", c.DoTask("bad", "{}").Get("prompt").Str)
		assert.Equal(t, "a:timed_out bad:done", c.Path(slow))
		c.AwaitPath(hurried, "a:abandoned")
		c.AssertStates(map[string]string{bare: "running", hurried: "failed TIMEOUT"})
		c.Advance(24 * time.Hour)
		assert.Contains(t, c.AwaitEnd(bare).Error.Message, "step a has no fallback")
		c.RequireNoTask("idle")

		stuck := c.Launch(strings.Replace(Sequence(AgentStep, AgentStep), "target: b",
			"target: b, guard: {op: never}", 1))
		c.DoTask("work", "{}")
		assert.Equal(t, "STUCK", c.AwaitEnd(stuck).Error.Code)
	})
}

func TestATimerHoldsItsRunThroughARestart(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		run := c.Launch(Sequence("kind: timer, timer: {duration: PT1H}, fallbackTransitionId: ab", AgentStep))
		c.Advance(59 * time.Minute)
		c.AssertStates(map[string]string{run: "waiting timer_step"})
		c.Runs.Close()
		c.Env.Advance(2 * time.Minute)
		c.OtherServer(runs.Config{}).DoTask("work", "{}")
		assert.Equal(t, "a:elapsed b:done", c.Path(run))
	})
}

func TestAnEndlessLoopEndsAtTheStepLimit(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		run := c.Launch(`{entryStepId: a, transitions: [{id: again, source: a, target: a, guard: {op: always}}],
			steps: [{id: a, kind: human, human: {principal: {kind: role, ref: nobody}}, fallbackTransitionId: again}]}`)
		assert.Equal(t, "STEP_LIMIT", c.AwaitEnd(run).Error.Code)
		c.AssertJSON("[1000,20]", c.Must("read_run", `"correlation_id":%q`, run), "workflow.[total_steps,steps.#]")
		c.AssertJSON("1000", c.Trace(run), "steps.#")
	})
}

func TestAWorkflowCountsTowardTheCapAndWaitsItsTurn(t *testing.T) {
	EachStoreWithWorkflows(t, CappedAt(1), func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		first := c.Launch(Sequence(IncrementStep, AgentStep))
		cancelled, second := c.StartWorkflow("w"), c.StartWorkflow("w")
		c.Start("plain")
		c.Abort(cancelled)
		task := c.TakeTask("work")
		c.CatchUp()
		c.AssertStates(
			map[string]string{first: "running", second: "queued at_capacity", cancelled: "aborted cancelled_in_queue"})
		assert.Equal(t, []string{"", "", "1"}, []string{c.Path(second), c.Path(cancelled), c.Property(DomainA, "n")})
		c.CompleteTask(conductor.Success, task, `"result":{}`)
		assert.Equal(t, second, c.DoTask("work", "{}").Get("correlation_id").Str)
		c.AssertStates(map[string]string{second: "completed", "plain": "running slot_freed"})
		assert.Equal(t, "2", c.Property(DomainA, "n"))
	})
}

func TestAbortTakesBackTasksAndAwaitsAndCanRevert(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		receiver := NewWebhookReceiver(t, nil)
		c := NewWorkflowClient(env, WebhookConfig(receiver.URL))
		c.CreateDomain("a.com")
		working, task := c.Launch(Sequence(IncrementStep, AgentStep)), c.TakeTask("work")
		c.Do("create_node", NewDomain("found.com"), InRun(working))
		c.Expect(conductor.ValidationError, "finish_run", `"correlation_id":%q`, working)
		asking := c.Launch(Sequence(IncrementStep, "kind: human, human: {principal: {kind: user, ref: pat}}"))
		await := c.AwaitID(asking)

		c.Abort(working, `"revert":true`)
		c.Abort(asking)
		c.CompleteTask(conductor.RunNotActive, task, `"result":{}`)
		c.AssertJSON(`"abandoned"`, c.Respond(conductor.NotFound, "pat", await, true), "details.await_state")
		c.AssertJSON("[]", c.Must("list_awaits", ""), "awaits")
		c.AwaitPath(working, "a:done b:abandoned")
		assert.Equal(t, "1", c.Property(DomainA, "n"))
		assert.Nil(t, c.Entity("domain:found.com"))
		require.Equal(t, "delivered", c.AwaitDelivery(working).State)
		assert.Equal(t, "run.aborted", gjson.Get(receiver.Received()[0].Body, "event").Str)
	})
}
