package e2e

import "graphconductor/internal/test/mcptest"

// fixtureName names the other workspace's workflow, queue, role, event, parameter type, blueprint and flow.
const fixtureName = "review"

// workflowFixture holds the ids of an open await and its run, a leased task, and a run whose task nobody has taken.
type workflowFixture struct{ askingRun, await, task, offeredRun string }

// populateWorkflows adds a flow, a workflow and three of its runs. It gives the intruders the role that the await asks
// for, so that only the workspace boundary keeps them from answering.
func populateWorkflows(owner *mcptest.Client) (work workflowFixture) {
	for _, request := range []object{
		{"action": "set_role", "holders": []string{"intruder", "stranger", "reader"}},
		{"action": "declare_event", "definition": object{"description": secretMarker}},
		{"action": "define_parameter", "definition": object{"type": "string", "default": secretMarker}},
		{"action": "put_blueprint", "definition": `{description: ` + secretMarker + `, ` +
			`flow: {reader: {input: pages}}, interfaces: {in: pages}}`},
		{"action": "start_flow", "blueprint": fixtureName},
	} {
		request["name"] = fixtureName
		owner.Must("manage_workflows", request)
	}
	owner.Must("send_to_flow", object{"flow": fixtureName, "interface": "in", "message": secretMarker})
	owner.Must("publish_workflow", object{"name": fixtureName, "graph": object{
		"entryStepId": "work", "description": secretMarker,
		"steps": []object{
			{"id": "work", "kind": "agent", "agentId": fixtureName, "prompt": secretMarker},
			{
				"id":    "ask",
				"kind":  "human",
				"human": object{"principal": object{"kind": "role", "ref": fixtureName}, "message": secretMarker},
			},
		},
		"transitions": []object{{"id": "on", "source": "work", "target": "ask"}},
		"triggers":    []object{{"id": "told", "kind": "event", "eventId": fixtureName}},
	}})
	start := func() string {
		return owner.Must("start_workflow", object{"name": fixtureName}).Get("correlation_id").Str
	}
	lease := func() string {
		return owner.Must("next_task", object{"queue": fixtureName, "lease_seconds": 3600}).Get("task.task_id").Str
	}
	work.askingRun = start()
	owner.Must("complete_task", object{"task_id": lease(), "result": secretMarker})
	work.await = owner.Must("list_awaits", object{}).Get("awaits.0.await_id").Str
	start()
	work.task, work.offeredRun = lease(), start()
	return work
}

func (x workflowFixture) refusedCalls() map[string][]object {
	refused := map[string][]object{
		"publish_workflow": {{"name": fixtureName}},
		"edit_workflow":    {{"name": fixtureName, "patches": []object{{"op": "remove_step", "id": "ask"}}}},
		"start_workflow":   {{"name": fixtureName}, {"name": fixtureName, "dry_run": true}},
		"renew_task":       {{"task_id": x.task, "release": true}},
		"complete_task":    {{"task_id": x.task}},
		"respond_to_await": {{"await_id": x.await, "approved": true}},
		"emit_event":       {{"event_id": fixtureName}},
		"send_to_flow":     {{"flow": fixtureName, "interface": "in", "message": "x"}},
		"manage_workflows": {{"action": "start_flow", "name": "own", "blueprint": fixtureName}},
	}
	for _, what := range []string{"workflows", "roles", "events", "parameters", "blueprints", "flows"} {
		refused["list_workflows"] = append(refused["list_workflows"], object{"what": what, "name": fixtureName})
	}
	for _, action := range []string{
		"disable", "stop_flow", "remove_role", "remove_event", "remove_parameter", "remove_blueprint",
	} {
		refused["manage_workflows"] = append(refused["manage_workflows"], object{"action": action, "name": fixtureName})
	}
	return refused
}

func (x workflowFixture) findsNothingCalls() map[string][]object {
	return map[string][]object{
		"publish_workflow": {{"name": "own", "graph": `{entryStepId: a, steps: [{id: a, kind: agent, agentId: own}]}`}},
		"edit_workflow":    {{"name": fixtureName}},
		"list_workflows": {
			{},
			{"what": "roles"},
			{"what": "events"},
			{"what": "parameters"},
			{"what": "blueprints"},
			{"what": "flows"},
		},
		"next_task":   {{"queue": fixtureName}, {"queue": "pages"}},
		"list_awaits": {{}, {"mine": true}, {"correlation_id": x.askingRun}},
	}
}
