package conductor_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

func TestPublishingTwiceAtOnceMakesOneVersion(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		servers := []designer{d, d.otherServer(runs.Config{})}
		atOnce := func(graphs ...string) []string {
			var all sync.WaitGroup
			replies := make([]string, len(graphs))
			for i, graph := range graphs {
				all.Go(func() {
					replies[i] = servers[i%2].tool("publish_workflow", `"name":"w","graph":%q`, graph).Get("[status,version]").Raw
				})
			}
			all.Wait()
			return replies
		}
		same := sequence(agentStep)
		assert.ElementsMatch(t, []string{`["SUCCESS",1]`, `["DUPLICATE",1]`, `["DUPLICATE",1]`}, atOnce(same, same, same))
		assert.ElementsMatch(t, []string{`["SUCCESS",2]`, `["SUCCESS",3]`}, atOnce(sequence(agentStep, agentStep), sequence(bumpStep)))
		d.shows(`[1,3,["a"]]`, d.must("list_workflows", `"name":"w","version":1`), "workflows.0.[version,latest_version,graph.steps.#.id]")
		d.expect(conductor.NotFound, "list_workflows", `"name":"w","version":4`)
	})
}

func TestARunKeepsItsVersionAndOutlastsADisable(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		old := d.launch(sequence(agentStep, "kind: agent, agentId: old"), `"idempotency_key":"k"`)
		d.publish("w", sequence("kind: agent, agentId: new"))
		d.shows("2", d.traceOf(d.begin("w")), "version")

		d.as("bob", "triage").expect(conductor.PermissionDenied, "manage_workflows", `"action":"disable","name":"w"`)
		d.manage("disable", "w")
		assert.Contains(t, d.expect(conductor.ValidationError, "start_workflow", `"name":"w"`).Get("message").Str, "disabled")
		assert.Equal(t, old, d.expect(conductor.Duplicate, "start_workflow", `"name":"w","idempotency_key":"k"`).Get("correlation_id").Str)
		d.expect(conductor.IdempotencyKeyReused, "start_workflow", `"name":"w","idempotency_key":"k","input":{"other":1}`)
		d.work("work", "{}")
		d.work("old", `{"last":true}`)
		assert.JSONEq(t, `{"last":true}`, string(d.ended(old).Output))
		d.manage("enable", "w")
		d.begin("w")
	})
}

func TestAWorkflowHasOnlyItsPublishersRights(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.domain("a.com")
		tess, root := d.as("tess", "triage"), d.by(d.world.as(conductor.Identity{Agent: "root"}, "admin"))
		tess.publish("w", sequence(bumpStep, `kind: action, actionId: submit_command, input: {command_type: delete_node, payload: {id: "domain:a.com"}}`))
		run := root.begin("w")
		assert.Equal(t, "PERMISSION_DENIED", d.ended(run).Error.Code)
		assert.Equal(t, "a:done b:failed", d.path(run))
		d.shows(`[["tess","triage"]]`, d.must("read_timeline", `"correlation_id":%q`, run), "events.#.[agent_id,agent_role]")

		d.as("mallory", "triage").expect(conductor.PermissionDenied, "publish_workflow", `"name":"w","graph":%q`, sequence(agentStep))
		for _, tool := range []string{"publish_workflow", "start_workflow", "edit_workflow"} {
			d.as("eve", "readonly").expect(conductor.PermissionDenied, tool, `"name":"w"`)
		}
		for _, action := range []string{"respond_to_await", "manage_workflows", "publish_workflow"} {
			d.shows(`["unknown_action_ref"]`, d.expect(conductor.ValidationError, "publish_workflow", `"name":"x","graph":%q`, sequence("kind: action, actionId: "+action)), "details.errors.#.code")
		}

		everywhere := root.Identity()
		everywhere.Workspaces = []string{"default", "other"}
		session, err := d.world.engine.Session(everywhere, "")
		require.NoError(t, err)
		assert.Equal(t, "PERMISSION_DENIED", d.ended(d.by(agent{session, t}).launch(sequence("kind: action, actionId: get_status, input: {workspace: other}"))).Error.Code)
	})
}

