package console

import (
	"cmp"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// sample is a request that an admin of the default workspace may send to a route.
type sample struct {
	route
	method, path string
	fields       []string
	// code is the admin's answer, and needsWriter says that a readonly visitor is refused.
	code        int
	needsWriter bool
	// namesNothing is set if it would do as well in an empty workspace.
	namesNothing bool
}

// samples has one request for each route, and fails if a route has none.
func (w *world) samples() (samples []sample) {
	type inputs = []string
	known := map[string]sample{
		"/":                  {method: http.MethodGet, path: "/nowhere", code: http.StatusNotFound},
		"GET /assets/{name}": {path: "/assets/console.css"},
		"GET /signin":        {},
		"POST /signin":       {fields: inputs{"token", "gc_unknown"}, code: http.StatusUnauthorized},
		"GET /signin/link":   {path: "?code=unknown", code: http.StatusSeeOther},
		"POST /signout":      {},
		"GET /{$}":           {code: http.StatusSeeOther},

		"GET {$}": {code: http.StatusSeeOther}, "GET live": {}, "GET timeline": {}, "GET search": {path: "?q=login"},
		"GET claims": {}, "GET queue": {}, "GET dead-letters": {},
		"GET run":                   {path: "?id=crawl-1"},
		"GET event":                 {path: "?id=" + w.noisy.EventID},
		"GET region":                {path: "?id=" + site},
		"GET node":                  {path: "?id=" + site},
		"GET command":               {path: "?id=" + w.letter},
		"GET undo":                  {path: "?run=crawl-1", needsWriter: true},
		"POST undo":                 {path: "?run=crawl-1", needsWriter: true},
		"POST claims/break":         {fields: inputs{"claim_id", w.hold("domain:spare.example")}, needsWriter: true},
		"POST queue/cancel":         {fields: inputs{"command_id", w.enqueue()}, needsWriter: true},
		"POST queue/reprioritise":   {fields: inputs{"command_id", w.queued, "priority", "7"}, needsWriter: true},
		"POST dead-letters/approve": {fields: inputs{"command_id", w.letter}, needsWriter: true},
		"POST dead-letters/dismiss": {fields: inputs{"command_id", w.deadLetter(site)}, needsWriter: true},

		"GET runs": {}, "GET run-queue": {},
		"POST run-queue/prioritise": {fields: inputs{"run", "second", "priority", "7"}, needsWriter: true},
		"POST run-queue/cancel":     {fields: inputs{"run", "first"}, needsWriter: true},
		"GET abort":                 {path: "?run=survey"},
		"POST abort":                {path: "?run=survey/ports", needsWriter: true},

		"GET workflows": {}, "GET inbox": {}, "GET roles": {}, "GET flows": {},
		"GET workflow":         {path: "?name=review"},
		"POST workflow/switch": {fields: inputs{"name", "spare"}, needsWriter: true},
		"POST workflow/start":  {fields: inputs{"name", "review"}, needsWriter: true},
		"GET editor":           {path: "?name=review&part=step&id=approve", needsWriter: true},
		"POST editor":          {path: "?name=review&part=step&id=announce", fields: inputs{"revision", "0", "remove", "1"}, needsWriter: true},
		"POST editor/check":    {path: "?name=spare&part=step&id=announce", fields: inputs{"revision", "0", "remove", "1"}, needsWriter: true, code: http.StatusOK},
		"POST editor/publish":  {path: "?name=spare", fields: inputs{"version", "1"}, needsWriter: true},
		"POST editor/discard":  {path: "?name=review", fields: inputs{"revision", "1"}, needsWriter: true, namesNothing: true},
		"POST inbox/answer":    {fields: inputs{"await_id", w.await, "run", w.asking, "approved", "true", "response.0", "1"}, needsWriter: true},
		"POST roles/set":       {fields: inputs{"name", "night-shift", "holders", "root"}, needsWriter: true, namesNothing: true},
		"POST roles/remove":    {fields: inputs{"name", "reviewers"}, needsWriter: true},
	}
	for _, route := range (Options{Runs: w.layers.Runs, Workflows: w.layers.Workflows}).routes() {
		s, found := known[strings.Replace(route.pattern, "/w/{workspace}/", "", 1)]
		require.True(w.t, found, "add a sample for %s", route.pattern)
		require.Equal(w.t, strings.Contains(route.pattern, "{workspace}"), route.access == member, route.pattern)
		method, path, _ := strings.Cut(strings.NewReplacer("{workspace}", "default", "{$}", "").Replace(route.pattern), " ")
		if !strings.HasPrefix(s.path, "/") {
			s.path = path + s.path
		}
		s.route, s.method = route, cmp.Or(s.method, method)
		s.code = cmp.Or(s.code, map[string]int{http.MethodGet: http.StatusOK, http.MethodPost: http.StatusSeeOther}[s.method])
		samples = append(samples, s)
	}
	return samples
}

// try sends a sample. A refusal must tell nothing of the graph.
func (p *person) try(s sample, code int) answer {
	p.t.Helper()
	got := p.send(s.method, s.path, s.fields...)
	assert.Equal(p.t, code, got.code, "%s: %s", s.pattern, got.text())
	if got.code >= http.StatusBadRequest {
		assert.NotContains(p.t, got.text(), "login.example", s.pattern)
	}
	return got
}

func TestEveryRouteHoldsToRolesAndWorkspaces(t *testing.T) {
	w := newWorld(t).withWorkflows().served()
	samples, before := w.samples(), w.state()
	viewer, outsider, admin := w.token("viewer", "readonly"), w.token("outsider", "admin", "elsewhere"), w.token("root", "admin")
	revoked := w.token("gone", "admin")
	formerly := []*person{w.bearer(revoked)}
	for range samples {
		formerly = append(formerly, w.signIn(revoked))
	}
	require.NoError(t, w.engine.RevokeAgent(t.Context(), "gone"))

	for i, s := range samples {
		unless := func(refused bool, code int) int { return map[bool]int{true: code, false: s.code}[refused] }
		for _, nobody := range []*person{w.stranger(), formerly[0], formerly[i+1]} {
			nobody.try(s, unless(s.access != anyone, http.StatusUnauthorized))
		}
		// These have good form tokens, so a refusal is for the role or the workspace.
		readonly := w.signIn(viewer).try(s, unless(s.needsWriter, http.StatusForbidden))
		assert.Equal(t, s.needsWriter, strings.Contains(readonly.text(), "with role readonly may not"), s.pattern)
		foreign := w.signIn(outsider).try(s, unless(s.access == member, http.StatusForbidden))
		assert.Equal(t, s.access == member, strings.Contains(foreign.text(), `does not hold workspace "default"`), s.pattern)

		w.bearer(viewer).try(s, unless(s.needsWriter || s.pattern == "POST /signout", http.StatusForbidden))
		w.bearer(outsider).try(s, unless(s.access == member || s.pattern == "POST /signout", http.StatusForbidden))
	}
	require.Equal(t, before, w.state())

	for _, s := range samples {
		got := w.signIn(admin).try(s, s.code)
		assert.Equal(t, s.needsWriter && s.code == http.StatusSeeOther, before != w.state(), s.pattern)
		before = w.state()
		for name, value := range securityHeaders {
			assert.Equal(t, value, got.header.Get(name), s.pattern)
		}
	}
}

func TestAnotherWorkspacesIDsMeanNothingInOnesOwn(t *testing.T) {
	w := newWorld(t).withWorkflows().served()
	samples, before := w.samples(), w.state()
	outsider := w.signIn(w.token("outsider", "admin", "elsewhere"))
	for _, s := range samples {
		if s.access != member {
			continue
		}
		got := outsider.send(s.method, strings.Replace(s.path, "/default/", "/elsewhere/", 1), s.fields...)
		if !s.namesNothing && (s.needsWriter || strings.Contains(s.path, "?") && !strings.Contains(s.path, "?q=")) {
			assert.Contains(t, []int{http.StatusNotFound, http.StatusConflict}, got.code, s.pattern)
		}
		got.body = strings.ReplaceAll(got.body, "&#34;reviewers&#34;", "") // a refusal repeats what was sent
		for _, secret := range []string{"crawler", "phishing", "held.example", "Survey", "enrichers", "reviewers", "tagging", "/w/default/"} {
			assert.NotContains(t, got.body, secret, s.pattern)
		}
	}
	assert.Equal(t, before, w.state())
}

func TestEveryPostIsRefusedFromAnotherSiteOrSession(t *testing.T) {
	w := newWorld(t).withWorkflows().served()
	samples, before, token := w.samples(), w.state(), w.token("root", "admin")
	for _, s := range samples {
		if s.method != http.MethodPost {
			continue
		}
		for _, header := range []http.Header{
			{"Sec-Fetch-Site": {"cross-site"}}, {"Sec-Fetch-Site": {"same-site"}},
			{"Origin": {"https://elsewhere.example"}}, {"Origin": {"http://127.0.0.1:1"}}, {"Origin": {"null"}},
		} {
			admin := w.signIn(token)
			admin.header = header
			admin.try(s, http.StatusForbidden)
		}
		for _, formToken := range []string{"", w.signIn(token).formToken} {
			if admin := w.signIn(token); s.access != anyone {
				admin.formToken = formToken
				admin.try(s, http.StatusForbidden)
			}
		}
	}
	assert.Equal(t, before, w.state())
}

func TestWithoutAuthNobodySignsInButFormsAreStillGuarded(t *testing.T) {
	w := newWorld(t).served("--no-auth", "--role", "admin")
	visitor := w.stranger()
	assert.NotContains(t, visitor.read("timeline"), "Sign out")
	assert.Equal(t, "/", visitor.get("/signin").header.Get("Location"))
	assert.Equal(t, http.StatusForbidden, visitor.post("/w/default/dead-letters/dismiss", "command_id", w.letter).code)
	assert.Contains(t, visitor.withFormToken().act("dead-letters/dismiss", "command_id", w.letter), "No dead letters")
}
