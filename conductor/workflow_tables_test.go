package conductor_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

const askPat = "kind: human, human: {principal: {kind: user, ref: pat}}"

// furnishWorkflows leaves a row in each of the layer's tables, and no work going on.
func furnishWorkflows(w *world, workspace, mark string) {
	d := w.designer(runs.Config{Passive: true}).by(w.agentIn(workspace, "ann", "admin"))
	d.launch(triggered("kind: graph, entityType: Thing", agentStep+", prompt: "+mark, askPat, agentStep), fmt.Sprintf(`"input":{"text":%q}`, mark))
	d.work("work", fmt.Sprintf("%q", mark))
}

// resumeFurnishedWorkflow ends the run that furnishWorkflows left waiting.
func resumeFurnishedWorkflow(w *world) {
	d := w.designer(runs.Config{})
	run := d.runsOf("w")[0]
	d.answer(conductor.Success, "pat", d.question(run), true)
	d.work("work", "{}")
	assert.Equal(w.t, "a:done b:approved c:done", d.path(run))
}

// useEveryWorkflowQuery is the layer's share of useEveryQuery.
func useEveryWorkflowQuery(t *testing.T, w *world) {
	d := w.designer(cappedAt(0))
	defer d.runs.Close()
	d.setReviewers("ann")
	d.manage("declare_event", "ping")
	d.must("edit_workflow", `"name":"w","patches":[{"op":"add_step","value":{"id":"a","kind":"agent"}}]`)
	d.publish("w", triggered("kind: graph, entityType: Domain, op: created", agentStep, "kind: human, human: {principal: {kind: role, ref: reviewers}}", bumpStep))
	d.must("emit_event", `"event_id":"ping"`)
	d.domain("watched.com")
	run := d.work("work", "{}").Get("correlation_id").Str
	d.setReviewers("ann", "pat")
	for _, filter := range []string{`"mine":true`, `"mine":false`} {
		d.must("list_awaits", "%s", filter)
	}
	d.answer(conductor.Success, "pat", d.question(run), true)
	d.awaitPath(run, "a:done b:approved c:done")
	d.publish("w", sequence(agentStep))
	d.must("list_workflows", "")

	d.startDigests("one", "two")
	d.send("one", "ask", "1")
	d.complete(conductor.Success, d.takeFor("parts:digest", "read:digest"), `"result":1`)
	d.manage("stop_flow", "one")
	d.manage("stop_flow", "two")
	assert.Equal(t, "completed", d.read(run).State)
}

// fillWithWorkflows gives a workspace closed and open tasks and awaits.
func fillWithWorkflows(d designer, size int) {
	d.publish("w", sequence(agentStep, askPat))
	var all sync.WaitGroup
	for range size {
		all.Go(func() {
			d.begin("w")
			d.begin("w")
			d.work("work", "{}")
		})
	}
	all.Wait()
}