func TestActionsStopWhenThePublishersTokenIsRevoked(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.domain("a.com")
		d.world.addAgent("dns")
		run := d.as("dns", "editor").launch(sequence(bumpStep, agentStep, bumpStep))
		task := d.take("work")
		require.NoError(t, d.world.engine.RevokeAgent(t.Context(), "dns"))
		d.complete(conductor.Success, task, `"result":{}`)
		assert.Contains(t, d.ended(run).Error.Message, "no longer has the rights")
		d.expect(conductor.PermissionDenied, "start_workflow", `"name":"w"`)
		assert.Equal(t, "1", d.property(aCom, "n"))

		d.shows("2", d.must("publish_workflow", `"name":"w"`), "version")
		d.awaitPath(d.begin("w"), "a:done b")
	})
}

func TestDryRunsStoreNothing(t *testing.T) {
	eachDesigner(t, runs.Config{Passive: true}, func(t *testing.T, d designer) {
		d.domain("a.com")
		d.publish("w", forked(`kind: human, human: {principal: {kind: user, ref: pat}, message: "Keep {{ctx.what}}?", deadline: P1D}`, isApproved))
		d.publish("writes", sequence(bumpStep))
		before := d.world.rows("")
		walk := func(answers string) string {
			return d.must("start_workflow", `"name":"w","dry_run":true,"input":{"what":"it"},"answers":%s`, answers).Get("[outcome,path.#.step_id,path.0.message]").Raw
		}
		assert.JSONEq(t, `["completed",["a","good"],"Keep it?"]`, walk(`{"a":{"approved":true}}`))
		assert.JSONEq(t, `["completed",["a","bad"],"Keep it?"]`, walk(`{"a":{"approved":"yes"}}`))
		assert.JSONEq(t, `["completed",["a","bad"],"Keep it?"]`, walk(`{}`))
		d.must("start_workflow", `"name":"writes","dry_run":true`)
		d.expect(conductor.ValidationError, "start_workflow", `"name":"w","dry_run":true,"answers":{"z":1}`)
		d.expect(conductor.ValidationError, "start_workflow", `"name":"w","answers":{"a":true}`)
		d.shows("[2,true]", d.must("publish_workflow", `"name":"w","dry_run":true,"graph":%q`, sequence(agentStep)+"triggers: [{id: t, kind: graph}]"), "[version,ok]")
		d.must("publish_workflow", `"name":"new","workspace":"default","dry_run":true,"graph":%q`, sequence(agentStep))
		d.must("edit_workflow", `"name":"w","dry_run":true,"patches":[{"op":"remove_step","id":"good"}]`)
		assert.Equal(t, before, d.world.rows(""))
	})
}

