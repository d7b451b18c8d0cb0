package conductor_test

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
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/tools"
)

// WorkflowClient is an agent that calls the tools of one process with the workflows layer.
type WorkflowClient struct {
	RunClient
	catalog *tools.Catalog
}

// NewWorkflowClient opens the layers on the world's engine, for the editor ann. adapt may change the actions.
func (env *Env) NewWorkflowClient(config runs.Config, adapt ...func(map[string]workflows.Action)) WorkflowClient {
	env.T.Helper()
	r := env.NewRunClient(config)
	catalog, err := tools.New(env.Engine, "graph")
	require.NoError(env.T, err)
	layer := workflows.New(env.Engine, r.Runs)
	catalog.AddRuns(r.Runs)
	catalog.AddWorkflows(r.Runs, layer)
	actions := catalog.Actions()
	for _, change := range adapt {
		change(actions)
	}
	layer.Start(actions)
	return WorkflowClient{r, catalog}
}

// EachStoreWithWorkflows is a parallel test on every store.
func EachStoreWithWorkflows(t *testing.T, config runs.Config, test func(*testing.T, WorkflowClient)) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) { test(t, env.NewWorkflowClient(config)) })
}

func (c WorkflowClient) With(a Agent) WorkflowClient {
	return WorkflowClient{c.RunClient.With(a), c.catalog}
}

func (c WorkflowClient) As(name, role string) WorkflowClient {
	return WorkflowClient{c.RunClient.As(name, role), c.catalog}
}

// OtherServer is the same agent in a second process.
func (c WorkflowClient) OtherServer(config runs.Config) WorkflowClient {
	return c.Env.Peer().NewWorkflowClient(config)
}

// CallTool takes the members of the arguments, and gives the reply whatever its status.
func (c WorkflowClient) CallTool(name, format string, args ...any) gjson.Result {
	return gjson.ParseBytes(c.catalog.Call(c.T.Context(), c.Identity(), name, json.RawMessage("{"+fmt.Sprintf(format, args...)+"}")).JSON)
}

func (c WorkflowClient) Expect(status conductor.Status, name, format string, args ...any) gjson.Result {
	c.T.Helper()
	reply := c.CallTool(name, format, args...)
	require.EqualValues(c.T, status, reply.Get("status").Str, reply.Raw)
	return reply
}

func (c WorkflowClient) Must(name, format string, args ...any) gjson.Result {
	c.T.Helper()
	return c.Expect(conductor.Success, name, format, args...)
}

// AssertJSON compares what a gjson path picks out of a reply.
func (c WorkflowClient) AssertJSON(want string, reply gjson.Result, path string) {
	c.T.Helper()
	assert.JSONEq(c.T, want, reply.Get(path).Raw, reply.Raw)
}

// Sequence is a graph in YAML whose steps a, b, c… follow one another. Each is given by its further keys.
func Sequence(steps ...string) string {
	var listed, links []string
	for i, step := range steps {
		if listed = append(listed, fmt.Sprintf("{id: %c, %s}", 'a'+i, step)); i > 0 {
			links = append(links, fmt.Sprintf("{id: %c%c, source: %[1]c, target: %[2]c}", 'a'+i-1, 'a'+i))
		}
	}
	return fmt.Sprintf("entryStepId: a\nsteps: [%s]\ntransitions: [%s]\n", strings.Join(listed, ", "), strings.Join(links, ", "))
}

// Fork is a graph whose step a leads to the agent step good, by a guard, and falls back on the agent step bad.
func Fork(step, guard string) string {
	return `entryStepId: a
steps:
- {id: a, fallbackTransitionId: fallback, ` + step + `}
- {id: good, kind: agent, agentId: good, prompt: "{{steps.a}}"}
- {id: bad, kind: agent, agentId: bad, prompt: "{{steps.a.error.code}}"}
transitions:
- {id: onward, source: a, target: good, guard: ` + guard + `}
- {id: fallback, source: a, target: bad}
`
}

const (
	AnyResult  = "{op: always}"
	IsApproved = "{op: eq, path: stepResult.approved, value: true}"

	AgentStep     = "kind: agent, agentId: work"
	IncrementStep = `kind: action, actionId: submit_command, input: {command_type: update_node, payload: {id: "domain:a.com", increment: {"n": 1}}}`
)

