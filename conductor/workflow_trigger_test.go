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

func triggered(trigger string, steps ...string) string {
	return sequence(steps...) + "triggers: [{id: t, " + trigger + "}]"
}

func TestCronFiresOncePerTickAcrossServersAndRestarts(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		const hourly = `kind: cron, cron: "@every 1h"`
		other := d.otherServer(runs.Config{})
		d.publish("w", triggered(hourly, agentStep))
		for tick := range 3 {
			d.world.pass(time.Hour)
			d.catchUp()
			other.catchUp()
			require.Len(t, d.runsOf("w"), tick+1)
		}
		d.shows(`"t"`, d.traceOf(d.runsOf("w")[0]), "trigger_id")

		d.runs.Close()
		other.runs.Close()
		d.world.pass(5 * time.Hour)
		d.publish("w", triggered(hourly, agentStep, agentStep))
		d = d.otherServer(runs.Config{})
		d.catchUp()
		require.Len(t, d.runsOf("w"), 4, "the missed ticks become one")

		d.manage("disable", "w")
		d.pass(2 * time.Hour)
		d.manage("enable", "w")
		d.catchUp()
		require.Len(t, d.runsOf("w"), 4)
		d.pass(time.Hour)
		d.publish("w", sequence(agentStep))
		d.pass(time.Hour)
		assert.Len(t, d.runsOf("w"), 5)

		d.publish("filtered", triggered(hourly+", filter: {op: never}", agentStep))
		d.pass(time.Hour)
		assert.Empty(t, d.runsOf("filtered"))
	})
}

func TestATemplateThatFindsNothingIsReported(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		const enrich = agentStep + `, prompt: "{{ctx.domain}} {{ctx.properties.domain}}", input: {node: "{{ctx.id}}"}`
		published := d.publish("w", triggered("kind: graph", enrich, `kind: action, actionId: noop, input: {ok: true}`))
		d.shows(`["unknown_trigger_input"]`, published, "warnings.#.code")
		d.shows(`["ctx.id","ctx.properties.domain"]`, d.must("start_workflow", `"name":"w","dry_run":true,"input":{"domain":"x"}`), "path.0.unfilled")
		d.domain("a.com")
		d.catchUp()
		task := d.work("work", "{}")
		d.shows(`[" a.com",["ctx.domain"],{"node":"domain:a.com"}]`, task, "[prompt,unfilled,input]")
		run := d.must("read_run", `"correlation_id":%s,"until":"ended","wait_seconds":40`, task.Get("correlation_id").Raw)
		d.shows(`[{"ok":true},["ctx.domain"]]`, run, "[output,workflow.steps.0.unfilled]")
	})
}

func TestOnlyADeclaredEventStartsTheWorkflowsThatItMatches(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.publish("all", triggered("kind: event, eventId: merged", agentStep))
		d.publish("main", triggered("kind: event, eventId: merged, filter: {op: eq, path: ctx.base, value: main}", `kind: agent, agentId: main, prompt: "{{ctx.base}}"`))
		ci := d.as("ci", "enrichment")
		emit := func(status conductor.Status, members string) gjson.Result {
			return ci.expect(status, "emit_event", `"event_id":"merged",%s`, members)
		}
		emit(conductor.NotFound, `"payload":{"base":"main"}`)
		ci.expect(conductor.PermissionDenied, "manage_workflows", `"action":"declare_event","name":"merged"`)
		d.manage("declare_event", "merged", `"definition":{"schema":{"type":"object","required":["base"]},"emitters":["ci"]}`)
		d.expect(conductor.PermissionDenied, "emit_event", `"event_id":"merged","payload":{"base":"main"}`)
		emit(conductor.ValidationError, `"payload":{}`)
		d.shows(`["all"]`, emit(conductor.Success, `"payload":{"base":"dev"},"idempotency_key":"dev"`), "runs.#.workflow")
		emit(conductor.IdempotencyKeyReused, `"payload":{"base":"main"},"idempotency_key":"dev"`)
		first := emit(conductor.Success, `"payload":{"base":"main"},"idempotency_key":"k"`)
		d.shows(first.Get("runs").Raw, emit(conductor.Duplicate, `"payload":{"base":"main"},"idempotency_key":"k"`), "runs")
		assert.Equal(t, []int{2, 1}, []int{len(d.runsOf("all")), len(d.runsOf("main"))})
		assert.Equal(t, "main", d.take("main").Get("prompt").Str)

		d.manage("disable", "all")
		d.manage("declare_event", "merged", `"definition":{"schema":null}`)
		d.shows("[]", emit(conductor.Success, `"payload":7`), "runs")
		d.manage("remove_event", "merged")
		emit(conductor.NotFound, `"payload":{}`)
	})
}

