package workflows_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

func TestPublishingTwiceAtOnceMakesOneVersion(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		servers := []WorkflowClient{c, c.OtherServer(runs.Config{})}
		atOnce := func(graphs ...string) []string {
			var all sync.WaitGroup
			replies := make([]string, len(graphs))
			for i, graph := range graphs {
				all.Go(func() {
					reply := servers[i%2].CallTool("publish_workflow", `"name":"w","graph":%q`, graph)
					replies[i] = reply.Get("[status,version]").Raw
				})
			}
			all.Wait()
			return replies
		}
		same := Sequence(AgentStep)
		assert.ElementsMatch(t, []string{`["SUCCESS",1]`, `["DUPLICATE",1]`, `["DUPLICATE",1]`},
			atOnce(same, same, same))
		assert.ElementsMatch(t, []string{`["SUCCESS",2]`, `["SUCCESS",3]`},
			atOnce(Sequence(AgentStep, AgentStep), Sequence(IncrementStep)))
		c.AssertJSON(`[1,3,["a"]]`, c.Must("list_workflows", `"name":"w","version":1`),
			"workflows.0.[version,latest_version,graph.steps.#.id]")
		c.Expect(conductor.NotFound, "list_workflows", `"name":"w","version":4`)
	})
}

func TestARunKeepsItsVersionAndOutlastsADisable(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		old := c.Launch(Sequence(AgentStep, "kind: agent, agentId: old"), `"idempotency_key":"k"`)
		c.Publish("w", Sequence("kind: agent, agentId: new"))
		c.AssertJSON("2", c.Trace(c.StartWorkflow("w")), "version")

		c.As("bob", "triage").Expect(conductor.PermissionDenied, "manage_workflows", `"action":"disable","name":"w"`)
		c.Manage("disable", "w")
		assert.Contains(t, c.Expect(conductor.ValidationError, "start_workflow", `"name":"w"`).Get("message").Str,
			"disabled")
		resent := c.Expect(conductor.Duplicate, "start_workflow", `"name":"w","idempotency_key":"k"`)
		assert.Equal(t, old, resent.Get("correlation_id").Str)
		c.Expect(conductor.IdempotencyKeyReused, "start_workflow",
			`"name":"w","idempotency_key":"k","input":{"other":1}`)
		c.DoTask("work", "{}")
		c.DoTask("old", `{"last":true}`)
		assert.JSONEq(t, `{"last":true}`, string(c.AwaitEnd(old).Output))
		c.Manage("enable", "w")
		c.StartWorkflow("w")
	})
}

func TestAWorkflowHasOnlyItsPublishersRights(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		tess, root := c.As("tess", "triage"), c.With(c.Env.AgentAs(conductor.Identity{Agent: "root"}, "admin"))
		tess.Publish("w", Sequence(IncrementStep,
			`kind: action, actionId: submit_command, `+
				`input: {command_type: delete_node, payload: {id: "domain:a.com"}}`))
		run := root.StartWorkflow("w")
		assert.Equal(t, "PERMISSION_DENIED", c.AwaitEnd(run).Error.Code)
		assert.Equal(t, "a:done b:failed", c.Path(run))
		c.AssertJSON(`[["tess","triage"]]`, c.Must("read_timeline", `"correlation_id":%q`, run),
			"events.#.[agent_id,agent_role]")

		c.As("mallory", "triage").Expect(conductor.PermissionDenied, "publish_workflow", `"name":"w","graph":%q`,
			Sequence(AgentStep))
		for _, tool := range []string{"publish_workflow", "start_workflow", "edit_workflow"} {
			c.As("eve", "readonly").Expect(conductor.PermissionDenied, tool, `"name":"w"`)
		}
		for _, action := range []string{"respond_to_await", "manage_workflows", "publish_workflow"} {
			c.AssertJSON(`["unknown_action_ref"]`, c.Expect(conductor.ValidationError, "publish_workflow",
				`"name":"x","graph":%q`, Sequence("kind: action, actionId: "+action)), "details.errors.#.code")
		}

		everywhere := root.Identity()
		everywhere.Workspaces = []string{"default", "other"}
		session, err := c.Env.Engine.Session(everywhere, "")
		require.NoError(t, err)
		const readOther = "kind: action, actionId: get_status, input: {workspace: other}"
		run = c.With(Agent{Session: session, T: t}).Launch(Sequence(readOther))
		assert.Equal(t, "PERMISSION_DENIED", c.AwaitEnd(run).Error.Code)
	})
}

