package workflows_test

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
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

func TestEachVisitToAnActionWritesOnceUnderItsRun(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		run := c.Launch(`{entryStepId: a,
			steps: [{id: a, ` + IncrementStep + `, fallbackTransitionId: out}, {id: b, ` + AgentStep + `}],
			transitions: [{id: again, source: a, target: a, guard: {op: lt, path: ctx.stepAttempts.a, value: 3}},
			{id: out, source: a, target: b}]}`)
		c.DoTask("work", "{}")
		assert.Equal(t, "3", c.Property(DomainA, "n"))
		last := c.MustTimeline(`{"correlation_id":%q}`, run).Events[0]
		c.AssertJSON(fmt.Sprintf(`"%s/a/3"`, run), c.Must("read_timeline", `"event_id":%q`, last.EventID),
			"events.0.metadata.idempotency_key")
	})
}

func TestNoInputFreesAnActionFromItsRunOrItsKey(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		c.Publish("w", Sequence(`kind: action, actionId: submit_command, input: "{{ctx.command}}"`))
		for _, key := range []string{`""`, "null", `"null"`} {
			command := `{"command_type":"update_node","correlation_id":"elsewhere","idempotency_key":` + key +
				`,"payload":` + Increment(DomainA) + "}"
			for _, given := range []string{command, ToJSON(t, command)} {
				run := c.AwaitEnd(c.StartWorkflow("w", `"input":{"command":`+given+"}")).CorrelationID
				events := c.MustTimeline(`{"correlation_id":%q}`, run).Events
				require.Len(t, events, 1, given)
				c.AssertJSON(fmt.Sprintf(`"%s/a/1"`, run), c.Must("read_timeline", `"event_id":%q`, events[0].EventID),
					"events.0.metadata.idempotency_key")
			}
		}
	})
}

// dyingServer applies each submit_command, and then stops before it can store the result.
func dyingServer(env *Env) (c WorkflowClient, die func()) {
	wrote := make(chan struct{}, 1)
	c = NewWorkflowClient(env, runs.Config{}, func(actions map[string]workflows.Action) {
		action := actions["submit_command"]
		submit := action.Call
		action.Call = func(
			ctx context.Context, who conductor.Identity, arguments workflows.Value,
		) (workflows.Value, error) {
			output, err := submit(ctx, who, arguments)
			wrote <- struct{}{}
			<-ctx.Done()
			return output, err
		}
		actions["submit_command"] = action
	})
	return c, func() {
		Receive(env.T, wrote)
		c.Runs.Close()
	}
}

func TestAServerThatDiesBetweenAnActionsWriteAndItsResultDoublesNothing(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		c, die := dyingServer(env)
		c.CreateDomain("a.com")
		run := c.Launch(Fork(IncrementStep, "{op: eq, path: stepResult.status, value: SUCCESS}"))
		die()
		require.Equal(t, []string{"a", "1"}, []string{c.Path(run), c.Property(DomainA, "n")})
		c.OtherServer(runs.Config{}).Advance(time.Hour) // past the step's time-out too
		c.AwaitPath(run, "a:done good")
		c.AssertJSON("2", c.Trace(run), "steps.0.attempts")
		assert.Equal(t, "1", c.Property(DomainA, "n"))
	})
}

func TestAnActionIsNotSentAgainOnceItsKeyHasExpired(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		c, die := dyingServer(env)
		c.CreateDomain("a.com")
		run := c.Launch(Sequence(IncrementStep))
		die()
		env.Advance(25 * time.Hour)
		assert.Contains(t, c.OtherServer(runs.Config{}).AwaitEnd(run).Error.Message, "may have been applied")
		assert.Equal(t, "1", c.Property(DomainA, "n"))
	})
}

func TestAnActionIsRetriedWhileItsRegionIsBusy(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		bob := c.As("bob", "editor")
		lease := bob.MustClaim(`{"node_ids":[%q],"ttl_seconds":3600}`, DomainA)
		patient := c.Launch(Sequence(IncrementStep + ", timeout: PT1H"))
		hasty := c.Launch(Fork(IncrementStep+", timeout: PT1M", AnyResult))
		for _, run := range []string{patient, hasty} {
			c.Await("a refusal", func() bool { return c.Trace(run).Get("waiting.problem").Exists() })
		}
		PollUntil(t, "a refused attempt not to count as sent", func() bool {
			return !strings.Contains(fmt.Sprint(c.Env.Rows("default")["workflow_executions"]), "sent_at")
		})
		c.Advance(2 * time.Minute)
		c.AwaitPath(hasty, "a:timed_out bad")
		assert.Contains(t, c.Trace(hasty).Get("steps.0.error.message").Str, "bob")
		bob.Release(lease)
		c.Advance(time.Minute)
		assert.Equal(t, "completed", c.AwaitEnd(patient).State)
		assert.Equal(t, "1", c.Property(DomainA, "n"))
	})
}