func TestADraftIsBuiltByPatchesAndThenPublished(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		edit := func(patches string) string {
			return d.must("edit_workflow", `"name":"w","patches":[%s]`, patches).Get("[revision,ok,errors.#.[code,nodeIds]]").Raw
		}
		assert.JSONEq(t, `[1,false,[["unreachable_step",["b"]]]]`, edit(`{"op":"add_step","value":{"id":"a","kind":"agent","agentId":"work"}},
			{"op":"add_step","value":{"id":"b","kind":"agent","agentId":"wrong"}}`))
		d.expect(conductor.ValidationError, "publish_workflow", `"name":"w"`)
		d.expect(conductor.ValidationError, "start_workflow", `"name":"w"`)
		d.expect(conductor.ValidationError, "edit_workflow", `"name":"w","patches":[{"op":"remove_step","id":"a"},{"op":"remove_step","id":"z"}]`)
		d.expect(conductor.VersionConflict, "edit_workflow", `"name":"w","revision":7,"patches":[{"op":"set_entry","id":"b"}]`)
		assert.JSONEq(t, `[2,true,[]]`, edit(`{"op":"add_transition","value":{"source":"a","target":"b","guard":{"op":"eq","path":"stepResult.x","value":null}}},
			{"op":"update_step","id":"b","value":{"agentId":"right"}},{"op":"set_trigger","value":{"kind":"manual"}}`))
		d.shows(`["a","b"]`, d.must("start_workflow", `"name":"w","dry_run":true,"draft":true,"answers":{"a":{"x":null}}`), "path.#.step_id")
		d.as("chief", "admin").expect(conductor.VersionRequired, "publish_workflow", `"name":"w"`)
		d.expect(conductor.VersionConflict, "publish_workflow", `"name":"w","revision":1`)
		d.must("publish_workflow", `"name":"w"`)
		d.shows(`[[1,false,["manual"]]]`, d.must("list_workflows", ""), "workflows.#.[version,has_draft,triggers]")

		assert.JSONEq(t, `[3,true,[]]`, edit(`{"op":"remove_transition","id":"a-b"},{"op":"remove_step","id":"a"},{"op":"set_entry","id":"b"}`))
		run := d.begin("w")
		d.work("work", `{"x":null}`)
		assert.Equal(t, run, d.take("right").Get("correlation_id").Str, "a draft changes no run")
		d.shows(`[0,["a","b"]]`, d.must("edit_workflow", `"name":"w","discard":true`), "[revision,graph.steps.#.id]")
	})
}

func TestAnActionFedByAnOutputThatCannotFitIsRefused(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		schema := func(kind string) workflows.Value {
			return workflows.Value(`{"type":"object","required":["ip"],"properties":{"ip":{"type":"` + kind + `"}}}`)
		}
		d.serving(runs.Operation{ID: "dns.resolve", OutputSchema: schema("string")})
		d.serving(runs.Operation{ID: "ip.scan", InputSchema: schema("string")})
		d.serving(runs.Operation{ID: "ip.count", InputSchema: schema("integer")})
		described := d.must("list_workflows", `"what":"operations","name":"dns.resolve"`).Get("operations.0")
		assert.Contains(t, described.Get("feeds").Value(), "ip.scan")
		assert.NotContains(t, described.Get("feeds").Value(), "ip.count")
		d.shows(`["ip"]`, described, `misfits.#(operation=="ip.count").mismatches.#.path`)
		assert.NotEmpty(t, d.must("list_workflows", `"what":"operations","limit":3`).Get("next_cursor").Str)
		d.shows("[]", d.must("list_workflows", `"what":"operations","cursor":"9223372036854775807"`), "operations")

		feeding := func(operation string) string {
			return sequence("kind: action, actionId: dns.resolve", `kind: action, input: "{{steps.a}}", actionId: `+operation)
		}
		d.publish("w", feeding("ip.scan"))
		d.shows(`[["input_mismatch",["b"]]]`, d.expect(conductor.ValidationError, "publish_workflow", `"name":"w","graph":%q`, feeding("ip.count")), "details.errors.#.[code,nodeIds]")
		d.shows(`["unknown_action_ref"]`, d.publish("w", feeding("ip.later")), "warnings.#.code")
		d.expect(conductor.ValidationError, "publish_workflow", `"name":"w","strict":true,"graph":%q`, feeding("ip.later"))
	})
}

