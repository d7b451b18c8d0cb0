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
		byPath[route.Path][route.Method] = s.admit(route)
	}
	document := api.Document()
	checked.Handle("/api/openapi.json", get(func(w http.ResponseWriter, _ *http.Request) { web.JSON(w, http.StatusOK, document) }))
	for _, prefix := range []string{"/api/", "/mcp/", "/sse", "/.well-known/"} {
		checked.HandleFunc(prefix, notServed)
	}
	checked.Handle("/", s.console)

	// These tell nothing of the graph, and probes and OAuth clients come under any name or origin.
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

// methods serves one path, and answers a wrong method in JSON.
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
	web.JSON(w, http.StatusMethodNotAllowed, web.Refusal(conductor.ValidationError, "this method is not served here",
		"Use "+strings.Join(w.Header().Values("Allow"), " or ")+"."))
}

func notServed(w http.ResponseWriter, _ *http.Request) {
	web.Refuse(w, web.Refusal(conductor.NotFound, "nothing is served here",
		"MCP is at /mcp, and /api/openapi.json lists the other routes. A tool's route is there only if --toolsets names its toolset."))
}

// serveReadiness leaves out Redis and Neo4j, without which every promise still holds.
func (s *Server) serveReadiness(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	if s.engine.Ping(ctx) != nil {
		web.Refuse(w, web.Refusal(conductor.Unavailable, "the store does not answer", "graph-conductor doctor says why."))
		return
	}
	web.JSON(w, http.StatusOK, map[string]string{"status": "ok"})
}

// serveMetadata tells MCP clients where to get a token (RFC 9728).
func (s *Server) serveMetadata(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Allow-Headers", "*")
	web.JSON(w, http.StatusOK, map[string]any{
		"resource": s.origin + "/mcp", "resource_name": "Graph Conductor",
		"authorization_servers": []string{s.options.OIDC.Issuer}, "bearer_methods_supported": []string{"header"},
	})
}
