package conductor_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// digestBlueprint splits pages for each flow, and sends the parts to a shared reader and an indexer of its own.
const digestBlueprint = `
parameters: {words: {type: integer, default: 100}}
class:
  "read:{class}": {request: "parts:{class}", response: "read:{workspace}:{class}", settings: {words: "{words}"}}
flow:
  "split:{id}": {input: "pages:{id}", output: "parts:{class}", rejects: "rejects:{id}", settings: {prompt: "Cut into {words} words"}}
  "index:{id}": {input: "pages:{id}"}
interfaces:
  load: "pages:{id}"
  ask: {request: "parts:{class}", response: "read:{workspace}:{class}"}
`

func (d designer) startDigests(names ...string) {
	d.manage("put_blueprint", "digest", fmt.Sprintf(`"definition":%q`, digestBlueprint))
	for i, name := range names {
		d.manage("start_flow", name, fmt.Sprintf(`"blueprint":"digest","parameters":{"words":%d}`, i+1))
	}
}

func (d designer) send(flow, door, message string) gjson.Result {
	d.t.Helper()
	return d.must("send_to_flow", `"flow":%q,"interface":%q,"message":%s`, flow, door, message)
}

func (d designer) takeFor(queue, processor string) gjson.Result {
	d.t.Helper()
	return d.must("next_task", `"queue":%q,"processor":%q`, queue, processor).Get("task")
}

func (d designer) depths(flow string) gjson.Result {
	return d.must("list_workflows", `"what":"flows","name":%q`, flow).Get("flows.0.queues")
}

func TestAMessageReachesEachProcessorWithItsFlowsSettings(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.startDigests("one", "two")
		sent := d.send("two", "load", `{"page":"text"}`)
		d.shows(`{"page":"text"}`, d.takeFor("pages:two", "index:two"), "message")
		split := d.takeFor("pages:two", "split:two")
		d.shows(`["Cut into 2 words",`+sent.Get("correlation_id").Raw+`]`, split, "[prompt,correlation_id]")
		d.requireNoTask("pages:one")
		d.complete(conductor.ValidationError, split, `"result":1,"send":{"unknown":1}`)
		d.shows(`["parts:digest","rejects:two"]`, d.complete(conductor.Success, split, `"result":["part"],"send":{"rejects":"scrap"}`), "sent_to")
		d.complete(conductor.Duplicate, split, `"result":["part"],"send":{"rejects":"scrap"}`)
		d.shows(`{"pages:two":1,"parts:digest":1,"rejects:two":1,"read:default:digest":0,"failed:two":0}`, d.depths("two"), "@this")

		silent := d.take("parts:digest")
		d.shows(`[["part"],{"words":2},"read:digest"]`, silent, "[message,settings,processor]")
		d.pass(6 * time.Minute)
		d.work("parts:digest", `"gist"`)
		d.complete(conductor.ClaimLost, silent, `"result":"late"`)
		d.shows(`["gist",`+sent.Get("message_id").Raw+`]`, d.work("read:default:digest", "{}"), "[message,message_id]")
		d.requireNoTask("parts:digest")
	})
}

func TestAMessageOutlivesTheWorkflowThatSentItAndStaysInItsChain(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.startDigests("one")
		const send = `kind: action, actionId: send_to_flow, input: {flow: one, interface: load, message: {}}`
		d.publish("w", triggered("kind: graph, entityType: Domain, op: created, maxDepth: 1", send))
		d.domain("a.com")
		d.catchUp()
		d.must("read_run", `"correlation_id":%q,"until":"ended","wait_seconds":40`, d.runsOf("w")[0])
		d.do("create_node", newDomain("b.com"), `{"correlation_id":`+d.takeFor("pages:one", "index:one").Get("correlation_id").Raw+`}`)
		d.catchUp()
		d.shows("1", d.must("list_workflows", `"name":"w"`), "workflows.0.skipped_triggers.count")
	})
}

func TestFlowsThatWouldMixTheirMessagesAreWarned(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.manage("put_blueprint", "b", `"definition":{"flow":{"p:{id}":{"input":"in"}}}`)
		d.shows(`[]`, d.manage("start_flow", "one", `"blueprint":"b"`), "[notice]")
		assert.Contains(t, d.manage("start_flow", "two", `"blueprint":"b"`).Get("notice").Str, "{id}")
	})
}

