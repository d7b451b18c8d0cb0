package workflows_test

import (
	"fmt"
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

func queueDepths(c WorkflowClient, flow string) gjson.Result {
	return c.Must("list_workflows", `"what":"flows","name":%q`, flow).Get("flows.0.queues")
}

func TestAMessageReachesEachProcessorWithItsFlowsSettings(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.StartDigestFlows("one", "two")
		sent := c.SendToFlow("two", "load", `{"page":"text"}`)
		c.AssertJSON(`{"page":"text"}`, c.TakeTaskAs("pages:two", "index:two"), "message")
		split := c.TakeTaskAs("pages:two", "split:two")
		c.AssertJSON(`["Cut into 2 words",`+sent.Get("correlation_id").Raw+`]`, split, "[prompt,correlation_id]")
		c.RequireNoTask("pages:one")
		c.CompleteTask(conductor.ValidationError, split, `"result":1,"send":{"unknown":1}`)
		c.AssertJSON(`["parts:digest","rejects:two"]`,
			c.CompleteTask(conductor.Success, split, `"result":["part"],"send":{"rejects":"scrap"}`), "sent_to")
		c.CompleteTask(conductor.Duplicate, split, `"result":["part"],"send":{"rejects":"scrap"}`)
		c.AssertJSON(`{"pages:two":1,"parts:digest":1,"rejects:two":1,"read:default:digest":0,"failed:two":0}`,
			queueDepths(c, "two"), "@this")

		silent := c.TakeTask("parts:digest")
		c.AssertJSON(`[["part"],{"words":2},"read:digest"]`, silent, "[message,settings,processor]")
		c.Advance(6 * time.Minute)
		c.DoTask("parts:digest", `"gist"`)
		c.CompleteTask(conductor.ClaimLost, silent, `"result":"late"`)
		c.AssertJSON(`["gist",`+sent.Get("message_id").Raw+`]`, c.DoTask("read:default:digest", "{}"),
			"[message,message_id]")
		c.RequireNoTask("parts:digest")
	})
}

func TestAMessageOutlivesTheWorkflowThatSentItAndStaysInItsChain(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.StartDigestFlows("one")
		const send = `kind: action, actionId: send_to_flow, input: {flow: one, interface: load, message: {}}`
		c.Publish("w", Triggered("kind: graph, entityType: Domain, op: created, maxDepth: 1", send))
		c.CreateDomain("a.com")
		c.CatchUp()
		c.Must("read_run", `"correlation_id":%q,"until":"ended","wait_seconds":40`, c.RunsOf("w")[0])
		c.Do("create_node", NewDomain("b.com"),
			`{"correlation_id":`+c.TakeTaskAs("pages:one", "index:one").Get("correlation_id").Raw+`}`)
		c.CatchUp()
		c.AssertJSON("1", c.Must("list_workflows", `"name":"w"`), "workflows.0.skipped_triggers.count")
	})
}

func TestFlowsThatWouldMixTheirMessagesAreWarned(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.Manage("put_blueprint", "b", `"definition":{"flow":{"p:{id}":{"input":"in"}}}`)
		c.AssertJSON(`[]`, c.Manage("start_flow", "one", `"blueprint":"b"`), "[notice]")
		assert.Contains(t, c.Manage("start_flow", "two", `"blueprint":"b"`).Get("notice").Str, "{id}")
	})
}

func TestARequestGetsItsOwnResponseOrError(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.StartDigestFlows("one")
		ask := func(status conductor.Status, key, message string, wait int) gjson.Result {
			return c.Expect(status, "send_to_flow",
				`"flow":"one","interface":"ask","idempotency_key":%q,"message":%q,"wait_seconds":%d`, key,
				message, wait)
		}
		assert.Contains(t, ask(conductor.Success, "1", "first", 0).Get("notice").Str, "no response yet")
		ask(conductor.Success, "2", "second", 0)
		ask(conductor.IdempotencyKeyReused, "2", "third", 0)
		first, second := c.TakeTask("parts:digest"), c.TakeTask("parts:digest")
		c.RequireNoTask("parts:digest")
		c.CompleteTask(conductor.Success, second, `"error":"unreadable"`)
		c.CompleteTask(conductor.Success, first, `"result":{"gist":1}`)
		for range 2 {
			c.AssertJSON(`{"gist":1}`, ask(conductor.Duplicate, "1", "first", 20), "response")
			c.AssertJSON(`{"error":"unreadable"}`, ask(conductor.Duplicate, "2", "second", 20), "response")
		}
		c.RequireNoTask("read:default:digest")

		c.SendToFlow("one", "load", `"page"`)
		c.CompleteTask(conductor.Success, c.TakeTaskAs("pages:one", "split:one"), `"error":"torn"`)
		c.AssertJSON(`["torn","split:one","page"]`, c.TakeTask("failed:one"), "message.[error,processor,message]")
		c.Expect(conductor.ValidationError, "send_to_flow", `"flow":"one","interface":"other","message":1`)
	})
}

