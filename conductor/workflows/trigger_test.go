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
	"graphconductor/internal/base/slicesx"
)

func TestCronFiresOncePerTickAcrossServersAndRestarts(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		const hourly = `kind: cron, cron: "@every 1h"`
		other := c.OtherServer(runs.Config{})
		c.Publish("w", Triggered(hourly, AgentStep))
		for tick := range 3 {
			c.Env.Advance(time.Hour)
			c.CatchUp()
			other.CatchUp()
			require.Len(t, c.RunsOf("w"), tick+1)
		}
		c.AssertJSON(`"t"`, c.Trace(c.RunsOf("w")[0]), "trigger_id")

		c.Runs.Close()
		other.Runs.Close()
		c.Env.Advance(5 * time.Hour)
		c.Publish("w", Triggered(hourly, AgentStep, AgentStep))
		c = c.OtherServer(runs.Config{})
		c.CatchUp()
		require.Len(t, c.RunsOf("w"), 4, "the missed ticks become one")

		c.Manage("disable", "w")
		c.Advance(2 * time.Hour)
		c.Manage("enable", "w")
		c.CatchUp()
		require.Len(t, c.RunsOf("w"), 4)
		c.Advance(time.Hour)
		c.Publish("w", Sequence(AgentStep))
		c.Advance(time.Hour)
		assert.Len(t, c.RunsOf("w"), 5)

		c.Publish("filtered", Triggered(hourly+", filter: {op: never}", AgentStep))
		c.Advance(time.Hour)
		assert.Empty(t, c.RunsOf("filtered"))
	})
}

func TestATemplateThatFindsNothingIsReported(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		const enrich = AgentStep + `, prompt: "{{ctx.domain}} {{ctx.properties.domain}}", input: {node: "{{ctx.id}}"}`
		published := c.Publish("w", Triggered("kind: graph", enrich, `kind: action, actionId: noop, input: {ok: true}`))
		c.AssertJSON(`["unknown_trigger_input"]`, published, "warnings.#.code")
		c.AssertJSON(`["ctx.id","ctx.properties.domain"]`,
			c.Must("start_workflow", `"name":"w","dry_run":true,"input":{"domain":"x"}`), "path.0.unfilled")
		c.CreateDomain("a.com")
		c.CatchUp()
		task := c.DoTask("work", "{}")
		c.AssertJSON(`[" a.com",["ctx.domain"],{"node":"domain:a.com"}]`, task, "[prompt,unfilled,input]")
		run := c.Must("read_run", `"correlation_id":%s,"until":"ended","wait_seconds":40`,
			task.Get("correlation_id").Raw)
		c.AssertJSON(`[{"ok":true},["ctx.domain"]]`, run, "[output,workflow.steps.0.unfilled]")
	})
}

func TestOnlyADeclaredEventStartsTheWorkflowsThatItMatches(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.Publish("all", Triggered("kind: event, eventId: merged", AgentStep))
		c.Publish("main", Triggered("kind: event, eventId: merged, filter: {op: eq, path: ctx.base, value: main}",
			`kind: agent, agentId: main, prompt: "{{ctx.base}}"`))
		ci := c.As("ci", "enrichment")
		emit := func(status conductor.Status, members string) gjson.Result {
			return ci.Expect(status, "emit_event", `"event_id":"merged",%s`, members)
		}
		emit(conductor.NotFound, `"payload":{"base":"main"}`)
		ci.Expect(conductor.PermissionDenied, "manage_workflows", `"action":"declare_event","name":"merged"`)
		c.Manage("declare_event", "merged",
			`"definition":{"schema":{"type":"object","required":["base"]},"emitters":["ci"]}`)
		c.Expect(conductor.PermissionDenied, "emit_event", `"event_id":"merged","payload":{"base":"main"}`)
		emit(conductor.ValidationError, `"payload":{}`)
		c.AssertJSON(`["all"]`, emit(conductor.Success, `"payload":{"base":"dev"},"idempotency_key":"dev"`),
			"runs.#.workflow")
		emit(conductor.IdempotencyKeyReused, `"payload":{"base":"main"},"idempotency_key":"dev"`)
		first := emit(conductor.Success, `"payload":{"base":"main"},"idempotency_key":"k"`)
		c.AssertJSON(first.Get("runs").Raw,
			emit(conductor.Duplicate, `"payload":{"base":"main"},"idempotency_key":"k"`), "runs")
		assert.Equal(t, []int{2, 1}, []int{len(c.RunsOf("all")), len(c.RunsOf("main"))})
		assert.Equal(t, "main", c.TakeTask("main").Get("prompt").Str)

		c.Manage("disable", "all")
		c.Manage("declare_event", "merged", `"definition":{"schema":null}`)
		c.AssertJSON("[]", emit(conductor.Success, `"payload":7`), "runs")
		c.Manage("remove_event", "merged")
		emit(conductor.NotFound, `"payload":{}`)
	})
}

