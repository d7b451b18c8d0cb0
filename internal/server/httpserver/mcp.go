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
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/mcpserver"
	"graphconductor/internal/server/oidc"
	"graphconductor/internal/server/web"
)

const (
	sessionIdleTTL = time.Hour
	heartbeat      = time.Minute
)

// mcpEndpoint is /mcp.
type mcpEndpoint struct {
	throttle  func(context.Context, string) error
	server    *mcpserver.Server
	sessions  *sessions
	transport *server.StreamableHTTPServer
}

func newMCPEndpoint(s *Server, mcpServer *mcpserver.Server) *mcpEndpoint {
	e := &mcpEndpoint{server: mcpServer, sessions: &sessions{}, throttle: func(ctx context.Context, agent string) error {
		return s.engine.Throttle(ctx, agent, s.options.RateLimit)
	}}
	e.transport = server.NewStreamableHTTPServer(mcpServer.MCPServer,
		server.WithSessionIdManagerResolver(e.sessions), server.WithSessionIdleTTL(sessionIdleTTL), server.WithHeartbeatInterval(heartbeat),
		server.WithMaxRequestBodyBytes(web.MaxMessageBytes), server.WithStreamableHTTPLogger(s.log),
		server.WithDisableLocalhostProtection(true)) // checkOrigin covers the Host header
	return e
}

// close ends the open streams.
func (e *mcpEndpoint) close(ctx context.Context) error { return e.transport.Shutdown(ctx) }

func (e *mcpEndpoint) serve(w *guardedWriter, r *http.Request, who conductor.Identity, unidentified error) {
	body, err := web.ReadBody(w, r)
	if conductor.StatusOf(err) == conductor.LimitExceeded {
		web.JSON(w, http.StatusRequestEntityTooLarge, mcpserver.ErrorResponse("", mcp.INVALID_REQUEST, web.TooLarge()))
		return
	} else if err != nil {
		web.Refuse(w, err)
		return
	}
	// Sessions are bound to this header. An issuer's token is renewed often, so what it says stands for it.
	credential := web.Token(r)
	if oidc.IsJWT(credential) {
		credential = jsonx.Encode(who)
	}
	r.Header.Set("Authorization", credential)
	call := mcpserver.NewCall(who, body)
	w.waits = call.Waits()
	refused, code := unidentified, http.StatusServiceUnavailable
	if refused == nil {
		refused, code = e.throttle(r.Context(), who.Agent), http.StatusTooManyRequests
	}
	if refusal, _ := errors.AsType[*conductor.Error](refused); refusal != nil && call.IsTool() {
		call.Refusal = refusal // as a tool result, the model sees it
	} else if refusal != nil {
		web.JSON(w, code, mcpserver.ErrorResponse(call.ID, mcp.INVALID_REQUEST, refusal))
		return
	}
	if r.Method == http.MethodPost {
		if malformed := call.Malformed(); malformed != nil {
			web.JSON(w, http.StatusBadRequest, malformed)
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
		web.JSON(w, http.StatusMethodNotAllowed, web.Refusal(conductor.ValidationError, "without a session id, only POST is served", hint))
		return false
	}
	ended, err := e.sessions.ResolveSessionIdManager(r).Validate(id)
	if ended || err != nil {
		web.JSON(w, http.StatusNotFound, web.Refusal(conductor.NotFound, "the session is unknown or has ended", "Initialize a new one."))
	}
	return !ended && err == nil
}
