package console

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/server/service"
)

// withRuns adds a tree of three levels that holds the only slot, and a queue behind it.
func (w *world) withRuns() *world {
	var err error
	w.layers, err = service.Open(w.t.Context(), w.engine, service.Options{Toolsets: service.Toolsets, Runs: runs.Config{Passive: true, MaxConcurrent: new(int64(1))}})
	require.NoError(w.t, err)
	w.t.Cleanup(w.layers.Close)
	for _, request := range []runs.StartRequest{
		{CorrelationID: "survey", Name: "Survey", Input: runs.Value(`{"depth":12345678901234567890}`)},
		{CorrelationID: "survey/dns", Name: "Resolve", ParentID: "survey"},
		{CorrelationID: "survey/dns/mx", Name: "Mail hosts", ParentID: "survey/dns"},
		{CorrelationID: "survey/ports", Name: "Scan", ParentID: "survey", DependsOn: []string{"survey/dns"}},
		{CorrelationID: "first", Name: "First in line"},
		{CorrelationID: "second", Name: "Second in line"},
	} {
		w.start(request)
	}
	w.write("dns", "survey/dns", "update_node", `{"id":%q,"increment":{"seen":2}}`, host)
	w.write("dns", "survey/dns/mx", "create_node", `{"entity_type":"Ip","properties":{"address":%q}}`, "192.0.2.25")
	return w
}

func (w *world) start(request runs.StartRequest) {
	_, err := w.layers.Runs.Start(w.t.Context(), w.as("lead", "enrichment"), request)
	require.NoError(w.t, err)
}

func (w *world) finish(request runs.FinishRequest) {
	_, err := w.layers.Runs.Finish(w.t.Context(), w.as("lead", "enrichment"), request)
	require.NoError(w.t, err)
}

func (w *world) states(ids ...string) (states []string) {
	for _, id := range ids {
		run, err := w.layers.Runs.Read(w.t.Context(), w.as("test", "readonly"), runs.ReadRequest{CorrelationID: id})
		require.NoError(w.t, err)
		states = append(states, run.State)
	}
	return states
}

func (w *world) layerState() (state []any) {
	if w.layers == nil {
		return nil
	}
	list, err := w.layers.Runs.List(w.t.Context(), w.as("test", "readonly"), runs.ListRequest{})
	require.NoError(w.t, err)
	for _, run := range list.Runs {
		state = append(state, run.CorrelationID, run.State, run.Priority)
	}
	return append(state, w.definitions(workflows.ListRequest{}), w.definitions(workflows.ListRequest{What: "roles"}), w.openAwaits())
}

func adminOfRuns(t *testing.T, flags ...string) *person {
	w := newWorld(t).withRuns().served(flags...)
	return w.signIn(w.token("root", "admin", "default", "empty"))
}

func TestALayerThatIsNotServedHasNoPagesAndNoLinks(t *testing.T) {
	w := newWorld(t).withRuns()
	w.layers = nil
	p := w.served().signIn(w.token("root", "admin"))
	assert.NotContains(t, p.read("timeline"), "Runs")
	for _, page := range []string{"runs", "run-queue", "abort?run=survey", "run?id=first", "workflows", "inbox"} {
		assert.Equal(t, http.StatusNotFound, p.get("/w/default/"+page).code, page)
	}
	assert.Equal(t, http.StatusNotFound, p.post("/w/default/undo?abort=1&run=survey").code)
	assert.Contains(t, p.properties(host), "seen")
}

func TestTheTreeTheQueueAndTheTimelineShowStartedRuns(t *testing.T) {
	p := adminOfRuns(t)
	assert.Regexp(t, "1 of 1 slot used .* Second in line queued .* Survey running .* Level 1: Resolve running .* Level 2: Mail hosts .* "+
		"Level 1: Scan after Resolve running queued waits for other runs", p.read("runs"))
	assert.NotContains(t, p.read("runs?state=running"), "First in line")
	assert.Regexp(t, "1 First in line no slot is free .* 2 Second in line .* – Scan waits for other runs after Resolve", p.read("run-queue"))
	assert.Regexp(t, "Mail hosts running .* created ip:192.0.2.25 .* First in line queued No writes · no slot is free", p.read("timeline"))
	assert.Contains(t, p.read("run?id=second"), "number 2 in the queue")
	assert.Regexp(t, "Survey running Resolve running Run Mail hosts running .* Net effect", p.read("run?id=survey/dns/mx"))

	for range branchShown {
		p.start(runs.StartRequest{Name: "Extra", ParentID: "survey"})
	}
	assert.Contains(t, p.read("runs"), "12 of this tree's 16 runs")
	assert.Contains(t, p.read("runs?id=survey"), "Mail hosts")
}

