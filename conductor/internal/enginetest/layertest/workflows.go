package layertest

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/slicesx"
	"graphconductor/tools"
)

// WorkflowClient is a RunClient that can also call the tools of a process with the workflows layer.
type WorkflowClient struct {
	RunClient
	catalog *tools.Catalog
}

// NewWorkflowClient opens both layers on an engine, and returns a client for the editor ann. Each adapt function
// may change the actions that workflows can call.
func NewWorkflowClient(env *Env, config runs.Config, adapt ...func(map[string]workflows.Action)) WorkflowClient {
	env.T.Helper()
	r := NewRunClient(env, config)
	catalog, err := tools.New(env.Engine, "graph")
	require.NoError(env.T, err)
	opened := workflows.New(env.Engine, r.Runs)
	catalog.AddRuns(r.Runs)
	catalog.AddWorkflows(r.Runs, opened)
	actions := catalog.Actions()
	for _, change := range adapt {
		change(actions)
	}
	opened.Start(actions)
	return WorkflowClient{r, catalog}
}

// EachStoreWithWorkflows marks a test as parallel, and runs it with a WorkflowClient on each kind of store.
func EachStoreWithWorkflows(t *testing.T, config runs.Config, test func(*testing.T, WorkflowClient)) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) { test(t, NewWorkflowClient(env, config)) })
}

// With returns a client of the same process for another session.
func (c WorkflowClient) With(a Agent) WorkflowClient {
	return WorkflowClient{c.RunClient.With(a), c.catalog}
}

// As returns a client of the same process and workspace for another agent.
func (c WorkflowClient) As(name, role string) WorkflowClient {
	return WorkflowClient{c.RunClient.As(name, role), c.catalog}
}

// OtherServer opens both layers on a new peer, and returns its client.
func (c WorkflowClient) OtherServer(config runs.Config) WorkflowClient {
	return NewWorkflowClient(c.Env.Peer(), config)
}

// CallTool returns a tool's reply, whatever its status. The format and its arguments give the members of the JSON
// object of arguments, without the braces.
func (c WorkflowClient) CallTool(name, format string, args ...any) gjson.Result {
	arguments := json.RawMessage("{" + fmt.Sprintf(format, args...) + "}")
	return gjson.ParseBytes(c.catalog.Call(c.T.Context(), c.Identity(), name, arguments).JSON)
}

// Expect is CallTool for a reply that must have a status.
func (c WorkflowClient) Expect(status conductor.Status, name, format string, args ...any) gjson.Result {
	c.T.Helper()
	reply := c.CallTool(name, format, args...)
	require.EqualValues(c.T, status, reply.Get("status").Str, reply.Raw)
	return reply
}

// Must is CallTool for a call that must succeed.
func (c WorkflowClient) Must(name, format string, args ...any) gjson.Result {
	c.T.Helper()
	return c.Expect(conductor.Success, name, format, args...)
}

// AssertJSON compares want with the part of a reply that a gjson path selects.
func (c WorkflowClient) AssertJSON(want string, reply gjson.Result, path string) {
	c.T.Helper()
	assert.JSONEq(c.T, want, reply.Get(path).Raw, reply.Raw)
}

// Publish publishes a workflow.
func (c WorkflowClient) Publish(name, graph string) gjson.Result {
	c.T.Helper()
	return c.Must("publish_workflow", `"name":%q,"graph":%q`, name, graph)
}

// StartWorkflow returns the id of the new run. Each extra is a further member of the request.
func (c WorkflowClient) StartWorkflow(name string, extra ...string) string {
	c.T.Helper()
	return c.Must("start_workflow", `"name":%q%s`, name, moreMembers(extra)).Get("correlation_id").Str
}

// Launch publishes a workflow under the name "w" and starts it.
func (c WorkflowClient) Launch(graph string, extra ...string) string {
	c.T.Helper()
	c.Publish("w", graph)
	return c.StartWorkflow("w", extra...)
}

// Manage calls manage_workflows.
func (c WorkflowClient) Manage(action, name string, extra ...string) gjson.Result {
	c.T.Helper()
	return c.Must("manage_workflows", `"action":%q,"name":%q%s`, action, name, moreMembers(extra))
}

// SetReviewers sets the holders of the role "reviewers".
func (c WorkflowClient) SetReviewers(holders ...string) {
	c.T.Helper()
	c.As("root", "admin").Manage("set_role", "reviewers", `"holders":`+ToJSON(c.T, holders))
}

// TakeTask waits for a task in a queue and leases it.
func (c WorkflowClient) TakeTask(queue string) gjson.Result {
	c.T.Helper()
	task := c.Must("next_task", `"queue":%q,"wait_seconds":20`, queue).Get("task")
	require.True(c.T, task.Exists(), "no task came to %s", queue)
	return task
}