func TestActionsStopWhenThePublishersTokenIsRevoked(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		c.Env.AddAgent("dns")
		run := c.As("dns", "editor").Launch(Sequence(IncrementStep, AgentStep, IncrementStep))
		task := c.TakeTask("work")
		require.NoError(t, c.Env.Engine.RevokeAgent(t.Context(), "dns"))
		c.CompleteTask(conductor.Success, task, `"result":{}`)
		assert.Contains(t, c.AwaitEnd(run).Error.Message, "no longer has the rights")
		c.Expect(conductor.PermissionDenied, "start_workflow", `"name":"w"`)
		assert.Equal(t, "1", c.Property(DomainA, "n"))

		c.AssertJSON("2", c.Must("publish_workflow", `"name":"w"`), "version")
		c.AwaitPath(c.StartWorkflow("w"), "a:done b")
	})
}

func TestDryRunsStoreNothing(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{Passive: true}, func(t *testing.T, c WorkflowClient) {
		c.CreateDomain("a.com")
		c.Publish("w", Fork(
			`kind: human, human: {principal: {kind: user, ref: pat}, message: "Keep {{ctx.what}}?", deadline: P1D}`,
			IsApproved))
		c.Publish("writes", Sequence(IncrementStep))
		before := c.Env.Rows("")
		walk := func(answers string) string {
			reply := c.Must("start_workflow", `"name":"w","dry_run":true,"input":{"what":"it"},"answers":%s`, answers)
			return reply.Get("[outcome,path.#.step_id,path.0.message]").Raw
		}
		assert.JSONEq(t, `["completed",["a","good"],"Keep it?"]`, walk(`{"a":{"approved":true}}`))
		assert.JSONEq(t, `["completed",["a","bad"],"Keep it?"]`, walk(`{"a":{"approved":"yes"}}`))
		assert.JSONEq(t, `["completed",["a","bad"],"Keep it?"]`, walk(`{}`))
		c.Must("start_workflow", `"name":"writes","dry_run":true`)
		c.Expect(conductor.ValidationError, "start_workflow", `"name":"w","dry_run":true,"answers":{"z":1}`)
		c.Expect(conductor.ValidationError, "start_workflow", `"name":"w","answers":{"a":true}`)
		c.AssertJSON("[2,true]", c.Must("publish_workflow", `"name":"w","dry_run":true,"graph":%q`,
			Sequence(AgentStep)+"triggers: [{id: t, kind: graph}]"), "[version,ok]")
		c.Must("publish_workflow", `"name":"new","workspace":"default","dry_run":true,"graph":%q`, Sequence(AgentStep))
		c.Must("edit_workflow", `"name":"w","dry_run":true,"patches":[{"op":"remove_step","id":"good"}]`)
		assert.Equal(t, before, c.Env.Rows(""))
	})
}

