package console

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// startUI starts the real ui command, and returns its one-time link.
func (fx *fixture) startUI() *url.URL {
	process, stdout := fx.binary().Start("ui", "--no-browser", "--agent", "operator")
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(fx.t, err, process.Log())
	link, err := url.Parse(strings.TrimSpace(line))
	require.NoError(fx.t, err)
	fx.base = "http://" + link.Host
	return link
}

// serveInProcess serves a console from the test's process, with options that the binary may have no flag for.
func (fx *fixture) serveInProcess(options Options) *Console {
	c := New(fx.engine, options)
	server := httptest.NewServer(c)
	fx.t.Cleanup(server.Close)
	fx.t.Cleanup(c.Close)
	fx.base = server.URL
	return c
}

func TestALinkWorksOnce(t *testing.T) {
	fx := newFixture(t)
	link := fx.startUI().RequestURI()
	assert.Empty(t, fx.anonymous().send(http.MethodHead, link).header.Get("Set-Cookie"))

	first := fx.anonymous()
	assert.Equal(t, "/", first.get(link).header.Get("Location"))
	assert.Contains(t, first.read("timeline"), "operator admin")
	assert.Equal(t, "/", first.get(link).header.Get("Location"), "someone signed in just goes on")

	second := fx.anonymous()
	assert.Contains(t, second.get(second.get(link).header.Get("Location")).text(), "already used")
	assert.Equal(t, http.StatusUnauthorized, second.get("/w/default/timeline").code)
}

func TestTheCookieHoldsNoTokenAndSigningOutEndsIt(t *testing.T) {
	fx := newFixture(t).served()
	token, u := fx.token("root", "admin"), fx.anonymous()
	cookie, err := http.ParseSetCookie(u.post("/signin", "token", " "+token+"\n").header.Get("Set-Cookie"))
	require.NoError(t, err)
	assert.NotContains(t, cookie.Value, token)
	assert.True(t, cookie.HttpOnly)
	assert.Equal(t, http.SameSiteLaxMode, cookie.SameSite)

	copied := fx.anonymous()
	copied.header.Set("Cookie", cookie.Name+"="+cookie.Value)
	assert.NotContains(t, copied.read("timeline"), token)
	assert.Equal(t, http.StatusSeeOther, u.withFormToken().post("/signout").code)
	assert.Equal(t, http.StatusUnauthorized, copied.get("/").code)
}

func TestTwoConsolesOnOneHostKeepTheirSessions(t *testing.T) {
	fx := newFixture(t)
	token, u := fx.token("root", "admin"), fx.anonymous()
	var bases []string
	for range 2 {
		fx.serveInProcess(Options{})
		u.post("/signin", "token", token)
		bases = append(bases, fx.base)
	}
	for _, fx.base = range bases {
		assert.Contains(t, u.read("timeline"), "crawl-1")
	}
}

func TestASecureCookieIsForThisHostOverHTTPSOnly(t *testing.T) {
	fx := newFixture(t)
	link := fx.serveInProcess(Options{Secure: true}).SignInLink(fx.identity("root", "admin"))
	assert.Regexp(t, `^__Host-.*; Secure`, fx.anonymous().get(link).header.Get("Set-Cookie"))
}

func TestSigningInLeadsOnlyToOwnPages(t *testing.T) {
	fx := newFixture(t).served()
	token, wanted := fx.token("root", "admin"), "/w/default/run?id=crawl-1"
	assert.Contains(t, fx.anonymous().get(wanted).attributes("input", "value"), wanted)
	assert.Equal(t, wanted, fx.anonymous().post("/signin", "token", token, "next", wanted).header.Get("Location"))
	for _, next := range []string{
		"https://a.example", "//a.example", `/\a.example`, `/w/../\a.example`, "/w/a/b\r\nX: y", "javascript:1",
	} {
		assert.Equal(t, "/", fx.anonymous().post("/signin", "token", token, "next", next).header.Get("Location"), next)
	}
	assert.Equal(t, http.StatusRequestEntityTooLarge,
		fx.anonymous().post("/signin", "token", strings.Repeat("x", maxFormBytes)).code)
}

func TestAStoreThatCannotBeAskedEndsNoSession(t *testing.T) {
	fx := newFixture(t)
	var isDown atomic.Bool
	fx.serveInProcess(Options{Identify: func(ctx context.Context, token string) (conductor.Identity, error) {
		if isDown.Load() {
			return conductor.Identity{}, conductor.Refuse(conductor.Unavailable, "Try again.", "the store is down")
		}
		return fx.engine.Authenticate(ctx, token)
	}})
	u := fx.signIn(fx.token("root", "admin"))
	isDown.Store(true)
	got := u.get("/w/default/timeline")
	assert.Equal(t, http.StatusServiceUnavailable, got.code)
	assert.Contains(t, got.text(), "the store is down. Try again.")
	isDown.Store(false)
	assert.Contains(t, u.read("timeline"), "crawl-1")
}

func TestAStreamEndsWithItsSessionOrTheConsole(t *testing.T) {
	fx := newFixture(t)
	c := fx.serveInProcess(Options{})
	const ended = "event: ended\ndata: signed out\n\n"
	for i, way := range []struct {
		end  func(u *testUser, agent string)
		last string
	}{
		{func(_ *testUser, agent string) { require.NoError(t, fx.engine.RevokeAgent(t.Context(), agent)) }, ended},
		{func(u *testUser, _ string) { u.post("/signout") }, ended},
		{func(*testUser, string) { c.Close() }, ""},
	} {
		agent := fmt.Sprint("watcher-", i)
		u := fx.signIn(fx.token(agent, "readonly"))
		response := u.open(http.MethodGet, "/w/default/live", nil)
		_, err := io.CopyN(io.Discard, response.Body, int64(len("retry: 2000\n\ndata: changed\n\n")))
		require.NoError(t, err)
		way.end(u, agent)
		rest, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		assert.Equal(t, way.last, strings.ReplaceAll(string(rest), "data: changed\n\n", ""))
		response.Body.Close()
	}
}

func TestCredentialsExpireAndOneAgentCannotCrowdOutAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := newCredentialStore(time.Hour, 4)
		quiet := store.issue(credential{who: conductor.Identity{Agent: "quiet"}})
		var latest string
		for range 20 {
			time.Sleep(time.Second)
			latest = store.issue(credential{who: conductor.Identity{Agent: "greedy"}})
		}
		isValid := func(secret string) bool {
			_, found := store.find(secret)
			return found
		}
		assert.Len(t, store.byHash, 4)
		assert.True(t, isValid(quiet) && isValid(latest))
		time.Sleep(time.Hour)
		assert.False(t, isValid(quiet) || isValid(latest))
	})
}
