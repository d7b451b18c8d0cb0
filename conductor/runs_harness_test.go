package conductor_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// RunClient is an agent with the runs layer. Its shorthands use a run's name as its id.
type RunClient struct {
	Agent
	Env  *Env
	Runs *runs.Runs
}

// NewRunClient opens the layer on the world's engine, for the editor ann.
func (env *Env) NewRunClient(config runs.Config) RunClient {
	env.T.Helper()
	layer, err := runs.Open(env.T.Context(), env.Engine, config)
	require.NoError(env.T, err)
	env.T.Cleanup(layer.Close)
	return RunClient{env.Agent("ann", "editor"), env, layer}
}

func CappedAt(most int64) runs.Config { return runs.Config{MaxConcurrent: &most} }

// EachStoreWithRuns is a parallel test on every store.
func EachStoreWithRuns(t *testing.T, config runs.Config, test func(*testing.T, RunClient)) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) { test(t, env.NewRunClient(config)) })
}

func (r RunClient) With(a Agent) RunClient { return RunClient{a, r.Env, r.Runs} }

func (r RunClient) As(name, role string) RunClient {
	return r.With(r.Env.AgentIn(r.Workspace(), name, role))
}

// members joins an id and further members of a request into one object.
func members(id string, extra []string) string {
	text := fmt.Sprintf(`{"correlation_id":%q`, id)
	for _, member := range extra {
		text += "," + member
	}
	return text + "}"
}

func InRun(id string) string { return members(id, nil) }

func ChildOf(id string) string { return fmt.Sprintf(`"parent_id":%q`, id) }

func DependsOn(id string) string { return fmt.Sprintf(`"depends_on":[%q]`, id) }

func (r RunClient) TryStart(id string, extra ...string) (*runs.Standing, error) {
	return r.Runs.Start(r.T.Context(), r.Session, FromJSON[runs.StartRequest]("%s", members(id, append([]string{fmt.Sprintf(`"name":%q`, id)}, extra...))))
}

func (r RunClient) TryFinish(id string, extra ...string) (*runs.Standing, error) {
	return r.Runs.Finish(r.T.Context(), r.Session, FromJSON[runs.FinishRequest]("%s", members(id, extra)))
}

func (r RunClient) TryAbort(id string, extra ...string) (*runs.AbortResult, error) {
	return r.Runs.Abort(r.T.Context(), r.Session, FromJSON[runs.AbortRequest]("%s", members(id, extra)))
}

func (r RunClient) TryRead(id string, extra ...string) (*runs.Run, error) {
	return r.Runs.Read(r.T.Context(), r.Session, FromJSON[runs.ReadRequest]("%s", members(id, extra)))
}

func (r RunClient) TryPrioritise(id string, priority int64) (*runs.Standing, error) {
	return r.Runs.Prioritise(r.T.Context(), r.Session, runs.PriorityRequest{CorrelationID: id, Priority: &priority})
}

func succeeds[T any](r RunClient, call func(string, ...string) (T, error), id string, extra []string) T {
	r.T.Helper()
	reply, err := call(id, extra...)
	require.NoError(r.T, err)
	return reply
}

func (r RunClient) Start(id string, extra ...string) *runs.Standing {
	r.T.Helper()
	return succeeds(r, r.TryStart, id, extra)
}

func (r RunClient) Finish(id string, extra ...string) *runs.Standing {
	r.T.Helper()
	return succeeds(r, r.TryFinish, id, extra)
}

func (r RunClient) Fail(id string) { r.Finish(id, `"error":"it broke"`) }

func (r RunClient) Abort(id string, extra ...string) *runs.AbortResult {
	r.T.Helper()
	return succeeds(r, r.TryAbort, id, extra)
}

func (r RunClient) Read(id string, extra ...string) *runs.Run {
	r.T.Helper()
	return succeeds(r, r.TryRead, id, extra)
}

func (r RunClient) AwaitEnd(id string) *runs.Run {
	r.T.Helper()
	run := r.Read(id, `"until":"ended","wait_seconds":50`)
	require.True(r.T, run.Ended(), "%s is still %s", id, run.State)
	return run
}

func (r RunClient) List(request string) *runs.List {
	r.T.Helper()
	list, err := r.Runs.List(r.T.Context(), r.Session, FromJSON[runs.ListRequest]("%s", request))
	require.NoError(r.T, err)
	return list
}

func runIDs(list *runs.List) []string {
	return each(list.Runs, func(run runs.Summary) string { return run.CorrelationID })
}

func relativeIDs(relatives []runs.Relative) []string {
	return each(relatives, func(run runs.Relative) string { return run.CorrelationID })
}

// AssertStates checks runs against their "state" or "state reason".
func (r RunClient) AssertStates(want map[string]string) {
	r.T.Helper()
	got := map[string]string{}
	for id := range want {
		run := r.Read(id)
		if got[id] = run.State; run.Reason != "" {
			got[id] += " " + run.Reason
		}
	}
	assert.Equal(r.T, want, got)
}

// RegisterWorker registers a worker for one operation, and does not serve it.
func (r RunClient) RegisterWorker(operation runs.Operation) *runs.Worker {
	r.T.Helper()
	worker := r.Runs.Worker(r.Session)
	require.NoError(r.T, worker.Register(r.T.Context(), []runs.Operation{operation}))
	return worker
}

func (r RunClient) Call(request runs.CallRequest) string {
	r.T.Helper()
	call, err := r.Runs.Call(r.T.Context(), r.Session, request)
	require.NoError(r.T, err)
	return call.CorrelationID
}

func RequireNotActive(t *testing.T, state string, err error) {
	t.Helper()
	assert.Equal(t, state, RequireStatus(t, conductor.RunNotActive, err).Details["state"])
}

const WebhookSecret = "whsec_MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0dXY="

// WebhookConfig lets webhooks reach the test's own receivers, and retries at once.
func WebhookConfig(serverURL string) runs.Config {
	return runs.Config{WebhookURL: serverURL, WebhookSecrets: []string{WebhookSecret}, WebhookAllow: []string{"127.0.0.1"}, WebhookRetries: make([]time.Duration, 4)}
}

type WebhookPost struct {
	Path, Body string
	Header     http.Header
}

// WebhookReceiver keeps what it is sent.
type WebhookReceiver struct {
	URL string

	mu    sync.Mutex
	posts []WebhookPost
}

// NewWebhookReceiver answers 200 unless it is given a handler.
func NewWebhookReceiver(t *testing.T, answer http.HandlerFunc) *WebhookReceiver {
	receiver := &WebhookReceiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a cut body fails the checks on it
		receiver.mu.Lock()
		receiver.posts = append(receiver.posts, WebhookPost{r.URL.Path, string(body), r.Header})
		receiver.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	t.Cleanup(server.Close)
	receiver.URL = server.URL
	return receiver
}

func (r *WebhookReceiver) Received() []WebhookPost {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.posts
}

func WithWebhook(url string) string { return fmt.Sprintf(`"webhook_url":%q`, url) }

// AwaitDelivery waits until a run's only webhook is delivered or given up.
func (r RunClient) AwaitDelivery(id string) runs.Delivery {
	r.T.Helper()
	require.Len(r.T, r.Read(id).Webhooks, 1)
	r.Await("the webhook of "+id, func() bool { return r.Read(id).Webhooks[0].State != "pending" })
	return r.Read(id).Webhooks[0]
}
