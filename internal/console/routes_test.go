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
	// code is the HTTP code that the admin gets. needsWriter is set if a readonly user is refused.
	code        int
	needsWriter bool
	// needsNoData is set if the request would also succeed in an empty workspace.
	needsNoData bool
}

// samples has one request for each route, and fails if a route has none.
func (fx *fixture) samples() (samples []sample) {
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
		"GET event":                 {path: "?id=" + fx.crawl.EventID},
		"GET region":                {path: "?id=" + site},
		"GET node":                  {path: "?id=" + site},
		"GET command":               {path: "?id=" + fx.deadLetterID},
		"GET undo":                  {path: "?run=crawl-1", needsWriter: true},
		"POST undo":                 {path: "?run=crawl-1", needsWriter: true},
		"POST claims/break":         {fields: inputs{"claim_id", fx.claim("domain:spare.example")}, needsWriter: true},
		"POST queue/cancel":         {fields: inputs{"command_id", fx.enqueue()}, needsWriter: true},
		"POST queue/reprioritise":   {fields: inputs{"command_id", fx.queuedID, "priority", "7"}, needsWriter: true},
		"POST dead-letters/approve": {fields: inputs{"command_id", fx.deadLetterID}, needsWriter: true},
		"POST dead-letters/dismiss": {fields: inputs{"command_id", fx.addDeadLetter(site)}, needsWriter: true},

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
		"POST editor": {
			path: "?name=review&part=step&id=announce", fields: inputs{"revision", "0", "remove", "1"},
			needsWriter: true,
		},
		"POST editor/check": {
			path: "?name=spare&part=step&id=announce", fields: inputs{"revision", "0", "remove", "1"},
			needsWriter: true, code: http.StatusOK,
		},
		"POST editor/publish": {path: "?name=spare", fields: inputs{"version", "1"}, needsWriter: true},
		"POST editor/discard": {
			path: "?name=review", fields: inputs{"revision", "1"}, needsWriter: true, needsNoData: true,
		},
		"POST inbox/answer": {
			fields:      inputs{"await_id", fx.awaitID, "run", fx.workflowRunID, "approved", "true", "response.0", "1"},
			needsWriter: true,
		},
		"POST roles/set": {
			fields: inputs{"name", "night-shift", "holders", "root"}, needsWriter: true, needsNoData: true,
		},
		"POST roles/remove": {fields: inputs{"name", "reviewers"}, needsWriter: true},
	}
	for _, route := range fx.layerOptions().routes() {
		s, found := known[strings.Replace(route.pattern, "/w/{workspace}/", "", 1)]
		require.True(fx.t, found, "add a sample for %s", route.pattern)
		require.Equal(fx.t, strings.Contains(route.pattern, "{workspace}"), route.access == member, route.pattern)
		pattern := strings.NewReplacer("{workspace}", "default", "{$}", "").Replace(route.pattern)
		method, path, _ := strings.Cut(pattern, " ")
		if !strings.HasPrefix(s.path, "/") {
			s.path = path + s.path
		}
		s.route, s.method = route, cmp.Or(s.method, method)
		usualCodes := map[string]int{http.MethodGet: http.StatusOK, http.MethodPost: http.StatusSeeOther}
		s.code = cmp.Or(s.code, usualCodes[s.method])
		samples = append(samples, s)
	}
	return samples
}

// try sends a sample and checks its code, and that a refusal reveals nothing about the graph.
func (u *testUser) try(s sample, code int) httpReply {
	u.t.Helper()
	got := u.send(s.method, s.path, s.fields...)
	text := got.text()
	assert.Equal(u.t, code, got.code, "%s: %s", s.pattern, text)
	if got.code >= http.StatusBadRequest {
		assert.NotContains(u.t, text, "login.example", s.pattern)
	}
	return got
}

