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
	sessionIdleTTL    = time.Hour
	heartbeatInterval = time.Minute
)

// mcpEndpoint serves MCP over HTTP at /mcp.
type mcpEndpoint struct {
	throttle  func(context.Context, string) error
	server    *mcpserver.Server
	sessions  *sessions
	transport *server.StreamableHTTPServer
}

func newMCPEndpoint(s *Server, mcpServer *mcpserver.Server) *mcpEndpoint {
	throttle := func(ctx context.Context, agent string) error {
		return s.engine.Throttle(ctx, agent, s.options.RateLimit)
	}
	e := &mcpEndpoint{server: mcpServer, sessions: &sessions{}, throttle: throttle}
	e.transport = server.NewStreamableHTTPServer(mcpServer.MCPServer,
		server.WithSessionIdManagerResolver(e.sessions),
		server.WithSessionIdleTTL(sessionIdleTTL),
		server.WithHeartbeatInterval(heartbeatInterval),
		server.WithMaxRequestBodyBytes(web.MaxMessageBytes),
		server.WithStreamableHTTPLogger(s.log),
		server.WithDisableLocalhostProtection(true)) // checkOrigin covers the Host header
	return e
}

// close ends the open streams.
func (e *mcpEndpoint) close(ctx context.Context) error { return e.transport.Shutdown(ctx) }

// serve checks one request and passes it to mcp-go. identifyErr is set if the token could not be checked.
func (e *mcpEndpoint) serve(w *guardedWriter, r *http.Request, who conductor.Identity, identifyErr error) {
	body, err := web.ReadBody(w, r)
	if conductor.StatusOf(err) == conductor.LimitExceeded {
		web.JSON(w, http.StatusRequestEntityTooLarge, mcpserver.ErrorResponse("", mcp.INVALID_REQUEST, web.TooLarge()))
		return
	}
	if err != nil {
		web.WriteRefusal(w, err)
		return
	}
	// Session ids are bound to the Authorization header. An OIDC token is renewed often, so its identity takes its
	// place there, and the session survives a renewal.
	credential := web.Token(r)
	if oidc.IsJWT(credential) {
		credential = jsonx.Encode(who)
	}
	r.Header.Set("Authorization", credential)
	call := mcpserver.NewCall(who, body)
	w.waits = call.Waits()
	refused, code := identifyErr, http.StatusServiceUnavailable
	if refused == nil {
		refused, code = e.throttle(r.Context(), who.Agent), http.StatusTooManyRequests
	}
	if refusal, ok := errors.AsType[*conductor.Error](refused); ok {
		if !call.IsTool() {
			web.JSON(w, code, mcpserver.ErrorResponse(call.ID, mcp.INVALID_REQUEST, refusal))
			return
		}
		call.Refusal = refusal // it is sent as a tool result, so that the model sees it
	}
	if r.Method == http.MethodPost {
		if malformed := call.Malformed(); malformed != nil {
			web.JSON(w, http.StatusBadRequest, malformed)
			return
		}
	}
	sessionID := r.Header.Get(server.HeaderKeySessionID)
	modern := mcp.IsModernProtocol(r.Header.Get(mcp.HeaderProtocolVersion))
	if call.Method == string(mcp.MethodNotificationCancelled) && (sessionID == "" || modern) {
		// All requests without a session share one id space, so this could cancel another caller's request.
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

// checkSession reports whether id names a live session of this caller. If not, it sends the error response.
func (e *mcpEndpoint) checkSession(w http.ResponseWriter, r *http.Request, id string) bool {
	const hint = "This is an MCP endpoint: connect an MCP client, which starts with a POST."
	if id == "" {
		w.Header().Set("Allow", http.MethodPost)
		web.JSON(w, http.StatusMethodNotAllowed,
			conductor.Refuse(conductor.ValidationError, hint, "without a session id, only POST is served"))
		return false
	}
	ended, err := e.sessions.ResolveSessionIdManager(r).Validate(id)
	if ended || err != nil {
		web.WriteRefusal(w,
			conductor.Refuse(conductor.NotFound, "Initialize a new one.", "the session is unknown or has ended"))
		return false
	}
	return true
}
