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

// designer is an agent that calls the tools of one process with the workflows layer.
type designer struct {
	runner
	catalog *tools.Catalog
}

// designer opens the layers on the world's engine, for the editor ann. adapt may change the actions.
func (w *world) designer(config runs.Config, adapt ...func(map[string]workflows.Action)) designer {
	w.t.Helper()
	r := w.runner(config)
	catalog, err := tools.New(w.engine, "graph")
	require.NoError(w.t, err)
	layer := workflows.New(w.engine, r.runs)
	catalog.AddRuns(r.runs)
	catalog.AddWorkflows(r.runs, layer)
	actions := catalog.Actions()
	for _, change := range adapt {
		change(actions)
	}
	layer.Start(actions)
	return designer{r, catalog}
}

// eachDesigner is a parallel test on every store.
func eachDesigner(t *testing.T, config runs.Config, test func(*testing.T, designer)) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) { test(t, w.designer(config)) })
}

func (d designer) by(a agent) designer { return designer{d.runner.by(a), d.catalog} }

func (d designer) as(name, role string) designer { return designer{d.runner.as(name, role), d.catalog} }

// otherServer is the same agent in a second process.
func (d designer) otherServer(config runs.Config) designer { return d.world.peer().designer(config) }

// tool takes the members of the arguments, and gives the reply whatever its status.
func (d designer) tool(name, format string, args ...any) gjson.Result {
	return gjson.ParseBytes(d.catalog.Call(d.t.Context(), d.Identity(), name, json.RawMessage("{"+fmt.Sprintf(format, args...)+"}")).JSON)
}

func (d designer) expect(status conductor.Status, name, format string, args ...any) gjson.Result {
	d.t.Helper()
	reply := d.tool(name, format, args...)
	require.EqualValues(d.t, status, reply.Get("status").Str, reply.Raw)
	return reply
}

func (d designer) must(name, format string, args ...any) gjson.Result {
	d.t.Helper()
	return d.expect(conductor.Success, name, format, args...)
}

// shows compares what a gjson path picks out of a reply.
func (d designer) shows(want string, reply gjson.Result, path string) {
	d.t.Helper()
	assert.JSONEq(d.t, want, reply.Get(path).Raw, reply.Raw)
}

// sequence is a graph in YAML whose steps a, b, c… follow one another. Each is given by its further keys.
func sequence(steps ...string) string {
	var listed, links []string
	for i, step := range steps {
		if listed = append(listed, fmt.Sprintf("{id: %c, %s}", 'a'+i, step)); i > 0 {
			links = append(links, fmt.Sprintf("{id: %c%c, source: %[1]c, target: %[2]c}", 'a'+i-1, 'a'+i))
		}
	}
	return fmt.Sprintf("entryStepId: a\nsteps: [%s]\ntransitions: [%s]\n", strings.Join(listed, ", "), strings.Join(links, ", "))
}

// forked is a graph whose step a leads to the agent step good, by a guard, and falls back on the agent step bad.
func forked(step, guard string) string {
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
	anyResult  = "{op: always}"
	isApproved = "{op: eq, path: stepResult.approved, value: true}"

	agentStep = "kind: agent, agentId: work"
	bumpStep  = `kind: action, actionId: submit_command, input: {command_type: update_node, payload: {id: "domain:a.com", increment: {"n": 1}}}`
)

func (d designer) publish(name, graph string) gjson.Result {
	d.t.Helper()
	return d.must("publish_workflow", `"name":%q,"graph":%q`, name, graph)
}

// begin starts a workflow with further members, and returns the run's id.
func (d designer) begin(name string, extra ...string) string {
	d.t.Helper()
	return d.must("start_workflow", `"name":%q%s`, name, strings.Join(append([]string{""}, extra...), ",")).Get("correlation_id").Str
}

