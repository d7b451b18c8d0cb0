package skills_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

const workflowsGuideURI = "skill://graph-conductor/references/workflows.md"

func TestTheCallsThatTheWorkflowsGuideShowsWork(t *testing.T) {
	agent := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "analyst"}, "--toolsets", "graph,workflows")
	s := newExamplePlayer(t, agent, workflowsGuideURI)

	assert.JSONEq(t, `["deadline_without_fallback"]`, s.next("edit_workflow").Get("errors.#.code").Raw)
	assert.JSONEq(t, `[true, []]`, s.next("edit_workflow").Get("[ok,warnings]").Raw)
	assert.JSONEq(t, `["enrich", "approve", "undo"]`, s.next("start_workflow").Get("path.#.step_id").Raw)
	assert.EqualValues(t, 1, s.next("publish_workflow").Get("version").Int())
	assert.Equal(t, "enrich", s.next("start_workflow").Get("step_id").Str)
	agent.Expect(conductor.Duplicate, "start_workflow", s.last)

	assert.Equal(t, "Find the addresses of example.com.", s.next("next_task").Get("task.prompt").Str)
	s.next("submit_command")
	agent.Expect(conductor.Duplicate, "submit_command", s.last)
	s.next("renew_task")
	assert.Equal(t, "approve", s.next("complete_task").Get("next_step_id").Str)
	agent.Expect(conductor.Duplicate, "complete_task", s.last)

	assert.Equal(t, "Keep one address?", s.next("list_awaits").Get("awaits.0.message").Str)
	assert.Equal(t, "rejected", s.next("respond_to_await").Get("await_state").Str)
	assert.JSONEq(t, `["completed", ["done", "rejected", "done"]]`,
		s.next("read_run").Get("[state,workflow.steps.#.verdict]").Raw)
	agent.Expect(conductor.NotFound, "read_node_with_version", `{"node_id": "ip:192.0.2.10"}`)

	s.next("manage_workflows")
	s.next("manage_workflows")
	s.next("send_to_flow")
	assert.JSONEq(t, `{"words": 50}`, agent.Must("next_task", `{"queue": "pages:news"}`).Get("task.settings").Raw)
	assert.Len(t, s.calls, len(s.replies), "the guide shows a call that was not run")
}
