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

// runner is an agent with the runs layer. Its shorthands use a run's name as its id.
type runner struct {
	agent
	world *world
	runs  *runs.Runs
}

// runner opens the layer on the world's engine, for the editor ann.
func (w *world) runner(config runs.Config) runner {
	w.t.Helper()
	layer, err := runs.Open(w.t.Context(), w.engine, config)
	require.NoError(w.t, err)
	w.t.Cleanup(layer.Close)
	return runner{w.agent("ann", "editor"), w, layer}
}

func cappedAt(most int64) runs.Config { return runs.Config{MaxConcurrent: &most} }

// eachRunner is a parallel test on every store.
func eachRunner(t *testing.T, config runs.Config, test func(*testing.T, runner)) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) { test(t, w.runner(config)) })
}

func (r runner) by(a agent) runner { return runner{a, r.world, r.runs} }

func (r runner) as(name, role string) runner { return r.by(r.world.agentIn(r.Workspace(), name, role)) }

// members joins an id and further members of a request into one object.
func members(id string, extra []string) string {
	text := fmt.Sprintf(`{"correlation_id":%q`, id)
	for _, member := range extra {
		text += "," + member
	}
	return text + "}"
}

func inRun(id string) string { return members(id, nil) }

func childOf(id string) string { return fmt.Sprintf(`"parent_id":%q`, id) }

func dependsOn(id string) string { return fmt.Sprintf(`"depends_on":[%q]`, id) }

func (r runner) tryStart(id string, extra ...string) (*runs.Standing, error) {
	return r.runs.Start(r.t.Context(), r.Session, parsed[runs.StartRequest]("%s", members(id, append([]string{fmt.Sprintf(`"name":%q`, id)}, extra...))))
}

func (r runner) tryFinish(id string, extra ...string) (*runs.Standing, error) {
	return r.runs.Finish(r.t.Context(), r.Session, parsed[runs.FinishRequest]("%s", members(id, extra)))
}

func (r runner) tryAbort(id string, extra ...string) (*runs.AbortResult, error) {
	return r.runs.Abort(r.t.Context(), r.Session, parsed[runs.AbortRequest]("%s", members(id, extra)))
}

func (r runner) tryRead(id string, extra ...string) (*runs.Run, error) {
	return r.runs.Read(r.t.Context(), r.Session, parsed[runs.ReadRequest]("%s", members(id, extra)))
}

func (r runner) tryPrioritise(id string, priority int64) (*runs.Standing, error) {
	return r.runs.Prioritise(r.t.Context(), r.Session, runs.PriorityRequest{CorrelationID: id, Priority: &priority})
}

func succeeds[T any](r runner, call func(string, ...string) (T, error), id string, extra []string) T {
	r.t.Helper()
	reply, err := call(id, extra...)
	require.NoError(r.t, err)
	return reply
}

func (r runner) start(id string, extra ...string) *runs.Standing {
	r.t.Helper()
	return succeeds(r, r.tryStart, id, extra)
}

func (r runner) finish(id string, extra ...string) *runs.Standing {
	r.t.Helper()
	return succeeds(r, r.tryFinish, id, extra)
}

func (r runner) fail(id string) { r.finish(id, `"error":"it broke"`) }

func (r runner) abort(id string, extra ...string) *runs.AbortResult {
	r.t.Helper()
	return succeeds(r, r.tryAbort, id, extra)
}

func (r runner) read(id string, extra ...string) *runs.Run {
	r.t.Helper()
	return succeeds(r, r.tryRead, id, extra)
}

func (r runner) ended(id string) *runs.Run {
	r.t.Helper()
	run := r.read(id, `"until":"ended","wait_seconds":50`)
	require.True(r.t, run.Ended(), "%s is still %s", id, run.State)
	return run
}

func (r runner) list(request string) *runs.List {
	r.t.Helper()
	list, err := r.runs.List(r.t.Context(), r.Session, parsed[runs.ListRequest]("%s", request))
	require.NoError(r.t, err)
	return list
}

func runIDs(list *runs.List) []string {
	return each(list.Runs, func(run runs.Summary) string { return run.CorrelationID })
}

func relativeIDs(relatives []runs.Relative) []string {
	return each(relatives, func(run runs.Relative) string { return run.CorrelationID })
}

// stand checks runs against their "state" or "state reason".
func (r runner) stand(want map[string]string) {
	r.t.Helper()
	got := map[string]string{}
	for id := range want {
		run := r.read(id)
		if got[id] = run.State; run.Reason != "" {
			got[id] += " " + run.Reason
		}
	}
	assert.Equal(r.t, want, got)
}

// serving registers a worker for one operation, and does not serve it.
func (r runner) serving(operation runs.Operation) *runs.Worker {
	r.t.Helper()
	worker := r.runs.Worker(r.Session)
	require.NoError(r.t, worker.Register(r.t.Context(), []runs.Operation{operation}))
	return worker
}

func (r runner) call(request runs.CallRequest) string {
	r.t.Helper()
	call, err := r.runs.Call(r.t.Context(), r.Session, request)
	require.NoError(r.t, err)
	return call.CorrelationID
}

func requireNotActive(t *testing.T, state string, err error) {
	t.Helper()
	assert.Equal(t, state, requireStatus(t, conductor.RunNotActive, err).Details["state"])
}

const webhookSecret = "whsec_MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0dXY="

// hooked lets webhooks reach the test's own receivers, and retries at once.
func hooked(serverURL string) runs.Config {
	return runs.Config{WebhookURL: serverURL, WebhookSecrets: []string{webhookSecret}, WebhookAllow: []string{"127.0.0.1"}, WebhookRetries: make([]time.Duration, 4)}
}

type webhookPost struct {
	path, body string
	header     http.Header
}

// webhookReceiver keeps what it is sent.
type webhookReceiver struct {
	URL string

	mu    sync.Mutex
	posts []webhookPost
}

// newWebhookReceiver answers 200 unless it is given a handler.
func newWebhookReceiver(t *testing.T, answer http.HandlerFunc) *webhookReceiver {
	receiver := &webhookReceiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a cut body fails the checks on it
		receiver.mu.Lock()
		receiver.posts = append(receiver.posts, webhookPost{r.URL.Path, string(body), r.Header})
		receiver.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	t.Cleanup(server.Close)
	receiver.URL = server.URL
	return receiver
}

func (w *webhookReceiver) received() []webhookPost {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.posts
}

func hookedTo(url string) string { return fmt.Sprintf(`"webhook_url":%q`, url) }

// settledDelivery waits until a run's only webhook is delivered or given up.
func (r runner) settledDelivery(id string) runs.Delivery {
	r.t.Helper()
	require.Len(r.t, r.read(id).Webhooks, 1)
	r.await("the webhook of "+id, func() bool { return r.read(id).Webhooks[0].State != "pending" })
	return r.read(id).Webhooks[0]
}
