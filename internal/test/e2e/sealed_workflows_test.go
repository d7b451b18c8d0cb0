package e2e

import "graphconductor/internal/test/mcptest"

// sealedName names the other workspace's workflow, queue, role, event, parameter type, blueprint and flow.
const sealedName = "review"

// sealedWork is an open await, a leased task, and a run whose task nobody has taken.
type sealedWork struct{ askingRun, await, task, offeredRun string }

// furnishWork makes the intruders holders of the role, so that only the workspace keeps them from answering.
func furnishWork(owner *mcptest.Client) (work sealedWork) {
	for _, chore := range []object{
		{"action": "set_role", "holders": []string{"intruder", "stranger", "reader"}},
		{"action": "declare_event", "definition": object{"description": sealedMark}},
		{"action": "define_parameter", "definition": object{"type": "string", "default": sealedMark}},
		{"action": "put_blueprint", "definition": `{description: ` + sealedMark + `, flow: {reader: {input: pages}}, interfaces: {in: pages}}`},
		{"action": "start_flow", "blueprint": sealedName},
	} {
		chore["name"] = sealedName
		owner.Must("manage_workflows", chore)
	}
	owner.Must("send_to_flow", object{"flow": sealedName, "interface": "in", "message": sealedMark})
	owner.Must("publish_workflow", object{"name": sealedName, "graph": object{
		"entryStepId": "work", "description": sealedMark,
		"steps": []object{
			{"id": "work", "kind": "agent", "agentId": sealedName, "prompt": sealedMark},
			{"id": "ask", "kind": "human", "human": object{"principal": object{"kind": "role", "ref": sealedName}, "message": sealedMark}},
		},
		"transitions": []object{{"id": "on", "source": "work", "target": "ask"}}, "triggers": []object{{"id": "told", "kind": "event", "eventId": sealedName}},
	}})
	start := func() string {
		return owner.Must("start_workflow", object{"name": sealedName}).Get("correlation_id").Str
	}
	lease := func() string {
		return owner.Must("next_task", object{"queue": sealedName, "lease_seconds": 3600}).Get("task.task_id").Str
	}
	work.askingRun = start()
	owner.Must("complete_task", object{"task_id": lease(), "result": sealedMark})
	work.await = owner.Must("list_awaits", object{}).Get("awaits.0.await_id").Str
	start()
	work.task, work.offeredRun = lease(), start()
	return work
}

func (x sealedWork) refusedWork() map[string][]object {
	refused := map[string][]object{
		"publish_workflow": {{"name": sealedName}},
		"edit_workflow":    {{"name": sealedName, "patches": []object{{"op": "remove_step", "id": "ask"}}}},
		"start_workflow":   {{"name": sealedName}, {"name": sealedName, "dry_run": true}},
		"renew_task":       {{"task_id": x.task, "release": true}},
		"complete_task":    {{"task_id": x.task}},
		"respond_to_await": {{"await_id": x.await, "approved": true}},
		"emit_event":       {{"event_id": sealedName}},
		"send_to_flow":     {{"flow": sealedName, "interface": "in", "message": "x"}},
		"manage_workflows": {{"action": "start_flow", "name": "own", "blueprint": sealedName}},
	}
	for _, what := range []string{"workflows", "roles", "events", "parameters", "blueprints", "flows"} {
		refused["list_workflows"] = append(refused["list_workflows"], object{"what": what, "name": sealedName})
	}
	for _, action := range []string{"disable", "stop_flow", "remove_role", "remove_event", "remove_parameter", "remove_blueprint"} {
		refused["manage_workflows"] = append(refused["manage_workflows"], object{"action": action, "name": sealedName})
	}
	return refused
}

func (x sealedWork) unfoundWork() map[string][]object {
	return map[string][]object{
		"publish_workflow": {{"name": "own", "graph": `{entryStepId: a, steps: [{id: a, kind: agent, agentId: own}]}`}},
		"edit_workflow":    {{"name": sealedName}},
		"list_workflows":   {{}, {"what": "roles"}, {"what": "events"}, {"what": "parameters"}, {"what": "blueprints"}, {"what": "flows"}},
		"next_task":        {{"queue": sealedName}, {"queue": "pages"}},
		"list_awaits":      {{}, {"mine": true}, {"correlation_id": x.askingRun}},
	}
}