func TestStoppingAFlowKeepsASharedQueueOnlyWhileAnotherUsesIt(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.StartDigestFlows("one", "two")
		c.Expect(conductor.Duplicate, "manage_workflows",
			`"action":"start_flow","name":"one","blueprint":"digest","parameters":{"words":1}`)
		c.Expect(conductor.AlreadyExists, "manage_workflows", `"action":"start_flow","name":"one","blueprint":"digest"`)
		c.Expect(conductor.ValidationError, "manage_workflows",
			`"action":"start_flow","name":"three","blueprint":"digest","parameters":{"words":"many"}`)
		c.As("bob", "enrichment").Expect(conductor.PermissionDenied, "manage_workflows",
			`"action":"stop_flow","name":"one"`)
		c.SendToFlow("one", "load", "1")
		c.SendToFlow("one", "ask", "2")
		c.SendToFlow("two", "ask", "3")
		held := c.TakeTask("pages:one")
		run := c.Launch(Sequence(`kind: agent, agentId: "pages:one"`))

		const outcome = "[removed_queues,kept_queues,dropped_tasks]"
		c.AssertJSON(`[["failed:one","pages:one","rejects:one"],["parts:digest","read:default:digest"],2]`,
			c.Manage("stop_flow", "one"), outcome)
		c.CompleteTask(conductor.NotFound, held, `"result":1`)
		c.Expect(conductor.NotFound, "send_to_flow", `"flow":"one","interface":"load","message":1`)
		assert.Equal(t, run, c.TakeTask("pages:one").Get("correlation_id").Str)
		c.AssertJSON("2", c.DoTask("parts:digest", "{}"), "message")
		c.AssertJSON(`[["failed:two","pages:two","parts:digest","read:default:digest","rejects:two"],2]`,
			c.Manage("stop_flow", "two"), outcome)
		c.RequireNoTask("parts:digest")

		c.StartDigestFlows("one")
		assert.NotContains(t, queueDepths(c, "one").Get("@values").Raw, "1")
	})
}

func TestQueuesOfTheSameNameStayInTheirWorkspace(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		other := c.With(c.Env.AgentIn("other", "ann", "editor"))
		c.StartDigestFlows("one")
		other.Expect(conductor.NotFound, "manage_workflows", `"action":"start_flow","name":"one","blueprint":"digest"`)
		other.StartDigestFlows("one")
		c.SendToFlow("one", "ask", "1")
		other.RequireNoTask("parts:digest")
		task := c.TakeTask("parts:digest")
		other.CompleteTask(conductor.NotFound, task, `"result":1`)
		other.Manage("stop_flow", "one")
		c.CompleteTask(conductor.Success, task, `"result":1`)
	})
}

func TestAMessageThatGoesRoundIsStopped(t *testing.T) {
	t.Parallel()
	c := NewWorkflowClient(NewSQLiteEnv(t), runs.Config{})
	c.Manage("put_blueprint", "ring",
		`"definition":"{flow: {a: {input: q0, output: q1}, b: {input: q1, output: q0}}, interfaces: {in: q0}}"`)
	c.Manage("start_flow", "ring", `"blueprint":"ring"`)
	c.SendToFlow("ring", "in", "0")
	for hop := range 100 {
		c.DoTask(fmt.Sprint("q", hop%2), "1")
	}
	last := c.TakeTask("q0")
	c.CompleteTask(conductor.LimitExceeded, last, `"result":1`)
	c.CompleteTask(conductor.Success, last, `"error":"it goes round"`)
	require.Equal(t, "it goes round", c.TakeTask("failed:ring").Get("message.error").Str)
}
