package tools_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/tools"
)

// workflowsCatalog returns a catalog without an engine, which can only list the tools of runs and workflows.
func workflowsCatalog(t *testing.T) *tools.Catalog {
	catalog := runsCatalog(t)
	catalog.AddWorkflows(nil, nil)
	return catalog
}

func addWorkflows(engine *conductor.Engine, catalog *tools.Catalog, base *runs.Runs) {
	layer := workflows.New(engine, base)
	catalog.AddWorkflows(base, layer)
	layer.Start(catalog.Actions())
}

func TestWorkflowsDefinitionsMatchTheirSnapshots(t *testing.T) {
	all, ofRuns := workflowsCatalog(t).All(), runsCatalog(t).All()
	assert.Equal(t, ofRuns, all[:len(ofRuns)], "a tool must not look different from one toolset to the next")
	assertSnapshots(t, "workflows", all[len(ofRuns):])
}

func TestAWorkflowCannotAnswerOrRewriteItself(t *testing.T) {
	catalog := workflowsCatalog(t)
	actions := catalog.Actions()
	var callable []string
	for _, tool := range catalog.All()[len(runsCatalog(t).All()):] {
		if actions[tool.Name].Call != nil {
			callable = append(callable, tool.Name)
		}
	}
	assert.ElementsMatch(t,
		[]string{"list_workflows", "start_workflow", "list_awaits", "emit_event", "send_to_flow"}, callable)
}

const reviewGraph = `{"entryStepId":"work","parameters":{"depth":"depth"},
	"triggers":[{"id":"told","kind":"event","eventId":"seen"}],
	"steps":[{"id":"work","kind":"agent","agentId":"workers","prompt":"Go {depth} deep",
		"resultSchema":{"type":"object"}},
		{"id":"ask","kind":"human","fallbackTransitionId":"no",
			"human":{"principal":{"kind":"role","ref":"board"},"quorum":"all","deadline":"P1D"}},
		{"id":"undo","kind":"action","actionId":"revert_run"}],
	"transitions":[{"id":"on","source":"work","target":"ask"},{"id":"no","source":"ask","target":"undo"}]}`

// listEverything lists each kind of definition, and also reads the one that names gives for that kind.
func listEverything(c *caller, names map[string]string) {
	for _, what := range []string{"workflows", "roles", "events", "parameters", "blueprints", "flows", "operations"} {
		assert.True(c.t, c.must("list_workflows", `{"what":"`+what+`"}`).Get(what).IsArray(), what)
		if name := names[what]; name != "" {
			assert.Equal(c.t, name,
				c.must("list_workflows", `{"what":"`+what+`","name":"`+name+`"}`).Get(what+".0.name").Str)
		}
	}
}