func TestWorkflowsTakeParametersAndVariables(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		graph := sequence(`kind: agent, agentId: "{workspace}:{class}:{tier}", prompt: "{id} {{ctx.parameters.tier}}"`) + "parameters: {tier: tier}\n"
		d.expect(conductor.ValidationError, "publish_workflow", `"name":"w","graph":%q`, graph)
		d.manage("define_parameter", "tier", `"definition":"type: string\npattern: ^[a-z]+$\nrequired: true"`)
		run := d.launch(graph, `"parameters":{"tier":"gold"}`)
		assert.Equal(t, run+" gold", d.take("default:w:gold").Get("prompt").Str)
		for _, bad := range []string{`{}`, `{"tier":"G0LD"}`, `{"tier":"gold","extra":1}`} {
			d.expect(conductor.ValidationError, "start_workflow", `"name":"w","parameters":%s`, bad)
		}
		refusal := d.expect(conductor.ValidationError, "publish_workflow", `"name":"w","graph":%q`, graph+`triggers: [{id: t, kind: cron, cron: "@daily"}]`)
		d.shows(`["trigger_needs_defaults"]`, refusal, "details.errors.#.code")
	})
}

func TestBadWorkflowRequestsAreRefusedByName(t *testing.T) {
	eachDesigner(t, runs.Config{}, func(t *testing.T, d designer) {
		d.publish("w", sequence(agentStep))
		root := d.as("root", "admin")
		for _, bad := range []string{"\\u0000", strings.Repeat("x", 600)} {
			for _, request := range []string{
				`publish_workflow "name":"@"`, `edit_workflow "name":"@"`, `list_workflows "name":"@"`, `list_workflows "what":"@"`, `start_workflow "name":"@"`,
				`start_workflow "name":"w","parent_id":"@"`, `start_workflow "name":"w","webhook_url":"@"`, `next_task "queue":"@"`, `next_task "queue":"q","processor":"@"`,
				`complete_task "task_id":"@"`, `renew_task "task_id":"@"`, `list_awaits "correlation_id":"@"`, `respond_to_await "await_id":"@","approved":true`,
				`emit_event "event_id":"@"`, `send_to_flow "flow":"@","interface":"i","message":1`, `manage_workflows "action":"@","name":"n"`,
				`manage_workflows "action":"set_role","name":"n","holders":["@"]`, `manage_workflows "action":"start_flow","name":"n","blueprint":"@"`,
				`manage_workflows "action":"define_parameter","name":"n","definition":"@"`, `manage_workflows "action":"declare_event","name":"n","definition":"@"`,
				`manage_workflows "action":"put_blueprint","name":"n","definition":"@"`,
			} {
				tool, arguments, _ := strings.Cut(strings.ReplaceAll(request, "@", bad), " ")
				reply := root.tool(tool, "%s", arguments)
				assert.Contains(t, []string{"VALIDATION_ERROR", "LIMIT_EXCEEDED"}, reply.Get("status").Str, "%s: %s", request, reply.Raw)
			}
		}
		for _, action := range []string{"define_parameter", "put_blueprint", "start_flow"} {
			root.expect(conductor.ValidationError, "manage_workflows", `"action":%q,"name":"n"`, action)
		}
		for _, action := range []string{"enable", "remove_role", "remove_event", "remove_parameter", "remove_blueprint", "stop_flow"} {
			root.expect(conductor.NotFound, "manage_workflows", `"action":%q,"name":"n"`, action)
		}
		root.expect(conductor.NotFound, "start_workflow", `"name":"w","parent_id":"none"`)
		root.expect(conductor.NotFound, "list_workflows", `"what":"operations","name":"zzzzzzzzzzzzzzzz"`)
		d.expect(conductor.PermissionDenied, "manage_workflows", `"action":"set_role","name":"n","holders":["ann"]`)

		// What a run fills in fails its step, and not the transaction.
		for _, step := range []string{`kind: agent, agentId: "{{ctx.x}}"`, `kind: human, human: {principal: {kind: role, ref: "{{ctx.x}}"}}`, `kind: action, actionId: get_status, input: "{{ctx.x}}"`} {
			assert.Equal(t, "VALIDATION_ERROR", d.ended(d.launch(sequence(step), `"input":{"x":"\u0000"}`)).Error.Code, step)
		}
	})
}