func TestARequestGetsItsOwnResponseOrError(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.startDigests("one")
		ask := func(status conductor.Status, key, message string, wait int) gjson.Result {
			return d.expect(status, "send_to_flow", `"flow":"one","interface":"ask","idempotency_key":%q,"message":%q,"wait_seconds":%d`, key, message, wait)
		}
		assert.Contains(t, ask(conductor.Success, "1", "first", 0).Get("notice").Str, "no response yet")
		ask(conductor.Success, "2", "second", 0)
		ask(conductor.IdempotencyKeyReused, "2", "third", 0)
		first, second := d.take("parts:digest"), d.take("parts:digest")
		d.requireNoTask("parts:digest")
		d.complete(conductor.Success, second, `"error":"unreadable"`)
		d.complete(conductor.Success, first, `"result":{"gist":1}`)
		for range 2 {
			d.shows(`{"gist":1}`, ask(conductor.Duplicate, "1", "first", 20), "response")
			d.shows(`{"error":"unreadable"}`, ask(conductor.Duplicate, "2", "second", 20), "response")
		}
		d.requireNoTask("read:default:digest")

		d.send("one", "load", `"page"`)
		d.complete(conductor.Success, d.takeFor("pages:one", "split:one"), `"error":"torn"`)
		d.shows(`["torn","split:one","page"]`, d.take("failed:one"), "message.[error,processor,message]")
		d.expect(conductor.ValidationError, "send_to_flow", `"flow":"one","interface":"other","message":1`)
	})
}

func TestStoppingAFlowKeepsASharedQueueOnlyWhileAnotherUsesIt(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.startDigests("one", "two")
		d.expect(conductor.Duplicate, "manage_workflows", `"action":"start_flow","name":"one","blueprint":"digest","parameters":{"words":1}`)
		d.expect(conductor.AlreadyExists, "manage_workflows", `"action":"start_flow","name":"one","blueprint":"digest"`)
		d.expect(conductor.ValidationError, "manage_workflows", `"action":"start_flow","name":"three","blueprint":"digest","parameters":{"words":"many"}`)
		d.as("bob", "enrichment").expect(conductor.PermissionDenied, "manage_workflows", `"action":"stop_flow","name":"one"`)
		d.send("one", "load", "1")
		d.send("one", "ask", "2")
		d.send("two", "ask", "3")
		held := d.take("pages:one")
		run := d.launch(sequence(`kind: agent, agentId: "pages:one"`))

		const outcome = "[removed_queues,kept_queues,dropped_tasks]"
		d.shows(`[["failed:one","pages:one","rejects:one"],["parts:digest","read:default:digest"],2]`, d.manage("stop_flow", "one"), outcome)
		d.complete(conductor.NotFound, held, `"result":1`)
		d.expect(conductor.NotFound, "send_to_flow", `"flow":"one","interface":"load","message":1`)
		assert.Equal(t, run, d.take("pages:one").Get("correlation_id").Str)
		d.shows("2", d.work("parts:digest", "{}"), "message")
		d.shows(`[["failed:two","pages:two","parts:digest","read:default:digest","rejects:two"],2]`, d.manage("stop_flow", "two"), outcome)
		d.requireNoTask("parts:digest")

		d.startDigests("one")
		assert.NotContains(t, d.depths("one").Get("@values").Raw, "1")
	})
}

func TestQueuesOfTheSameNameStayInTheirWorkspace(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		other := d.by(d.world.agentIn("other", "ann", "editor"))
		d.startDigests("one")
		other.expect(conductor.NotFound, "manage_workflows", `"action":"start_flow","name":"one","blueprint":"digest"`)
		other.startDigests("one")
		d.send("one", "ask", "1")
		other.requireNoTask("parts:digest")
		task := d.take("parts:digest")
		other.complete(conductor.NotFound, task, `"result":1`)
		other.manage("stop_flow", "one")
		d.complete(conductor.Success, task, `"result":1`)
	})
}

func TestAMessageThatGoesRoundIsStopped(t *testing.T) {
	t.Parallel()
	d := newSQLiteWorld(t).designer(runs.Config{})
	d.manage("put_blueprint", "ring", `"definition":"{flow: {a: {input: q0, output: q1}, b: {input: q1, output: q0}}, interfaces: {in: q0}}"`)
	d.manage("start_flow", "ring", `"blueprint":"ring"`)
	d.send("ring", "in", "0")
	for hop := range 100 {
		d.work(fmt.Sprint("q", hop%2), "1")
	}
	last := d.take("q0")
	d.complete(conductor.LimitExceeded, last, `"result":1`)
	d.complete(conductor.Success, last, `"error":"it goes round"`)
	require.Equal(t, "it goes round", d.take("failed:ring").Get("message.error").Str)
}
