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
	// recheckInterval is how often the token of a long request is checked again.
	recheckInterval = time.Second
	// maxCheckAge is how old the last check may be when a response is written. A stream or a call that waits is
	// checked before every write, since it may show changes that were made after the token was revoked.
	maxCheckAge       = 100 * time.Millisecond
	keepAliveInterval = 20 * time.Second
)

// guardedWriter wraps the writer of one response. It gives each write a deadline, keeps an event stream alive through
// proxies, and sends nothing more once the caller's token is revoked.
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

func newGuardedWriter(w http.ResponseWriter, cancel func(), isRevoked func() bool) *guardedWriter {
	g := &guardedWriter{ResponseWriter: w, cancel: cancel, isRevoked: isRevoked, checkedAt: time.Now()}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.timer = time.AfterFunc(recheckInterval, g.tick)
	return g
}

func (g *guardedWriter) Unwrap() http.ResponseWriter { return g.ResponseWriter }

// allowed reports whether the token is still valid, and checks it again if that is due. It cancels the request when
// it finds the token revoked. The caller must hold g.mu.
func (g *guardedWriter) allowed() bool {
	if g.revoked {
		return false
	}
	if g.waits || g.streaming || time.Since(g.checkedAt) > maxCheckAge {
		g.revoked, g.checkedAt = g.isRevoked(), time.Now()
	}
	if g.revoked {
		g.cancel()
	}
	return !g.revoked
}

// checkRevoked checks the token now, however recent the last check is.
func (g *guardedWriter) checkRevoked() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.checkedAt = time.Time{}
	return !g.allowed()
}

// begin prepares a write and reports whether it may go ahead. The first call sends the header with the given code.
// The caller must hold g.mu.
func (g *guardedWriter) begin(code int) bool {
	if !g.allowed() {
		return false
	}
	g.wroteAt = time.Now()
	// This fails only on a closed connection.
	_ = http.NewResponseController(g.ResponseWriter).SetWriteDeadline(g.wroteAt.Add(writeTimeout))
	if !g.started {
		g.streaming = strings.HasPrefix(g.Header().Get("Content-Type"), "text/event-stream")
		if g.streaming {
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
		return len(data), nil // the request is already cancelled, and mcp-go would log an error as a server fault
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

// flush sends what is buffered, and cancels the request if the client has stopped reading.
func (g *guardedWriter) flush() {
	if http.NewResponseController(g.ResponseWriter).Flush() != nil {
		g.cancel()
	}
}

// tick runs every recheckInterval. It checks the token, and writes a comment to an idle event stream.
func (g *guardedWriter) tick() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.isFinished || !g.allowed() {
		return
	}
	if g.streaming && time.Since(g.wroteAt) > keepAliveInterval && g.begin(http.StatusOK) {
		_, _ = io.WriteString(g.ResponseWriter, ": keep-alive\n\n") // if this fails, so does flush
		g.flush()
	}
	g.timer.Reset(recheckInterval)
}

// finish stops the timer, and sends an error response if the handler has sent nothing.
func (g *guardedWriter) finish(challenge func(error)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isFinished = true
	g.timer.Stop()
	switch {
	case g.started:
	case g.revoked:
		challenge(conductor.Refuse(conductor.PermissionDenied,
			"Get a new one.", "the token was revoked or has expired"))
	default:
		// mcp-go writes nothing for a request that the shutdown cancelled, which would be an empty 200.
		const hint = "The outcome of a write is unknown. " +
			"Resend it with the same idempotency_key, which cannot apply twice."
		web.WriteRefusal(g.ResponseWriter,
			conductor.Refuse(conductor.Unavailable, hint, "the server stopped before the call finished"))
	}
}