func TestEveryRouteHoldsToRolesAndWorkspaces(t *testing.T) {
	fx := newFixture(t).withWorkflows().served()
	samples, before := fx.samples(), fx.state()
	viewer, admin := fx.token("viewer", "readonly"), fx.token("root", "admin")
	outsider := fx.token("outsider", "admin", "elsewhere")
	var refusedSamples []sample
	for i, s := range samples {
		if !testing.Short() || i%5 == 0 { // -short checks the refusals of every fifth route
			refusedSamples = append(refusedSamples, s)
		}
	}
	revoked := fx.token("gone", "admin")
	revokedUsers := []*testUser{fx.bearer(revoked)}
	for range refusedSamples {
		revokedUsers = append(revokedUsers, fx.signIn(revoked))
	}
	require.NoError(t, fx.engine.RevokeAgent(t.Context(), "gone"))

	for i, s := range refusedSamples {
		codeIf := func(refused bool, code int) int {
			if refused {
				return code
			}
			return s.code
		}
		for _, nobody := range []*testUser{fx.anonymous(), revokedUsers[0], revokedUsers[i+1]} {
			nobody.try(s, codeIf(s.access != anyone, http.StatusUnauthorized))
		}
		// These have good form tokens, so a refusal is for the role or the workspace.
		readonly := fx.signIn(viewer).try(s, codeIf(s.needsWriter, http.StatusForbidden))
		assert.Equal(t, s.needsWriter, strings.Contains(readonly.text(), "with role readonly may not"), s.pattern)
		foreign := fx.signIn(outsider).try(s, codeIf(s.access == member, http.StatusForbidden))
		blamesWorkspace := strings.Contains(foreign.text(), `does not hold workspace "default"`)
		assert.Equal(t, s.access == member, blamesWorkspace, s.pattern)

		fx.bearer(viewer).try(s, codeIf(s.needsWriter || s.pattern == "POST /signout", http.StatusForbidden))
		fx.bearer(outsider).try(s, codeIf(s.access == member || s.pattern == "POST /signout", http.StatusForbidden))
	}
	require.Equal(t, before, fx.state())

	for _, s := range samples {
		got := fx.signIn(admin).try(s, s.code)
		assert.Equal(t, s.needsWriter && s.code == http.StatusSeeOther, before != fx.state(), s.pattern)
		before = fx.state()
		for name, value := range securityHeaders {
			assert.Equal(t, value, got.header.Get(name), s.pattern)
		}
	}
}

func TestAnotherWorkspacesIDsMeanNothingInOnesOwn(t *testing.T) {
	fx := newFixture(t).withWorkflows().served()
	samples, before := fx.samples(), fx.state()
	outsider := fx.signIn(fx.token("outsider", "admin", "elsewhere"))
	for _, s := range samples {
		if s.access != member {
			continue
		}
		got := outsider.send(s.method, strings.Replace(s.path, "/default/", "/elsewhere/", 1), s.fields...)
		if !s.needsNoData && (s.needsWriter || strings.Contains(s.path, "?") && !strings.Contains(s.path, "?q=")) {
			assert.Contains(t, []int{http.StatusNotFound, http.StatusConflict}, got.code, s.pattern)
		}
		got.body = strings.ReplaceAll(got.body, "&#34;reviewers&#34;", "") // a refusal repeats what was sent
		for _, secret := range []string{
			"crawler", "phishing", "held.example", "Survey", "enrichers", "reviewers", "tagging", "/w/default/",
		} {
			assert.NotContains(t, got.body, secret, s.pattern)
		}
	}
	assert.Equal(t, before, fx.state())
}

func TestEveryPostIsRefusedFromAnotherSiteOrSession(t *testing.T) {
	fx := newFixture(t).withWorkflows().served()
	samples, before, token := fx.samples(), fx.state(), fx.token("root", "admin")
	otherSession := fx.signIn(token)
	for _, s := range samples {
		if s.method != http.MethodPost {
			continue
		}
		admin := fx.signIn(token)
		for _, header := range []http.Header{
			{"Sec-Fetch-Site": {"cross-site"}}, {"Sec-Fetch-Site": {"same-site"}},
			{"Origin": {"https://elsewhere.example"}}, {"Origin": {"http://127.0.0.1:1"}}, {"Origin": {"null"}},
		} {
			admin.header = header
			admin.try(s, http.StatusForbidden)
		}
		if s.access == anyone {
			continue
		}
		admin.header = http.Header{}
		for _, formToken := range []string{"", otherSession.formToken} {
			admin.formToken = formToken
			admin.try(s, http.StatusForbidden)
		}
	}
	assert.Equal(t, before, fx.state())
}

func TestWithoutAuthNobodySignsInButFormsAreStillGuarded(t *testing.T) {
	fx := newFixture(t).served("--no-auth", "--role", "admin")
	u := fx.anonymous()
	assert.NotContains(t, u.read("timeline"), "Sign out")
	assert.Equal(t, "/", u.get("/signin").header.Get("Location"))
	assert.Equal(t, http.StatusForbidden,
		u.post("/w/default/dead-letters/dismiss", "command_id", fx.deadLetterID).code)
	assert.Contains(t, u.withFormToken().act("dead-letters/dismiss", "command_id", fx.deadLetterID), "No dead letters")
}
