package store_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
)

// useEveryWorkflowQuery is the part of useEveryQuery that calls the workflows layer.
func useEveryWorkflowQuery(t *testing.T, env *Env) {
	c := NewWorkflowClient(env, CappedAt(0))
	defer c.Runs.Close()
	c.SetReviewers("ann")
	c.Manage("declare_event", "ping")
	c.Must("edit_workflow", `"name":"w","patches":[{"op":"add_step","value":{"id":"a","kind":"agent"}}]`)
	c.Publish("w", Triggered("kind: graph, entityType: Domain, op: created", AgentStep,
		"kind: human, human: {principal: {kind: role, ref: reviewers}}", IncrementStep))
	c.Must("emit_event", `"event_id":"ping"`)
	c.CreateDomain("watched.com")
	run := c.DoTask("work", "{}").Get("correlation_id").Str
	c.SetReviewers("ann", "pat")
	for _, filter := range []string{`"mine":true`, `"mine":false`} {
		c.Must("list_awaits", "%s", filter)
	}
	c.Respond(conductor.Success, "pat", c.AwaitID(run), true)
	c.AwaitPath(run, "a:done b:approved c:done")
	c.Publish("w", Sequence(AgentStep))
	c.Must("list_workflows", "")

	c.StartDigestFlows("one", "two")
	c.SendToFlow("one", "ask", "1")
	c.CompleteTask(conductor.Success, c.TakeTaskAs("parts:digest", "read:digest"), `"result":1`)
	c.Manage("stop_flow", "one")
	c.Manage("stop_flow", "two")
	assert.Equal(t, "completed", c.Read(run).State)
}

// fillWithWorkflows gives a workspace closed and open tasks and awaits.
func fillWithWorkflows(c WorkflowClient, size int) {
	c.Publish("w", Sequence(AgentStep, AskPatStep))
	var all sync.WaitGroup
	for range size {
		all.Go(func() {
			c.StartWorkflow("w")
			c.StartWorkflow("w")
			c.DoTask("work", "{}")
		})
	}
	all.Wait()
}