func TestADraftIsBuiltByPatchesAndThenPublished(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		edit := func(patches string) string {
			reply := c.Must("edit_workflow", `"name":"w","patches":[%s]`, patches)
			return reply.Get("[revision,ok,errors.#.[code,nodeIds]]").Raw
		}
		assert.JSONEq(t, `[1,false,[["unreachable_step",["b"]]]]`, edit(`
			{"op":"add_step","value":{"id":"a","kind":"agent","agentId":"work"}},
			{"op":"add_step","value":{"id":"b","kind":"agent","agentId":"wrong"}}`))
		c.Expect(conductor.ValidationError, "publish_workflow", `"name":"w"`)
		c.Expect(conductor.ValidationError, "start_workflow", `"name":"w"`)
		c.Expect(conductor.ValidationError, "edit_workflow",
			`"name":"w","patches":[{"op":"remove_step","id":"a"},{"op":"remove_step","id":"z"}]`)
		c.Expect(conductor.VersionConflict, "edit_workflow",
			`"name":"w","revision":7,"patches":[{"op":"set_entry","id":"b"}]`)
		assert.JSONEq(t, `[2,true,[]]`, edit(`
			{"op":"add_transition","value":{"source":"a","target":"b",
			"guard":{"op":"eq","path":"stepResult.x","value":null}}},
			{"op":"update_step","id":"b","value":{"agentId":"right"}},{"op":"set_trigger","value":{"kind":"manual"}}`))
		c.AssertJSON(`["a","b"]`, c.Must("start_workflow",
			`"name":"w","dry_run":true,"draft":true,"answers":{"a":{"x":null}}`), "path.#.step_id")
		c.As("chief", "admin").Expect(conductor.VersionRequired, "publish_workflow", `"name":"w"`)
		c.Expect(conductor.VersionConflict, "publish_workflow", `"name":"w","revision":1`)
		c.Must("publish_workflow", `"name":"w"`)
		c.AssertJSON(`[[1,false,["manual"]]]`, c.Must("list_workflows", ""), "workflows.#.[version,has_draft,triggers]")

		assert.JSONEq(t, `[3,true,[]]`,
			edit(`{"op":"remove_transition","id":"a-b"},{"op":"remove_step","id":"a"},{"op":"set_entry","id":"b"}`))
		run := c.StartWorkflow("w")
		c.DoTask("work", `{"x":null}`)
		assert.Equal(t, run, c.TakeTask("right").Get("correlation_id").Str, "a draft changes no run")
		c.AssertJSON(`[0,["a","b"]]`, c.Must("edit_workflow", `"name":"w","discard":true`),
			"[revision,graph.steps.#.id]")
	})
}

func TestAnActionFedByAnOutputThatCannotFitIsRefused(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		schema := func(kind string) workflows.Value {
			return workflows.Value(`{"type":"object","required":["ip"],"properties":{"ip":{"type":"` + kind + `"}}}`)
		}
		c.RegisterWorker(runs.Operation{ID: "dns.resolve", OutputSchema: schema("string")})
		c.RegisterWorker(runs.Operation{ID: "ip.scan", InputSchema: schema("string")})
		c.RegisterWorker(runs.Operation{ID: "ip.count", InputSchema: schema("integer")})
		described := c.Must("list_workflows", `"what":"operations","name":"dns.resolve"`).Get("operations.0")
		assert.Contains(t, described.Get("feeds").Value(), "ip.scan")
		assert.NotContains(t, described.Get("feeds").Value(), "ip.count")
		c.AssertJSON(`["ip"]`, described, `misfits.#(operation=="ip.count").mismatches.#.path`)
		assert.NotEmpty(t, c.Must("list_workflows", `"what":"operations","limit":3`).Get("next_cursor").Str)
		c.AssertJSON("[]", c.Must("list_workflows", `"what":"operations","cursor":"9223372036854775807"`), "operations")

		feeding := func(operation string) string {
			return Sequence("kind: action, actionId: dns.resolve",
				`kind: action, input: "{{steps.a}}", actionId: `+operation)
		}
		c.Publish("w", feeding("ip.scan"))
		c.AssertJSON(`[["input_mismatch",["b"]]]`, c.Expect(conductor.ValidationError, "publish_workflow",
			`"name":"w","graph":%q`, feeding("ip.count")), "details.errors.#.[code,nodeIds]")
		c.AssertJSON(`["unknown_action_ref"]`, c.Publish("w", feeding("ip.later")), "warnings.#.code")
		c.Expect(conductor.ValidationError, "publish_workflow", `"name":"w","strict":true,"graph":%q`,
			feeding("ip.later"))
	})
}

