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
func (fx *fixture) withRuns() *fixture {
	var err error
	fx.layers, err = service.Open(fx.t.Context(), fx.engine, service.Options{
		Toolsets: service.Toolsets, Runs: runs.Config{Passive: true, MaxConcurrent: new(int64(1))},
	})
	require.NoError(fx.t, err)
	fx.t.Cleanup(fx.layers.Close)
	for _, request := range []runs.StartRequest{
		{CorrelationID: "survey", Name: "Survey", Input: runs.Value(`{"depth":12345678901234567890}`)},
		{CorrelationID: "survey/dns", Name: "Resolve", ParentID: "survey"},
		{CorrelationID: "survey/dns/mx", Name: "Mail hosts", ParentID: "survey/dns"},
		{CorrelationID: "survey/ports", Name: "Scan", ParentID: "survey", DependsOn: []string{"survey/dns"}},
		{CorrelationID: "first", Name: "First in line"},
		{CorrelationID: "second", Name: "Second in line"},
	} {
		fx.start(request)
	}
	fx.write("dns", "survey/dns", "update_node", `{"id":%q,"increment":{"seen":2}}`, host)
	fx.write("dns", "survey/dns/mx", "create_node", `{"entity_type":"Ip","properties":{"address":%q}}`, "192.0.2.25")
	return fx
}

func (fx *fixture) start(request runs.StartRequest) {
	_, err := fx.layers.Runs.Start(fx.t.Context(), fx.as("lead", "enrichment"), request)
	require.NoError(fx.t, err)
}

func (fx *fixture) finish(request runs.FinishRequest) {
	_, err := fx.layers.Runs.Finish(fx.t.Context(), fx.as("lead", "enrichment"), request)
	require.NoError(fx.t, err)
}

func (fx *fixture) states(ids ...string) (states []string) {
	for _, id := range ids {
		run, err := fx.layers.Runs.Read(fx.t.Context(), fx.as("test", "readonly"), runs.ReadRequest{CorrelationID: id})
		require.NoError(fx.t, err)
		states = append(states, run.State)
	}
	return states
}

func (fx *fixture) layerState() (state []any) {
	if fx.layers == nil {
		return nil
	}
	list, err := fx.layers.Runs.List(fx.t.Context(), fx.as("test", "readonly"), runs.ListRequest{})
	require.NoError(fx.t, err)
	for _, run := range list.Runs {
		state = append(state, run.CorrelationID, run.State, run.Priority)
	}
	return append(state, fx.definitions(workflows.ListRequest{}),
		fx.definitions(workflows.ListRequest{What: "roles"}), fx.openAwaits())
}

func adminOfRuns(t *testing.T, flags ...string) *testUser {
	fx := newFixture(t).withRuns().served(flags...)
	return fx.signIn(fx.token("root", "admin", "default", "empty"))
}

func TestALayerThatIsNotServedHasNoPagesAndNoLinks(t *testing.T) {
	fx := newFixture(t).withRuns()
	fx.layers = nil
	u := fx.served().signIn(fx.token("root", "admin"))
	assert.NotContains(t, u.read("timeline"), "Runs")
	for _, page := range []string{"runs", "run-queue", "abort?run=survey", "run?id=first", "workflows", "inbox"} {
		assert.Equal(t, http.StatusNotFound, u.get("/w/default/"+page).code, page)
	}
	assert.Equal(t, http.StatusNotFound, u.post("/w/default/undo?abort=1&run=survey").code)
	assert.Contains(t, u.properties(host), "seen")
}

func TestTheTreeTheQueueAndTheTimelineShowStartedRuns(t *testing.T) {
	u := adminOfRuns(t)
	assert.Regexp(t, "1 of 1 slot used .* Second in line queued .* Survey running .* Level 1: Resolve running .* "+
		"Level 2: Mail hosts .* Level 1: Scan after Resolve running queued waits for other runs", u.read("runs"))
	assert.NotContains(t, u.read("runs?state=running"), "First in line")
	assert.Regexp(t, "1 First in line no slot is free .* 2 Second in line .* "+
		"– Scan waits for other runs after Resolve", u.read("run-queue"))
	assert.Regexp(t, "Mail hosts running .* created ip:192.0.2.25 .* "+
		"First in line queued No writes · no slot is free", u.read("timeline"))
	assert.Contains(t, u.read("run?id=second"), "number 2 in the queue")
	assert.Regexp(t, "Survey running Resolve running Run Mail hosts running .* Net effect",
		u.read("run?id=survey/dns/mx"))

	for range maxRunsInListedTree {
		u.start(runs.StartRequest{Name: "Extra", ParentID: "survey"})
	}
	assert.Contains(t, u.read("runs"), "12 of this tree's 16 runs")
	assert.Contains(t, u.read("runs?id=survey"), "Mail hosts")
}