func TestARunThatWroteNothingShowsItsRecordAndWebhookAttempts(t *testing.T) {
	var attempts atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if attempts.Add(1) == 1 {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer receiver.Close()
	p := adminOfRuns(t, "--webhook-url", receiver.URL+"/hidden", "--webhook-allow", "127.0.0.1", "--webhook-retries", "1ms",
		"--webhook-secret", "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA")
	p.finish(runs.FinishRequest{CorrelationID: "survey", Output: runs.Value(`{"hosts":2}`)})
	assert.Regexp(t, `nothing itself .* History running .* completed by lead .* Input { "depth": 12345678901234567890 } Output { "hosts": 2 }`, p.read("run?id=survey"))

	heads, stop := p.as("test", "readonly").Watch()
	defer stop()
	assert.Contains(t, p.act("run-queue/cancel", "run", "second"), "is cancelled")
	for !strings.Contains(p.read("run?id=second"), "Webhooks delivered") {
		<-heads
	}
	page := p.read("run?id=second")
	assert.Regexp(t, "cancelled in the queue by root .* run.aborted .* attempt 1 HTTP 502 .* attempt 2 HTTP 200", page)
	assert.NotContains(t, page, "hidden")
}

func TestCancellingSparesARunThatHasStarted(t *testing.T) {
	p := adminOfRuns(t)
	p.finish(runs.FinishRequest{CorrelationID: "survey", Error: runs.Value(`"no route"`)})
	assert.Contains(t, p.read("run?id=survey"), "EXECUTION_ERROR no route")
	assert.Contains(t, p.act("run-queue/cancel", "run", "first"), "had already left")
	assert.Contains(t, p.act("run-queue/prioritise", "run", "first", "priority", "3"), "had already left")
	assert.Equal(t, []string{"running"}, p.states("first"))
}

func TestAbortWithUndoPreviewsTheWholeTreeAndStopsAtNewConflicts(t *testing.T) {
	p := adminOfRuns(t)
	const undo = "undo?run=survey&abort=1"
	p.write("other", "unrelated", "update_node", `{"id":%q,"increment":{"seen":5}}`, host)
	assert.Regexp(t, "3 runs below it .* 2 changes, no conflicts.* Now After the undo seen 7 5 remove 192.0.2.25", p.read(undo))
	require.Equal(t, []string{"running"}, p.states("survey"))

	p.write("other", "unrelated", "update_node", `{"id":%q,"properties":{"verdict":"mail"}}`, "ip:192.0.2.25")
	assert.Regexp(t, "is aborted, and its writes are still there.* 1 conflict .* After the undo seen 7 5", p.act(undo, "on_conflict", "abort"))
	assert.Equal(t, []string{"aborted", "aborted", "running"}, p.states("survey", "survey/dns/mx", "first"))
	assert.Contains(t, p.properties(host), `"seen":7`)

	p.act("undo?run=survey&children=1", "on_conflict", "keep")
	assert.Contains(t, p.properties(host), `"seen":5`)
	assert.Contains(t, p.properties("ip:192.0.2.25"), "mail")
}

func TestARunsOwnClaimPutsThePreviewAfterTheAbort(t *testing.T) {
	p := adminOfRuns(t)
	_, err := p.as("dns", "enrichment").Claim(t.Context(), conductor.ClaimRequest{NodeIDs: []string{host}, CorrelationID: "survey/dns"})
	require.NoError(t, err)
	assert.Contains(t, p.read("abort?run=survey"), "Abort, then preview the undo")
	assert.Contains(t, p.read("abort?run=first"), "nothing to undo")
	assert.Contains(t, p.act("abort?run=survey", "then", "undo"), "2 changes, no conflicts")
	assert.Contains(t, p.act("abort?run=survey"), "had already ended")
}

func TestOnlyThoseWhoMayControlARunAreOfferedTo(t *testing.T) {
	w := newWorld(t).withRuns().served()
	for who, may := range map[[2]string]bool{{"viewer", "readonly"}: false, {"other", "enrichment"}: false, {"lead", "enrichment"}: true, {"editor", "editor"}: true} {
		p := w.signIn(w.token(who[0], who[1]))
		for page, control := range map[string]string{"run-queue": "Move to front", "run?id=survey": "Abort…", "abort?run=survey": "Only abort"} {
			assert.Equal(t, may, strings.Contains(p.read(page), control), "%v on %s", who, page)
		}
	}
}

func TestEveryLinkOfRunsWorksAndTheirTextStaysText(t *testing.T) {
	p := adminOfRuns(t)
	p.start(runs.StartRequest{CorrelationID: oddID, Name: markup, DependsOn: []string{"first"}})
	assert.Greater(t, p.followEveryLink(), 50)
	assert.Contains(t, p.get("/w/default/run-queue").attributes("button", "value"), oddID)
	assert.Contains(t, p.act("abort?run="+url.QueryEscape(oddID), "note", markup), "by root "+markup)
}

func TestASpanHasItsTwoLargestUnits(t *testing.T) {
	for seconds, text := range map[float64]string{0.25: "250 ms", 59.9: "59 s", 61: "1 min 1 s", 3605: "1 h", 180000: "2 d 2 h"} {
		assert.Equal(t, text, span(seconds))
	}
}