// launch publishes a graph as "w" and starts it.
func (d designer) launch(graph string, extra ...string) string {
	d.t.Helper()
	d.publish("w", graph)
	return d.begin("w", extra...)
}

func (d designer) manage(action, name string, extra ...string) gjson.Result {
	d.t.Helper()
	return d.must("manage_workflows", `"action":%q,"name":%q%s`, action, name, strings.Join(append([]string{""}, extra...), ","))
}

func (d designer) setReviewers(holders ...string) {
	d.t.Helper()
	d.as("root", "admin").manage("set_role", "reviewers", `"holders":`+encoded(d.t, holders))
}

// take waits for a task.
func (d designer) take(queue string) gjson.Result {
	d.t.Helper()
	task := d.must("next_task", `"queue":%q,"wait_seconds":20`, queue).Get("task")
	require.True(d.t, task.Exists(), "no task came to %s", queue)
	return task
}

func (d designer) requireNoTask(queue string) {
	d.t.Helper()
	require.Empty(d.t, d.must("next_task", `"queue":%q`, queue).Get("task").Raw)
}

func (d designer) complete(status conductor.Status, task gjson.Result, answer string) gjson.Result {
	d.t.Helper()
	return d.expect(status, "complete_task", `"task_id":%s,%s`, task.Get("task_id").Raw, answer)
}

// work takes a task and completes it with a result.
func (d designer) work(queue, result string) (task gjson.Result) {
	d.t.Helper()
	task = d.take(queue)
	d.complete(conductor.Success, task, `"result":`+result)
	return task
}

// question waits for a run's await, and returns its id.
func (d designer) question(run string) string {
	d.t.Helper()
	id := d.must("list_awaits", `"correlation_id":%q,"wait_seconds":20`, run).Get("awaits.0.await_id").Str
	require.NotEmpty(d.t, id)
	return id
}

func (d designer) answer(status conductor.Status, person, await string, approved bool) gjson.Result {
	d.t.Helper()
	return d.as(person, "triage").expect(status, "respond_to_await", `"await_id":%q,"approved":%t`, await, approved)
}

func (d designer) traceOf(run string) gjson.Result {
	d.t.Helper()
	return d.must("read_run", `"correlation_id":%q,"whole":true`, run).Get("workflow")
}

// path is each step with its verdict so far.
func (d designer) path(run string) string {
	d.t.Helper()
	return strings.Join(each(d.traceOf(run).Get("steps").Array(), func(step gjson.Result) string {
		return strings.TrimSuffix(step.Get("step_id").Str+":"+step.Get("verdict").Str, ":")
	}), " ")
}

func (d designer) awaitPath(run, want string) {
	d.t.Helper()
	for deadline := time.Now().Add(20 * time.Second); d.path(run) != want && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	require.Equal(d.t, want, d.path(run), d.traceOf(run).Raw)
}

// pass moves the clock on, and waits until what fell due has been seen to.
func (d designer) pass(duration time.Duration) {
	d.t.Helper()
	d.world.pass(duration)
	d.catchUp()
}

// catchUp waits until no alarm is due and the graph triggers have seen every event.
func (d designer) catchUp() {
	d.t.Helper()
	manager := lifecycle.ManagerOf(d.runs.LayerHandle())
	manager.Scheduler.Wake()
	until(d.t, "alarms and triggers", func() bool {
		due, _, err := manager.Store.NextAlarms(d.t.Context(), []string{"workflow", "deadline", "cron", "task"}, 0, 1)
		require.NoError(d.t, err)
		behind, err := manager.Store.TriggersBehind(d.t.Context())
		require.NoError(d.t, err)
		return len(due)+len(behind) == 0
	})
}

// runsOf returns a workflow's runs, oldest first.
func (d designer) runsOf(name string) (ids []string) {
	for _, run := range d.list(`{"limit":1000}`).Runs {
		if run.Name == name {
			ids = append(ids, run.CorrelationID)
		}
	}
	return newestFirst(ids)
}