func TestAnActionThatWaitsIsCutOffAtItsTimeOut(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.Start("endless")
		const wait = "kind: action, actionId: read_run, timeout: PT1S, " +
			"input: {correlation_id: endless, until: ended, wait_seconds: 50}"
		c.AwaitPath(c.Launch(Fork(wait, AnyResult)), "a:timed_out bad")
	})
}

func TestARevertStepUndoesItsOwnRunOnlyIfItNamesNoOther(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		const undo = "kind: action, actionId: revert_run"
		c.CreateDomain("a.com")
		c.Publish("child", Sequence(IncrementStep))
		run := c.Launch(Sequence(undo, IncrementStep, "kind: action, actionId: start_workflow, input: {name: child}",
			`kind: action, actionId: read_run, `+
				`input: {correlation_id: "{{steps.c.correlation_id}}", until: ended, wait_seconds: 20}`,
			AgentStep, undo, undo))
		task := c.TakeTask("work")
		assert.Equal(t, "2", c.Property(DomainA, "n"))
		c.CompleteTask(conductor.Success, task, `"result":{}`)
		assert.Equal(t, "completed", c.AwaitEnd(run).State)
		assert.Empty(t, c.Property(DomainA, "n"))

		lost := c.Launch(Sequence(IncrementStep, undo+`, input: {correlation_id: "{{ctx.target}}"}`))
		assert.Equal(t, "VALIDATION_ERROR", c.AwaitEnd(lost).Error.Code)
		assert.Equal(t, "1", c.Property(DomainA, "n"))
	})
}

func nextAssignment(t *testing.T, worker *runs.Worker) (call runs.Assignment) {
	ctx, cancel := context.WithTimeout(t.Context(), HangTimeout)
	defer cancel()
	got := errors.New("got one")
	require.ErrorIs(t, worker.Serve(ctx, func(assigned runs.Assignment) error {
		call = assigned
		return got
	}, nil), got)
	return call
}

func TestAWorkerThatDisconnectsIsReplacedUnderTheSameKey(t *testing.T) {
	EachStoreWithWorkflows(t, CappedAt(1), func(t *testing.T, c WorkflowClient) {
		resolve := runs.Operation{ID: "dns.resolve", Errors: []runs.DeclaredError{{Code: "NO_SUCH_HOST"}}}
		run := c.Launch(Fork(`kind: action, actionId: dns.resolve, timeout: PT1M, input: {host: "{{ctx.host}}"}`,
			AnyResult), `"input":{"host":"a.com"}`)
		assert.Contains(t, c.Trace(run).Get("waiting.problem").Str, "no worker")
		dns := c.As("dns", "enrichment")
		first := dns.RegisterWorker(resolve)
		c.Advance(2 * time.Second)
		lost := nextAssignment(t, first)
		require.NoError(t, first.Close(t.Context()))
		c.CatchUp()
		second := dns.RegisterWorker(resolve)
		c.Advance(5 * time.Second)
		call := nextAssignment(t, second)
		assert.Equal(t, []string{run + "/a/1", run + "/a/1", `{"host":"a.com"}`},
			[]string{lost.IdempotencyKey, call.IdempotencyKey, string(call.Input)})
		require.NoError(t, second.Answer(t.Context(), call.CorrelationID, runs.Value(`{"ip":"192.0.2.1"}`), nil))
		assert.JSONEq(t, `{"ip":"192.0.2.1"}`, c.DoTask("good", "{}").Get("prompt").Str)
		c.AssertJSON(`"dns"`, c.Trace(run), "steps.0.actor")

		c.StartWorkflow("w")
		require.NoError(t, second.Answer(t.Context(), nextAssignment(t, second).CorrelationID, nil,
			&runs.Failure{Code: "NO_SUCH_HOST"}))
		assert.Equal(t, "NO_SUCH_HOST", c.DoTask("bad", "{}").Get("prompt").Str)

		c.StartWorkflow("w")
		unanswered := nextAssignment(t, second)
		c.Advance(2 * time.Minute)
		assert.Equal(t, "TIMEOUT", c.DoTask("bad", "{}").Get("prompt").Str)
		assert.True(t, c.Read(unanswered.CorrelationID).Ended())
	})
}

func TestAPassiveProcessAnswersAndAServerActs(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{Passive: true}, func(t *testing.T, console WorkflowClient) {
		console.CreateDomain("a.com")
		run := console.Launch(Sequence("kind: human, human: {principal: {kind: user, ref: pat}}", IncrementStep))
		console.Respond(conductor.Success, "pat", console.AwaitID(run), true)
		assert.Equal(t, []string{"a:approved b", ""}, []string{console.Path(run), console.Property(DomainA, "n")})
		console.OtherServer(runs.Config{})
		assert.Equal(t, "completed", console.AwaitEnd(run).State)
		assert.Equal(t, "1", console.Property(DomainA, "n"))
	})
}
