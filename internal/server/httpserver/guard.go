package httpserver

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
)

const (
	// A long request's token is checked every recheckEvery, and before any write later than recheckAfter.
	// A stream's or a waiting call's is checked before every write, since it tells of what happened since.
	recheckEvery = time.Second
	recheckAfter = 100 * time.Millisecond
	keepAlive    = 20 * time.Second
)

// guardedWriter watches over one response. It gives each write a deadline, keeps an event stream
// alive through proxies, and sends nothing more once the caller's token is revoked.
type guardedWriter struct {
	http.ResponseWriter
	cancel    func()
	isRevoked func() bool
	// waits is set before the first write, for a call that waits for other callers.
	waits bool

	mu                  sync.Mutex
	timer               *time.Timer
	checkedAt, wroteAt  time.Time
	started, streaming  bool
	revoked, isFinished bool
}

func guard(w http.ResponseWriter, cancel func(), isRevoked func() bool) *guardedWriter {
	g := &guardedWriter{ResponseWriter: w, cancel: cancel, isRevoked: isRevoked, checkedAt: time.Now()}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.timer = time.AfterFunc(recheckEvery, g.tick)
	return g
}

func (g *guardedWriter) Unwrap() http.ResponseWriter { return g.ResponseWriter }

// allowed needs g.mu.
func (g *guardedWriter) allowed() bool {
	if !g.revoked && (g.waits || g.streaming || time.Since(g.checkedAt) > recheckAfter) {
		if g.revoked, g.checkedAt = g.isRevoked(), time.Now(); g.revoked {
			g.cancel()
		}
	}
	return !g.revoked
}

// checkRevoked asks afresh.
func (g *guardedWriter) checkRevoked() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.checkedAt = time.Time{}
	return !g.allowed()
}

// begin readies a write, and needs g.mu.
func (g *guardedWriter) begin(code int) bool {
	if !g.allowed() {
		return false
	}
	g.wroteAt = time.Now()
	_ = http.NewResponseController(g.ResponseWriter).SetWriteDeadline(g.wroteAt.Add(writeTimeout)) // fails only on a closed connection
	if !g.started {
		if g.streaming = strings.HasPrefix(g.Header().Get("Content-Type"), "text/event-stream"); g.streaming {
			g.Header().Set("X-Accel-Buffering", "no")
		}
		g.started = true
		g.ResponseWriter.WriteHeader(code)
	}
	return true
}

func (g *guardedWriter) WriteHeader(code int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.begin(code)
}

func (g *guardedWriter) Write(data []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.begin(http.StatusOK) {
		return len(data), nil // the request is cancelled, and mcp-go would log an error as a fault
	}
	return g.ResponseWriter.Write(data)
}

func (g *guardedWriter) Flush() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.started || g.begin(http.StatusOK) {
		g.flush()
	}
}

// flush ends the request of a client that has stopped reading.
func (g *guardedWriter) flush() {
	if http.NewResponseController(g.ResponseWriter).Flush() != nil {
		g.cancel()
	}
}

func (g *guardedWriter) tick() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.isFinished || !g.allowed() {
		return
	}
	if g.streaming && time.Since(g.wroteAt) > keepAlive && g.begin(http.StatusOK) {
		_, _ = io.WriteString(g.ResponseWriter, ": keep-alive\n\n") // flush sees a failure too
		g.flush()
	}
	g.timer.Reset(recheckEvery)
}

func (g *guardedWriter) finish(challenge func(error)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isFinished = true
	g.timer.Stop()
	switch {
	case g.started:
	case g.revoked:
		challenge(web.Refusal(conductor.PermissionDenied, "the token was revoked or has expired", "Get a new one."))
	default:
		// mcp-go writes nothing for a request that the shutdown cancelled, which would be an empty 200.
		web.JSON(g.ResponseWriter, http.StatusServiceUnavailable, web.Refusal(conductor.Unavailable, "the server stopped before the call finished",
			"The outcome of a write is unknown. Resend it with the same idempotency_key, which cannot apply twice."))
	}
}
