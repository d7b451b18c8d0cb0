package httpserver

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"graphconductor/conductor"
	"graphconductor/internal/mcpserver"
)

const (
	sessionIdleTTL = time.Hour
	heartbeat      = time.Minute
	// drainBytes is how much of an oversized body is read and dropped, so that a client that is
	// still sending gets the 413 rather than a reset.
	drainBytes = 64 << 20
)

// mcpEndpoint is /mcp.
type mcpEndpoint struct {
	throttle  func(context.Context, string) error
	sessions  *sessions
	transport *server.StreamableHTTPServer
}

func newMCPEndpoint(s *Server, mcpServer *mcpserver.Server) *mcpEndpoint {
	e := &mcpEndpoint{sessions: &sessions{}, throttle: func(ctx context.Context, agent string) error {
		return s.engine.Throttle(ctx, agent, s.options.RateLimit)
	}}
	e.transport = server.NewStreamableHTTPServer(mcpServer.MCPServer,
		server.WithSessionIdManagerResolver(e.sessions), server.WithSessionIdleTTL(sessionIdleTTL), server.WithHeartbeatInterval(heartbeat),
		server.WithMaxRequestBodyBytes(mcpserver.MaxMessageBytes), server.WithStreamableHTTPLogger(s.log),
		server.WithDisableLocalhostProtection(true)) // checkOrigin covers the Host header
	return e
}

// close ends the open streams.
func (e *mcpEndpoint) close(ctx context.Context) error { return e.transport.Shutdown(ctx) }

func (e *mcpEndpoint) serve(w *guardedWriter, r *http.Request, who conductor.Identity, unidentified error) {
	body, ok := readBody(w, r)
	if !ok {
		return
	}
	call := mcpserver.NewCall(who, body)
	w.waits = call.Waits()
	refused, code := unidentified, http.StatusServiceUnavailable
	if refused == nil {
		refused, code = e.throttle(r.Context(), who.Agent), http.StatusTooManyRequests
	}
	if refusal, _ := errors.AsType[*conductor.Error](refused); refusal != nil && call.IsTool() {
		call.Refusal = refusal // as a tool result, the model sees it
	} else if refusal != nil {
		w.Header().Set("Retry-After", "1")
		writeJSON(w, code, mcpserver.ErrorResponse(call.ID, mcp.INVALID_REQUEST, refusal))
		return
	}
	if r.Method == http.MethodPost {
		if malformed := call.Malformed(); malformed != nil {
			writeJSON(w, http.StatusBadRequest, malformed)
			return
		}
	}
	sessionID, modern := r.Header.Get(server.HeaderKeySessionID), mcp.IsModernProtocol(r.Header.Get(mcp.HeaderProtocolVersion))
	if call.Method == string(mcp.MethodNotificationCancelled) && (sessionID == "" || modern) {
		// Sessionless requests share one space of ids, so this could cancel another caller's.
		w.WriteHeader(http.StatusAccepted)
		return
	}
	// mcp-go checks the session id on POST only.
	if r.Method != http.MethodPost && !modern && !e.checkSession(w, r, sessionID) {
		return
	}
	r = r.WithContext(call.Into(r.Context()))
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(call.Message)), int64(len(call.Message))
	e.transport.ServeHTTP(w, r)
}

func (e *mcpEndpoint) checkSession(w http.ResponseWriter, r *http.Request, id string) bool {
	const hint = "This is an MCP endpoint: connect an MCP client, which starts with a POST."
	if id == "" {
		w.Header().Set("Allow", http.MethodPost)
		writeJSON(w, http.StatusMethodNotAllowed, refusal(conductor.ValidationError, "without a session id, only POST is served", hint))
		return false
	}
	ended, err := e.sessions.ResolveSessionIdManager(r).Validate(id)
	if ended || err != nil {
		writeJSON(w, http.StatusNotFound, refusal(conductor.NotFound, "the session is unknown or has ended", "Initialize a new one."))
	}
	return !ended && err == nil
}

func readBody(w http.ResponseWriter, r *http.Request) ([]byte, bool) {
	var body bytes.Buffer
	var err error
	if r.ContentLength <= mcpserver.MaxMessageBytes {
		body.Grow(int(min(max(r.ContentLength, 0), 1<<20)) + bytes.MinRead)
		_, err = body.ReadFrom(io.LimitReader(r.Body, mcpserver.MaxMessageBytes+1))
	}
	switch {
	case err != nil:
		writeJSON(w, http.StatusBadRequest, refusal(conductor.ValidationError, "the request's body did not arrive whole", "Send it again."))
	case r.ContentLength > mcpserver.MaxMessageBytes || body.Len() > mcpserver.MaxMessageBytes:
		if r.ContentLength <= drainBytes && r.Header.Get("Expect") == "" {
			_, _ = io.CopyN(io.Discard, r.Body, drainBytes) // the refusal goes out either way
		}
		writeJSON(w, http.StatusRequestEntityTooLarge, mcpserver.ErrorResponse("", mcp.INVALID_REQUEST, mcpserver.TooLarge()))
	default:
		// The deadline was for the body; left in place it would end streams and waiting calls.
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
		return body.Bytes(), true
	}
	return nil, false
}
