package httpserver

import (
	"context"
	"net/http"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/server/calls"
	"graphconductor/internal/server/metrics"
	"graphconductor/internal/server/rest"
	"graphconductor/internal/server/stream"
	"graphconductor/internal/server/web"
)

const (
	metadataPath = "/.well-known/oauth-protected-resource"
	readyTimeout = 3 * time.Second
)

func (s *Server) routes(api *rest.API) http.Handler {
	checked := http.NewServeMux()
	checked.Handle("/mcp", s.authenticate(s.mcp.serve))
	byPath := map[string]methods{}
	routes := append(api.Routes(), stream.Route(s.engine), metrics.New(s.engine).Route())
	if s.served.Runs != nil {
		routes = append(routes, calls.Route(s.served, s.log))
	}
	for _, route := range routes {
		if byPath[route.Path] == nil {
			byPath[route.Path] = methods{}
			checked.Handle(route.Path, byPath[route.Path])
		}
		byPath[route.Path][route.Method] = s.protect(route)
	}
	checked.Handle("/api/openapi.json", get(func(w http.ResponseWriter, _ *http.Request) {
		web.JSON(w, http.StatusOK, api.Document())
	}))
	for _, prefix := range []string{"/api/", "/mcp/", "/sse", "/.well-known/"} {
		checked.HandleFunc(prefix, notServed)
	}
	checked.Handle("/", s.console)

	// These routes skip the Host and Origin checks. They reveal nothing about the graph, and health probes and OAuth
	// clients may use any host name or origin.
	open := http.NewServeMux()
	open.Handle("/healthz", get(func(w http.ResponseWriter, _ *http.Request) {
		web.JSON(w, http.StatusOK, map[string]string{"status": "ok"})
	}))
	open.Handle("/readyz", get(s.serveReadiness))
	if s.issuer != nil {
		open.HandleFunc(metadataPath, s.serveMetadata)
		open.HandleFunc(metadataPath+"/mcp", s.serveMetadata)
	}
	open.Handle("/", s.checkOrigin(checked))
	return open
}

// methods holds the handlers of one path by HTTP method. It refuses any other method with a JSON error.
type methods map[string]http.Handler

func get(handle http.HandlerFunc) methods {
	return methods{http.MethodGet: handle, http.MethodHead: handle}
}

func (m methods) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if handler := m[r.Method]; handler != nil {
		handler.ServeHTTP(w, r)
		return
	}
	for method := range m {
		w.Header().Add("Allow", method)
	}
	hint := "Use " + strings.Join(w.Header().Values("Allow"), " or ") + "."
	web.JSON(w, http.StatusMethodNotAllowed,
		conductor.Refuse(conductor.ValidationError, hint, "this method is not served here"))
}

func notServed(w http.ResponseWriter, _ *http.Request) {
	const hint = "MCP is at /mcp, and /api/openapi.json lists the other routes. " +
		"A tool's route is there only if --toolsets names its toolset."
	web.WriteRefusal(w, conductor.Refuse(conductor.NotFound, hint, "nothing is served here"))
}

// serveReadiness checks only the SQL store, because the server keeps all its guarantees without Redis and Neo4j.
func (s *Server) serveReadiness(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	if s.engine.Ping(ctx) != nil {
		web.WriteRefusal(w,
			conductor.Refuse(conductor.Unavailable, "graph-conductor doctor says why.", "the store does not answer"))
		return
	}
	web.JSON(w, http.StatusOK, map[string]string{"status": "ok"})
}

// serveMetadata tells MCP clients where to get a token (RFC 9728).
func (s *Server) serveMetadata(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Allow-Headers", "*")
	web.JSON(w, http.StatusOK, map[string]any{
		"resource": s.publicOrigin + "/mcp", "resource_name": "Graph Conductor",
		"authorization_servers": []string{s.options.OIDC.Issuer}, "bearer_methods_supported": []string{"header"},
	})
}
