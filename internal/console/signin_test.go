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

// ui starts the real ui command, and returns its one-time link.
func (w *world) ui() *url.URL {
	process, stdout := w.store.Start("ui", "--no-browser", "--agent", "operator")
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(w.t, err, process.Log())
	link, err := url.Parse(strings.TrimSpace(line))
	require.NoError(w.t, err)
	w.base = "http://" + link.Host
	return link
}

// embedded serves a console from this process, for what the binary has no flag for.
func (w *world) embedded(options Options) *Console {
	c := New(w.engine, options)
	server := httptest.NewServer(c)
	w.t.Cleanup(server.Close)
	w.t.Cleanup(c.Close)
	w.base = server.URL
	return c
}

func TestALinkWorksOnce(t *testing.T) {
	w := newWorld(t)
	link := w.ui().RequestURI()
	assert.Empty(t, w.stranger().send(http.MethodHead, link).header.Get("Set-Cookie"))

	first := w.stranger()
	assert.Equal(t, "/", first.get(link).header.Get("Location"))
	assert.Contains(t, first.read("timeline"), "operator admin")
	assert.Equal(t, "/", first.get(link).header.Get("Location"), "someone signed in just goes on")

	second := w.stranger()
	assert.Contains(t, second.get(second.get(link).header.Get("Location")).text(), "already used")
	assert.Equal(t, http.StatusUnauthorized, second.get("/w/default/timeline").code)
}

func TestTheCookieHoldsNoTokenAndSigningOutEndsIt(t *testing.T) {
	w := newWorld(t).served()
	token, p := w.token("root", "admin"), w.stranger()
	cookie, err := http.ParseSetCookie(p.post("/signin", "token", " "+token+"\n").header.Get("Set-Cookie"))
	require.NoError(t, err)
	assert.NotContains(t, cookie.Value, token)
	assert.True(t, cookie.HttpOnly)
	assert.Equal(t, http.SameSiteLaxMode, cookie.SameSite)

	copied := w.stranger()
	copied.header.Set("Cookie", cookie.Name+"="+cookie.Value)
	assert.NotContains(t, copied.read("timeline"), token)
	assert.Equal(t, http.StatusSeeOther, p.withFormToken().post("/signout").code)
	assert.Equal(t, http.StatusUnauthorized, copied.get("/").code)
}

func TestTwoConsolesOnOneHostKeepTheirSessions(t *testing.T) {
	w := newWorld(t)
	token, p := w.token("root", "admin"), w.stranger()
	var bases []string
	for range 2 {
		w.embedded(Options{})
		p.post("/signin", "token", token)
		bases = append(bases, w.base)
	}
	for _, w.base = range bases {
		assert.Contains(t, p.read("timeline"), "crawl-1")
	}
}

func TestASecureCookieIsForThisHostOverHTTPSOnly(t *testing.T) {
	w := newWorld(t)
	link := w.embedded(Options{Secure: true}).SignInLink(w.identity("root", "admin"))
	assert.Regexp(t, `^__Host-.*; Secure`, w.stranger().get(link).header.Get("Set-Cookie"))
}

func TestSigningInLeadsOnlyToOwnPages(t *testing.T) {
	w := newWorld(t).served()
	token, wanted := w.token("root", "admin"), "/w/default/run?id=crawl-1"
	assert.Contains(t, w.stranger().get(wanted).attributes("input", "value"), wanted)
	assert.Equal(t, wanted, w.stranger().post("/signin", "token", token, "next", wanted).header.Get("Location"))
	for _, next := range []string{"https://a.example", "//a.example", `/\a.example`, `/w/../\a.example`, "/w/a/b\r\nX: y", "javascript:1"} {
		assert.Equal(t, "/", w.stranger().post("/signin", "token", token, "next", next).header.Get("Location"), next)
	}
	assert.Equal(t, http.StatusRequestEntityTooLarge, w.stranger().post("/signin", "token", strings.Repeat("x", mostFormBytes)).code)
}

func TestAStoreThatCannotBeAskedEndsNoSession(t *testing.T) {
	w := newWorld(t)
	var isDown atomic.Bool
	w.embedded(Options{Identify: func(ctx context.Context, token string) (conductor.Identity, error) {
		if isDown.Load() {
			return conductor.Identity{}, refuse(conductor.Unavailable, "the store is down", "Try again.")
		}
		return w.engine.Authenticate(ctx, token)
	}})
	p := w.signIn(w.token("root", "admin"))
	isDown.Store(true)
	got := p.get("/w/default/timeline")
	assert.Equal(t, http.StatusServiceUnavailable, got.code)
	assert.Contains(t, got.text(), "the store is down. Try again.")
	isDown.Store(false)
	assert.Contains(t, p.read("timeline"), "crawl-1")
}

func TestAStreamEndsWithItsSessionOrTheConsole(t *testing.T) {
	w := newWorld(t)
	c := w.embedded(Options{})
	const ended = "event: ended\ndata: signed out\n\n"
	for i, way := range []struct {
		end  func(p *person, agent string)
		last string
	}{
		{func(_ *person, agent string) { require.NoError(t, w.engine.RevokeAgent(t.Context(), agent)) }, ended},
		{func(p *person, _ string) { p.post("/signout") }, ended},
		{func(*person, string) { c.Close() }, ""},
	} {
		agent := fmt.Sprint("watcher-", i)
		p := w.signIn(w.token(agent, "readonly"))
		response := p.open(http.MethodGet, "/w/default/live", nil)
		_, err := io.CopyN(io.Discard, response.Body, int64(len("retry: 2000\n\ndata: changed\n\n")))
		require.NoError(t, err)
		way.end(p, agent)
		rest, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		assert.Equal(t, way.last, strings.ReplaceAll(string(rest), "data: changed\n\n", ""))
		response.Body.Close()
	}
}

func TestPassesExpireAndOneAgentCannotCrowdOutAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		held := newPasses(time.Hour, 4)
		quiet := held.issue(pass{who: conductor.Identity{Agent: "quiet"}})
		var latest string
		for range 20 {
			time.Sleep(time.Second)
			latest = held.issue(pass{who: conductor.Identity{Agent: "greedy"}})
		}
		isHeld := func(secret string) bool {
			_, found := held.find(secret)
			return found
		}
		assert.Len(t, held.held, 4)
		assert.True(t, isHeld(quiet) && isHeld(latest))
		time.Sleep(time.Hour)
		assert.False(t, isHeld(quiet) || isHeld(latest))
	})
}