func TestEveryWorkflowsReplyFitsItsOutputSchemas(t *testing.T) {
	c := newCaller(t)
	listEverything(c, nil)
	c.must("manage_workflows", `{"action":"set_role","name":"board","holders":["admin","editor"]}`)
	c.must("manage_workflows", `{"action":"declare_event","name":"seen"}`)
	c.must("manage_workflows", `{"action":"define_parameter","name":"depth",
		"definition":{"type":"integer","default":2,"enum":[1,2]}}`)
	assert.Equal(t, "[]", c.must("emit_event", `{"event_id":"seen"}`).Get("runs").Raw)
	assert.False(t, c.must("edit_workflow", `{"name":"review"}`).Get("ok").Bool())
	c.must("edit_workflow", `{"name":"review","patches":{"op":"add_step","value":{"id":"a","kind":"agent"}}}`)
	listEverything(c, map[string]string{"workflows": "review"})
	refused := c.expect(conductor.ValidationError, "publish_workflow", `{"name":"review"}`)
	assert.Equal(t, `["a"]`, refused.Get("details.errors.0.nodeIds").Raw)
	c.must("publish_workflow", `{"name":"review","dry_run":true,"graph":`+reviewGraph+`}`)
	c.must("publish_workflow", `{"name":"review","graph":`+reviewGraph+`}`)
	c.expect(conductor.Duplicate, "publish_workflow", `{"name":"review","graph":`+reviewGraph+`}`)
	listEverything(c, map[string]string{
		"workflows": "review", "roles": "board", "events": "seen", "parameters": "depth", "operations": "revert_run",
	})

	walked := c.must("start_workflow", `{"name":"review","dry_run":true,"answers":{"ask":false,"undo#2":{}}}`)
	assert.Equal(t, `["completed",["work","ask","undo"]]`, walked.Get("[outcome,path.#.step_id]").Raw)
	const start = `{"name":"review","input":"text","parameters":{"depth":"1"},"idempotency_key":"k"}`
	run := `{"correlation_id":` + c.must("start_workflow", start).Get("correlation_id").Raw
	c.expect(conductor.Duplicate, "start_workflow", start)
	task := c.must("next_task", `{"queue":"workers"}`).Get("task")
	assert.Equal(t, "Go 1 deep", task.Get("prompt").Str)
	assert.False(t, c.must("next_task", `{"queue":"workers"}`).Get("task").Exists())
	lease := `{"task_id":` + task.Get("task_id").Raw
	c.must("renew_task", lease+`}`)
	c.must("renew_task", lease+`,"release":true}`)
	c.expect(conductor.ClaimLost, "complete_task", lease+`}`)
	c.must("complete_task",
		`{"result":"done","task_id":`+c.must("next_task", `{"queue":"workers"}`).Get("task.task_id").Raw+`}`)

	answer := `{"await_id":` + c.must("list_awaits", `{"mine":true}`).Get("awaits.0.await_id").Raw
	c.expect(conductor.ValidationError, "respond_to_await", answer+`}`)
	assert.Equal(t, `["editor"]`,
		c.must("respond_to_await", answer+`,"approved":"true","response":[1]}`).Get("waiting_for").Raw)
	assert.Len(t, c.must("list_awaits", run+`}`).Get("awaits.0.responses").Array(), 1)
	assert.Equal(t, "undo",
		c.as("editor").must("respond_to_await", answer+`,"approved":false}`).Get("next_step_id").Str)
	assert.Equal(t, `["done","rejected"]`, c.must("read_run", run+`,"whole":true}`).Get("workflow.steps.#.verdict").Raw)
	assert.Equal(t, "[]", c.must("list_awaits", `{}`).Get("awaits").Raw)

	assert.Equal(t, "told", c.must("emit_event", `{"event_id":"seen","payload":[1]}`).Get("runs.0.trigger_id").Str)
	c.must("manage_workflows", `{"action":"set_role","name":"board"}`)
	c.must("manage_workflows", `{"action":"disable","name":"review"}`)
	listEverything(c, map[string]string{"workflows": "review", "roles": "board"})
}

func TestEveryFlowReplyFitsItsOutputSchemas(t *testing.T) {
	c := newCaller(t)
	for name, definition := range map[string]string{
		"bare": `{"flow":{"idle":{}}}`,
		"echo": `{"class":{"echo":{"request":"ask","response":"answer"}},
			"interfaces":{"echo":{"request":"ask","response":"answer"}},"tags":["t"]}`,
	} {
		c.must("manage_workflows", `{"action":"put_blueprint","name":"`+name+`","definition":`+definition+`}`)
		c.must("manage_workflows", `{"action":"start_flow","name":"`+name+`","blueprint":"`+name+`"}`)
		listEverything(c, map[string]string{"blueprints": name, "flows": name})
	}
	const send = `{"flow":"echo","interface":"echo","message":"text","idempotency_key":"k"}`
	c.must("send_to_flow", send)
	task := c.must("next_task", `{"queue":"ask"}`).Get("task")
	assert.Equal(t, `["answer"]`,
		c.must("complete_task", `{"result":[1],"task_id":`+task.Get("task_id").Raw+`}`).Get("sent_to").Raw)
	assert.Equal(t, "[1]", c.expect(conductor.Duplicate, "send_to_flow", send).Get("response").Raw)
	assert.Len(t, c.must("manage_workflows", `{"action":"stop_flow","name":"echo"}`).Get("removed_queues").Array(), 3)
}