// TakeTaskAs leases a task that is already waiting for one of a queue's processors.
func (c WorkflowClient) TakeTaskAs(queue, processor string) gjson.Result {
	c.T.Helper()
	return c.Must("next_task", `"queue":%q,"processor":%q`, queue, processor).Get("task")
}

// RequireNoTask requires that a queue has no task to hand out.
func (c WorkflowClient) RequireNoTask(queue string) {
	c.T.Helper()
	require.Empty(c.T, c.Must("next_task", `"queue":%q`, queue).Get("task").Raw)
}

// CompleteTask sends the members in answer, and requires a reply with a status.
func (c WorkflowClient) CompleteTask(status conductor.Status, task gjson.Result, answer string) gjson.Result {
	c.T.Helper()
	return c.Expect(status, "complete_task", `"task_id":%s,%s`, task.Get("task_id").Raw, answer)
}

// DoTask takes a task, completes it with a result, and returns it.
func (c WorkflowClient) DoTask(queue, result string) (task gjson.Result) {
	c.T.Helper()
	task = c.TakeTask(queue)
	c.CompleteTask(conductor.Success, task, `"result":`+result)
	return task
}

// AwaitID waits until a run has an open await, and returns its id.
func (c WorkflowClient) AwaitID(run string) string {
	c.T.Helper()
	id := c.Must("list_awaits", `"correlation_id":%q,"wait_seconds":20`, run).Get("awaits.0.await_id").Str
	require.NotEmpty(c.T, id)
	return id
}

// Respond answers an await as a person, and requires a reply with a status.
func (c WorkflowClient) Respond(status conductor.Status, person, await string, approved bool) gjson.Result {
	c.T.Helper()
	return c.As(person, "triage").Expect(status, "respond_to_await", `"await_id":%q,"approved":%t`, await, approved)
}

// Trace returns the workflow's part of a run's read_run reply.
func (c WorkflowClient) Trace(run string) gjson.Result {
	c.T.Helper()
	return c.Must("read_run", `"correlation_id":%q,"whole":true`, run).Get("workflow")
}

// Path returns the steps that a run has visited with their verdicts, such as "a:done b".
func (c WorkflowClient) Path(run string) string {
	c.T.Helper()
	return strings.Join(slicesx.Map(c.Trace(run).Get("steps").Array(), func(step gjson.Result) string {
		return strings.TrimSuffix(step.Get("step_id").Str+":"+step.Get("verdict").Str, ":")
	}), " ")
}

// AwaitPath waits until Path returns want.
func (c WorkflowClient) AwaitPath(run, want string) {
	c.T.Helper()
	deadline := time.Now().Add(20 * time.Second)
	for c.Path(run) != want && time.Now().Before(deadline) {
		time.Sleep(5 * time.Millisecond)
	}
	require.Equal(c.T, want, c.Path(run), c.Trace(run).Raw)
}

// Advance moves the store's clock forward, and waits until the alarms that became due have been handled.
func (c WorkflowClient) Advance(duration time.Duration) {
	c.T.Helper()
	c.Env.Advance(duration)
	c.CatchUp()
}

// CatchUp waits until no alarm is due and the graph triggers have seen every event.
func (c WorkflowClient) CatchUp() {
	c.T.Helper()
	manager := lifecycle.ManagerOf(c.Runs.LayerHandle())
	manager.Scheduler.Wake()
	PollUntil(c.T, "alarms and triggers", func() bool {
		due, _, err := manager.Store.NextAlarms(c.T.Context(), []string{"workflow", "deadline", "cron", "task"}, 0, 1)
		require.NoError(c.T, err)
		behind, err := manager.Store.TriggersBehind(c.T.Context())
		require.NoError(c.T, err)
		return len(due)+len(behind) == 0
	})
}

// RunsOf returns a workflow's runs, oldest first.
func (c WorkflowClient) RunsOf(name string) (ids []string) {
	for _, run := range c.List(`{"limit":1000}`).Runs {
		if run.Name == name {
			ids = append(ids, run.CorrelationID)
		}
	}
	return Reversed(ids)
}

// StartDigestFlows starts a flow of digestBlueprint for each name.
func (c WorkflowClient) StartDigestFlows(names ...string) {
	c.Manage("put_blueprint", "digest", fmt.Sprintf(`"definition":%q`, digestBlueprint))
	for i, name := range names {
		c.Manage("start_flow", name, fmt.Sprintf(`"blueprint":"digest","parameters":{"words":%d}`, i+1))
	}
}

// SendToFlow sends a message to one of a flow's interfaces.
func (c WorkflowClient) SendToFlow(flow, interfaceName, message string) gjson.Result {
	c.T.Helper()
	return c.Must("send_to_flow", `"flow":%q,"interface":%q,"message":%s`, flow, interfaceName, message)
}