func TestARunThatWroteNothingShowsItsRecordAndWebhookAttempts(t *testing.T) {
	var attempts atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if attempts.Add(1) == 1 {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer receiver.Close()
	u := adminOfRuns(t, "--webhook-url", receiver.URL+"/hidden", "--webhook-allow", "127.0.0.1",
		"--webhook-retries", "1ms", "--webhook-secret", "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA")
	u.finish(runs.FinishRequest{CorrelationID: "survey", Output: runs.Value(`{"hosts":2}`)})
	assert.Regexp(t, `nothing itself .* History running .* completed by lead .* `+
		`Input { "depth": 12345678901234567890 } Output { "hosts": 2 }`, u.read("run?id=survey"))

	heads, stop := u.as("test", "readonly").Watch()
	defer stop()
	assert.Contains(t, u.act("run-queue/cancel", "run", "second"), "is cancelled")
	for !strings.Contains(u.read("run?id=second"), "Webhooks delivered") {
		<-heads
	}
	page := u.read("run?id=second")
	assert.Regexp(t, "cancelled in the queue by root .* run.aborted .* attempt 1 HTTP 502 .* attempt 2 HTTP 200", page)
	assert.NotContains(t, page, "hidden")
}

func TestCancellingSparesARunThatHasStarted(t *testing.T) {
	u := adminOfRuns(t)
	u.finish(runs.FinishRequest{CorrelationID: "survey", Error: runs.Value(`"no route"`)})
	assert.Contains(t, u.read("run?id=survey"), "EXECUTION_ERROR no route")
	assert.Contains(t, u.act("run-queue/cancel", "run", "first"), "had already left")
	assert.Contains(t, u.act("run-queue/prioritise", "run", "first", "priority", "3"), "had already left")
	assert.Equal(t, []string{"running"}, u.states("first"))
}

func TestAbortWithUndoPreviewsTheWholeTreeAndStopsAtNewConflicts(t *testing.T) {
	u := adminOfRuns(t)
	const undo = "undo?run=survey&abort=1"
	u.write("other", "unrelated", "update_node", `{"id":%q,"increment":{"seen":5}}`, host)
	assert.Regexp(t, "3 runs below it .* 2 changes, no conflicts.* Now After the undo seen 7 5 remove 192.0.2.25",
		u.read(undo))
	require.Equal(t, []string{"running"}, u.states("survey"))

	u.write("other", "unrelated", "update_node", `{"id":%q,"properties":{"verdict":"mail"}}`, "ip:192.0.2.25")
	assert.Regexp(t, "is aborted, and its writes are still there.* 1 conflict .* After the undo seen 7 5",
		u.act(undo, "on_conflict", "abort"))
	assert.Equal(t, []string{"aborted", "aborted", "running"}, u.states("survey", "survey/dns/mx", "first"))
	assert.Contains(t, u.properties(host), `"seen":7`)

	u.act("undo?run=survey&children=1", "on_conflict", "keep")
	assert.Contains(t, u.properties(host), `"seen":5`)
	assert.Contains(t, u.properties("ip:192.0.2.25"), "mail")
}

func TestARunsOwnClaimPutsThePreviewAfterTheAbort(t *testing.T) {
	u := adminOfRuns(t)
	request := conductor.ClaimRequest{NodeIDs: []string{host}, CorrelationID: "survey/dns"}
	_, err := u.as("dns", "enrichment").Claim(t.Context(), request)
	require.NoError(t, err)
	assert.Contains(t, u.read("abort?run=survey"), "Abort, then preview the undo")
	assert.Contains(t, u.read("abort?run=first"), "nothing to undo")
	assert.Contains(t, u.act("abort?run=survey", "then", "undo"), "2 changes, no conflicts")
	assert.Contains(t, u.act("abort?run=survey"), "had already ended")
}

func TestOnlyThoseWhoMayControlARunAreOfferedTo(t *testing.T) {
	fx := newFixture(t).withRuns().served()
	for who, may := range map[[2]string]bool{
		{"viewer", "readonly"}:  false,
		{"other", "enrichment"}: false,
		{"lead", "enrichment"}:  true,
		{"editor", "editor"}:    true,
	} {
		u := fx.signIn(fx.token(who[0], who[1]))
		for page, control := range map[string]string{
			"run-queue": "Move to front", "run?id=survey": "Abort…", "abort?run=survey": "Only abort",
		} {
			assert.Equal(t, may, strings.Contains(u.read(page), control), "%v on %s", who, page)
		}
	}
}

func TestEveryLinkOfRunsWorksAndTheirTextStaysText(t *testing.T) {
	u := adminOfRuns(t)
	u.start(runs.StartRequest{CorrelationID: oddID, Name: markup, DependsOn: []string{"first"}})
	u.followEveryLink(50)
	assert.Contains(t, u.get("/w/default/run-queue").attributes("button", "value"), oddID)
	assert.Contains(t, u.act("abort?run="+url.QueryEscape(oddID), "note", markup), "by root "+markup)
}

func TestAFormattedDurationHasItsTwoLargestUnits(t *testing.T) {
	for seconds, text := range map[float64]string{
		0.25: "250 ms", 59.9: "59 s", 61: "1 min 1 s", 3605: "1 h", 180000: "2 d 2 h",
	} {
		assert.Equal(t, text, formatDuration(seconds))
	}
}