func TestAGraphTriggerFiresOnceForEachMatchingChange(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		other := d.otherServer(runs.Config{})
		d.domain("before.com")
		d.publish("created", triggered("kind: graph, entityType: domain, op: created", agentStep))
		d.publish("risky", triggered("kind: graph, op: updated, filter: {op: gt, path: ctx.properties.n, value: 1}", `kind: agent, agentId: risky, prompt: "{{ctx.properties.domain}}"`))
		d.publish("deleted", triggered("kind: graph, entityType: Domain, op: deleted", `kind: agent, agentId: deleted, prompt: "{{ctx.node_id}}"`))
		d.publish("linked", triggered("kind: graph, entityType: LINKS, op: created", `kind: agent, agentId: linked, prompt: "{{ctx.target_id}}"`))

		d.do("batch_mutation", batchOf("create_node", numbered(110, newDomain("d%d.com"))...))
		other.link(other.domain("a.com"), "domain:before.com")
		d.do("create_node", `{"entity_type":"Domain","properties":{"domain":"a.com"},"if_exists":"skip"}`)
		d.do("create_node", `{"entity_type":"Device","properties":{"device_id":"x"}}`)
		d.do("update_node", bump(aCom))
		d.do("update_node", bump(aCom))
		d.do("delete_node", idOnly("domain:d0.com"), inRun("mistake"))
		d.undo("mistake")
		d.catchUp()
		assert.Equal(t, []int{111, 1, 1, 1}, each([]string{"created", "risky", "deleted", "linked"}, func(name string) int { return len(d.runsOf(name)) }))
		assert.Equal(t, []string{"a.com", "domain:d0.com", "domain:before.com"}, each([]string{"risky", "deleted", "linked"}, func(queue string) string { return d.take(queue).Get("prompt").Str }))

		d.manage("disable", "created")
		d.domain("unseen.com")
		d.manage("enable", "created")
		d.runs.Close()
		other.runs.Close()
		d.domain("offline.com")
		d.otherServer(runs.Config{}).catchUp()
		require.Len(t, d.runsOf("created"), 112)
		assert.Equal(t, "domain:offline.com", gjson.GetBytes(d.read(d.runsOf("created")[111]).Input, "node_id").Str)
	})
}

func TestWorkflowsCannotTriggerThemselvesOrEachOtherWithoutBound(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		emits := func(event string) string {
			return fmt.Sprintf("kind: action, actionId: emit_event, input: {event_id: %s}", event)
		}
		awaitRefusal := func(name string) {
			d.await("the chain to end", func() bool {
				return d.must("list_workflows", `"name":%q`, name).Get("workflows.0.skipped_triggers.count").Int() == 1
			})
		}
		d.domain("a.com")
		d.publish("self", triggered("kind: graph, op: updated", bumpStep))
		d.do("update_node", bump(aCom))
		awaitRefusal("self")
		assert.Equal(t, "4", d.property(aCom, "n"))

		d.manage("declare_event", "ping")
		d.manage("declare_event", "pong")
		d.publish("ping", triggered("kind: event, eventId: ping, maxDepth: 5", emits("pong")))
		d.publish("pong", triggered("kind: event, eventId: pong, maxDepth: 5", emits("ping")))
		d.must("emit_event", `"event_id":"ping"`)
		awaitRefusal("pong")

		d.publish("nested", sequence("kind: action, actionId: start_workflow, input: {name: nested}"))
		d.begin("nested")
		d.await("the innermost run", func() bool { return len(d.list(`{"state":"failed"}`).Runs) == 1 })
		assert.Equal(t, []int{3, 3, 2, 10}, each([]string{"self", "ping", "pong", "nested"}, func(name string) int { return len(d.runsOf(name)) }))
	})
}