func TestAGraphTriggerFiresOnceForEachMatchingChange(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		other := c.OtherServer(runs.Config{})
		c.CreateDomain("before.com")
		c.Publish("created", Triggered("kind: graph, entityType: domain, op: created", AgentStep))
		c.Publish("risky", Triggered("kind: graph, op: updated, filter: {op: gt, path: ctx.properties.n, value: 1}",
			`kind: agent, agentId: risky, prompt: "{{ctx.properties.domain}}"`))
		c.Publish("deleted", Triggered("kind: graph, entityType: Domain, op: deleted",
			`kind: agent, agentId: deleted, prompt: "{{ctx.node_id}}"`))
		c.Publish("linked", Triggered("kind: graph, entityType: LINKS, op: created",
			`kind: agent, agentId: linked, prompt: "{{ctx.target_id}}"`))

		c.Do("batch_mutation", BatchOf("create_node", Numbered(110, NewDomain("d%d.com"))...))
		other.Link(other.CreateDomain("a.com"), "domain:before.com")
		c.Do("create_node", `{"entity_type":"Domain","properties":{"domain":"a.com"},"if_exists":"skip"}`)
		c.Do("create_node", `{"entity_type":"Device","properties":{"device_id":"x"}}`)
		c.Do("update_node", Increment(DomainA))
		c.Do("update_node", Increment(DomainA))
		c.Do("delete_node", IDOnly("domain:d0.com"), InRun("mistake"))
		c.Undo("mistake")
		c.CatchUp()
		assert.Equal(t, []int{111, 1, 1, 1}, slicesx.Map([]string{"created", "risky", "deleted", "linked"},
			func(name string) int { return len(c.RunsOf(name)) }))
		assert.Equal(t, []string{"a.com", "domain:d0.com", "domain:before.com"},
			slicesx.Map([]string{"risky", "deleted", "linked"},
				func(queue string) string { return c.TakeTask(queue).Get("prompt").Str }))

		c.Manage("disable", "created")
		c.CreateDomain("unseen.com")
		c.Manage("enable", "created")
		c.Runs.Close()
		other.Runs.Close()
		c.CreateDomain("offline.com")
		c.OtherServer(runs.Config{}).CatchUp()
		require.Len(t, c.RunsOf("created"), 112)
		assert.Equal(t, "domain:offline.com", gjson.GetBytes(c.Read(c.RunsOf("created")[111]).Input, "node_id").Str)
	})
}

func TestWorkflowsCannotTriggerThemselvesOrEachOtherWithoutBound(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		emits := func(event string) string {
			return fmt.Sprintf("kind: action, actionId: emit_event, input: {event_id: %s}", event)
		}
		awaitRefusal := func(name string) {
			c.Await("the chain to end", func() bool {
				return c.Must("list_workflows", `"name":%q`, name).Get("workflows.0.skipped_triggers.count").Int() == 1
			})
		}
		c.CreateDomain("a.com")
		c.Publish("self", Triggered("kind: graph, op: updated", IncrementStep))
		c.Do("update_node", Increment(DomainA))
		awaitRefusal("self")
		assert.Equal(t, "4", c.Property(DomainA, "n"))

		c.Manage("declare_event", "ping")
		c.Manage("declare_event", "pong")
		c.Publish("ping", Triggered("kind: event, eventId: ping, maxDepth: 5", emits("pong")))
		c.Publish("pong", Triggered("kind: event, eventId: pong, maxDepth: 5", emits("ping")))
		c.Must("emit_event", `"event_id":"ping"`)
		awaitRefusal("pong")

		c.Publish("nested", Sequence("kind: action, actionId: start_workflow, input: {name: nested}"))
		c.StartWorkflow("nested")
		c.Await("the innermost run", func() bool { return len(c.List(`{"state":"failed"}`).Runs) == 1 })
		assert.Equal(t, []int{3, 3, 2, 10}, slicesx.Map([]string{"self", "ping", "pong", "nested"},
			func(name string) int { return len(c.RunsOf(name)) }))
	})
}
