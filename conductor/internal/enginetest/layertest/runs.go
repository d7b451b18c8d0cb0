// Package layertest extends enginetest with clients of the two layers: a RunClient calls package runs, and a
// WorkflowClient calls the workflow tools. Test files import it with a dot, as they do enginetest.
package layertest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/conductor/runs"
)

// RunClient is an agent that can also call the runs layer. Its shorthands take a run's id, and then further members
// of the request in JSON. Those whose names start with Try return an error; the others fail the test.
type RunClient struct {
	Agent
	Env  *Env
	Runs *runs.Runs
}

// NewRunClient opens the runs layer on an engine, and returns a client for the editor ann.
func NewRunClient(env *Env, config runs.Config) RunClient {
	env.T.Helper()
	opened, err := runs.Open(env.T.Context(), env.Engine, config)
	require.NoError(env.T, err)
	env.T.Cleanup(opened.Close)
	return RunClient{env.Agent("ann", "editor"), env, opened}
}

// EachStoreWithRuns marks a test as parallel, and runs it with a RunClient on each kind of store.
func EachStoreWithRuns(t *testing.T, config runs.Config, test func(*testing.T, RunClient)) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) { test(t, NewRunClient(env, config)) })
}

// CappedAt is a config that lets at most limit root runs be under way at once.
func CappedAt(limit int64) runs.Config { return runs.Config{MaxConcurrent: &limit} }

// With returns a client of the same layer for another session.
func (r RunClient) With(a Agent) RunClient { return RunClient{a, r.Env, r.Runs} }

// As returns a client of the same layer and workspace for another agent.
func (r RunClient) As(name, role string) RunClient {
	return r.With(r.Env.AgentIn(r.Workspace(), name, role))
}

// members returns the JSON of a request with a run's id and further members.
func members(id string, extra []string) string {
	return fmt.Sprintf(`{"correlation_id":%q%s}`, id, moreMembers(extra))
}

// moreMembers puts a comma before each member, so that they can follow others in a JSON object.
func moreMembers(extra []string) string { return strings.Join(append([]string{""}, extra...), ",") }

// ChildOf is the member of a request that names a run's parent.
func ChildOf(id string) string { return fmt.Sprintf(`"parent_id":%q`, id) }

// DependsOn is the member of a request that names a run to wait for.
func DependsOn(id string) string { return fmt.Sprintf(`"depends_on":[%q]`, id) }

// TryStart starts a run whose name is its id.
func (r RunClient) TryStart(id string, extra ...string) (*runs.Standing, error) {
	extra = append([]string{fmt.Sprintf(`"name":%q`, id)}, extra...)
	return r.Runs.Start(r.T.Context(), r.Session, FromJSON[runs.StartRequest]("%s", members(id, extra)))
}

// TryFinish finishes a run.
func (r RunClient) TryFinish(id string, extra ...string) (*runs.Standing, error) {
	return r.Runs.Finish(r.T.Context(), r.Session, FromJSON[runs.FinishRequest]("%s", members(id, extra)))
}

// TryAbort aborts a run.
func (r RunClient) TryAbort(id string, extra ...string) (*runs.AbortResult, error) {
	return r.Runs.Abort(r.T.Context(), r.Session, FromJSON[runs.AbortRequest]("%s", members(id, extra)))
}

// TryRead reads a run.
func (r RunClient) TryRead(id string, extra ...string) (*runs.Run, error) {
	return r.Runs.Read(r.T.Context(), r.Session, FromJSON[runs.ReadRequest]("%s", members(id, extra)))
}

// TryPrioritise changes a queued run's priority.
func (r RunClient) TryPrioritise(id string, priority int64) (*runs.Standing, error) {
	return r.Runs.Prioritise(r.T.Context(), r.Session, runs.PriorityRequest{CorrelationID: id, Priority: &priority})
}

func succeeds[T any](r RunClient, call func(string, ...string) (T, error), id string, extra []string) T {
	r.T.Helper()
	reply, err := call(id, extra...)
	require.NoError(r.T, err)
	return reply
}

// Start is TryStart for a request that must succeed.
func (r RunClient) Start(id string, extra ...string) *runs.Standing {
	r.T.Helper()
	return succeeds(r, r.TryStart, id, extra)
}

// Finish is TryFinish for a request that must succeed.
func (r RunClient) Finish(id string, extra ...string) *runs.Standing {
	r.T.Helper()
	return succeeds(r, r.TryFinish, id, extra)
}

// Fail finishes a run with an error.
func (r RunClient) Fail(id string) { r.Finish(id, `"error":"it broke"`) }

// Abort is TryAbort for a request that must succeed.
func (r RunClient) Abort(id string, extra ...string) *runs.AbortResult {
	r.T.Helper()
	return succeeds(r, r.TryAbort, id, extra)
}

// Read is TryRead for a request that must succeed.
func (r RunClient) Read(id string, extra ...string) *runs.Run {
	r.T.Helper()
	return succeeds(r, r.TryRead, id, extra)
}

// AwaitEnd waits until a run has ended, and returns it.
func (r RunClient) AwaitEnd(id string) *runs.Run {
	r.T.Helper()
	run := r.Read(id, `"until":"ended","wait_seconds":50`)
	require.True(r.T, run.Ended(), "%s is still %s", id, run.State)
	return run
}

// List lists runs, given the JSON of the request.
func (r RunClient) List(request string) *runs.List {
	r.T.Helper()
	list, err := r.Runs.List(r.T.Context(), r.Session, FromJSON[runs.ListRequest]("%s", request))
	require.NoError(r.T, err)
	return list
}

// AssertStates compares each run, by id, with its expected "state" or "state reason".
func (r RunClient) AssertStates(want map[string]string) {
	r.T.Helper()
	got := map[string]string{}
	for id := range want {
		run := r.Read(id)
		got[id] = run.State
		if run.Reason != "" {
			got[id] += " " + run.Reason
		}
	}
	assert.Equal(r.T, want, got)
}

// RegisterWorker registers a worker for one operation. The worker takes no call until the test makes it.
func (r RunClient) RegisterWorker(operation runs.Operation) *runs.Worker {
	r.T.Helper()
	worker := r.Runs.Worker(r.Session)
	require.NoError(r.T, worker.Register(r.T.Context(), []runs.Operation{operation}))
	return worker
}

// Call calls a remote operation, and returns the id of the call's run.
func (r RunClient) Call(request runs.CallRequest) string {
	r.T.Helper()
	call, err := r.Runs.Call(r.T.Context(), r.Session, request)
	require.NoError(r.T, err)
	return call.CorrelationID
}

// RequireNotActive requires err to be the refusal of a run that is in a state which allows no work.
func RequireNotActive(t *testing.T, state string, err error) {
	t.Helper()
	assert.Equal(t, state, RequireStatus(t, conductor.RunNotActive, err).Details["state"])
}