func TestWorkflowsTakeParametersAndVariables(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		graph := Sequence(
			`kind: agent, agentId: "{workspace}:{class}:{tier}", prompt: "{id} {{ctx.parameters.tier}}"`) +
			"parameters: {tier: tier}\n"
		c.Expect(conductor.ValidationError, "publish_workflow", `"name":"w","graph":%q`, graph)
		c.Manage("define_parameter", "tier", `"definition":"type: string\npattern: ^[a-z]+$\nrequired: true"`)
		run := c.Launch(graph, `"parameters":{"tier":"gold"}`)
		assert.Equal(t, run+" gold", c.TakeTask("default:w:gold").Get("prompt").Str)
		for _, bad := range []string{`{}`, `{"tier":"G0LD"}`, `{"tier":"gold","extra":1}`} {
			c.Expect(conductor.ValidationError, "start_workflow", `"name":"w","parameters":%s`, bad)
		}
		refusal := c.Expect(conductor.ValidationError, "publish_workflow", `"name":"w","graph":%q`,
			graph+`triggers: [{id: t, kind: cron, cron: "@daily"}]`)
		c.AssertJSON(`["trigger_needs_defaults"]`, refusal, "details.errors.#.code")
	})
}

func TestBadWorkflowRequestsAreRefusedByName(t *testing.T) {
	EachStoreWithWorkflows(t, runs.Config{}, func(t *testing.T, c WorkflowClient) {
		c.Publish("w", Sequence(AgentStep))
		root := c.As("root", "admin")
		for _, bad := range []string{"\\u0000", strings.Repeat("x", 600)} {
			for _, request := range []string{
				`publish_workflow "name":"@"`, `edit_workflow "name":"@"`, `list_workflows "name":"@"`,
				`list_workflows "what":"@"`, `start_workflow "name":"@"`,
				`start_workflow "name":"w","parent_id":"@"`, `start_workflow "name":"w","webhook_url":"@"`,
				`next_task "queue":"@"`, `next_task "queue":"q","processor":"@"`,
				`complete_task "task_id":"@"`, `renew_task "task_id":"@"`, `list_awaits "correlation_id":"@"`,
				`respond_to_await "await_id":"@","approved":true`,
				`emit_event "event_id":"@"`, `send_to_flow "flow":"@","interface":"i","message":1`,
				`manage_workflows "action":"@","name":"n"`,
				`manage_workflows "action":"set_role","name":"n","holders":["@"]`,
				`manage_workflows "action":"start_flow","name":"n","blueprint":"@"`,
				`manage_workflows "action":"define_parameter","name":"n","definition":"@"`,
				`manage_workflows "action":"declare_event","name":"n","definition":"@"`,
				`manage_workflows "action":"put_blueprint","name":"n","definition":"@"`,
			} {
				tool, arguments, _ := strings.Cut(strings.ReplaceAll(request, "@", bad), " ")
				reply := root.CallTool(tool, "%s", arguments)
				assert.Contains(t, []string{"VALIDATION_ERROR", "LIMIT_EXCEEDED"}, reply.Get("status").Str, "%s: %s",
					request, reply.Raw)
			}
		}
		for _, action := range []string{"define_parameter", "put_blueprint", "start_flow"} {
			root.Expect(conductor.ValidationError, "manage_workflows", `"action":%q,"name":"n"`, action)
		}
		for _, action := range []string{
			"enable", "remove_role", "remove_event", "remove_parameter", "remove_blueprint", "stop_flow",
		} {
			root.Expect(conductor.NotFound, "manage_workflows", `"action":%q,"name":"n"`, action)
		}
		root.Expect(conductor.NotFound, "start_workflow", `"name":"w","parent_id":"none"`)
		root.Expect(conductor.NotFound, "list_workflows", `"what":"operations","name":"zzzzzzzzzzzzzzzz"`)
		c.Expect(conductor.PermissionDenied, "manage_workflows", `"action":"set_role","name":"n","holders":["ann"]`)

		// A bad value that a template fills in fails its step, and not the transaction.
		for _, step := range []string{
			`kind: agent, agentId: "{{ctx.x}}"`, `kind: human, human: {principal: {kind: role, ref: "{{ctx.x}}"}}`,
			`kind: action, actionId: get_status, input: "{{ctx.x}}"`,
		} {
			assert.Equal(t, "VALIDATION_ERROR",
				c.AwaitEnd(c.Launch(Sequence(step), `"input":{"x":"\u0000"}`)).Error.Code, step)
		}
	})
}