func (c WorkflowClient) Publish(name, graph string) gjson.Result {
	c.T.Helper()
	return c.Must("publish_workflow", `"name":%q,"graph":%q`, name, graph)
}

// StartWorkflow starts a workflow with further members, and returns the run's id.
func (c WorkflowClient) StartWorkflow(name string, extra ...string) string {
	c.T.Helper()
	return c.Must("start_workflow", `"name":%q%s`, name, strings.Join(append([]string{""}, extra...), ",")).Get("correlation_id").Str
}

// Launch publishes a graph as "w" and starts it.
func (c WorkflowClient) Launch(graph string, extra ...string) string {
	c.T.Helper()
	c.Publish("w", graph)
	return c.StartWorkflow("w", extra...)
}

func (c WorkflowClient) Manage(action, name string, extra ...string) gjson.Result {
	c.T.Helper()
	return c.Must("manage_workflows", `"action":%q,"name":%q%s`, action, name, strings.Join(append([]string{""}, extra...), ","))
}

func (c WorkflowClient) SetReviewers(holders ...string) {
	c.T.Helper()
	c.As("root", "admin").Manage("set_role", "reviewers", `"holders":`+ToJSON(c.T, holders))
}

// TakeTask waits for a task.
func (c WorkflowClient) TakeTask(queue string) gjson.Result {
	c.T.Helper()
	task := c.Must("next_task", `"queue":%q,"wait_seconds":20`, queue).Get("task")
	require.True(c.T, task.Exists(), "no task came to %s", queue)
	return task
}

func (c WorkflowClient) RequireNoTask(queue string) {
	c.T.Helper()
	require.Empty(c.T, c.Must("next_task", `"queue":%q`, queue).Get("task").Raw)
}

func (c WorkflowClient) CompleteTask(status conductor.Status, task gjson.Result, answer string) gjson.Result {
	c.T.Helper()
	return c.Expect(status, "complete_task", `"task_id":%s,%s`, task.Get("task_id").Raw, answer)
}

// DoTask takes a task and completes it with a result.
func (c WorkflowClient) DoTask(queue, result string) (task gjson.Result) {
	c.T.Helper()
	task = c.TakeTask(queue)
	c.CompleteTask(conductor.Success, task, `"result":`+result)
	return task
}

// AwaitID waits for a run's await, and returns its id.
func (c WorkflowClient) AwaitID(run string) string {
	c.T.Helper()
	id := c.Must("list_awaits", `"correlation_id":%q,"wait_seconds":20`, run).Get("awaits.0.await_id").Str
	require.NotEmpty(c.T, id)
	return id
}

func (c WorkflowClient) Respond(status conductor.Status, person, await string, approved bool) gjson.Result {
	c.T.Helper()
	return c.As(person, "triage").Expect(status, "respond_to_await", `"await_id":%q,"approved":%t`, await, approved)
}

func (c WorkflowClient) Trace(run string) gjson.Result {
	c.T.Helper()
	return c.Must("read_run", `"correlation_id":%q,"whole":true`, run).Get("workflow")
}

// Path is each step with its verdict so far.
func (c WorkflowClient) Path(run string) string {
	c.T.Helper()
	return strings.Join(each(c.Trace(run).Get("steps").Array(), func(step gjson.Result) string {
		return strings.TrimSuffix(step.Get("step_id").Str+":"+step.Get("verdict").Str, ":")
	}), " ")
}

func (c WorkflowClient) AwaitPath(run, want string) {
	c.T.Helper()
	for deadline := time.Now().Add(20 * time.Second); c.Path(run) != want && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	require.Equal(c.T, want, c.Path(run), c.Trace(run).Raw)
}

// Advance moves the clock on, and waits until what fell due has been seen to.
func (c WorkflowClient) Advance(duration time.Duration) {
	c.T.Helper()
	c.Env.Advance(duration)
	c.CatchUp()
}

// CatchUp waits until no alarm is due and the graph triggers have seen every event.
func (c WorkflowClient) CatchUp() {
	c.T.Helper()
	keeper := lifecycle.ManagerOf(c.Runs.LayerHandle())
	keeper.Scheduler.Wake()
	PollUntil(c.T, "alarms and triggers", func() bool {
		due, _, err := keeper.Store.NextAlarms(c.T.Context(), []string{"workflow", "deadline", "cron", "task"}, 0, 1)
		require.NoError(c.T, err)
		behind, err := keeper.Store.TriggersBehind(c.T.Context())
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
