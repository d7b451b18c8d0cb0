// Package rest serves the tools over plain HTTP, and describes them in OpenAPI. A route only says where a tool's
// arguments come from, so REST has the same checks and replies as MCP.
package rest

import (
	"encoding/json"
	"net/http"
	"sync"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
	"graphconductor/tools"
)

// route maps an HTTP method and path to a tool.
type route struct {
	method, path, tool string
	// name is the route's operationId. It must differ from every tool's name by more than letter case and
	// underscores, because client generators ignore those.
	name string
	// takesList is set if the body may be an array, which is read as the operations of one batch.
	takesList bool
}

// namedRoutes are the routes with paths of their own. They all call tools of the graph toolset.
var namedRoutes = []route{
	{method: http.MethodPost, path: "/api/graph-conductor-command",
		tool: "submit_command", name: "sendCommand", takesList: true},
	{method: http.MethodGet, path: "/api/graph-conductor-command/{id}",
		tool: "get_command", name: "getCommandById"},
	{method: http.MethodGet, path: "/api/graph-conductor-command-event",
		tool: "read_timeline", name: "listEvents"},
	{method: http.MethodGet, path: "/api/graph-conductor-timeline",
		tool: "read_timeline", name: "getTimeline"},
	{method: http.MethodPost, path: "/api/graph-conductor-command-revert-event/{event_id}",
		tool: "revert_event", name: "revertEventById"},
	{method: http.MethodPost, path: "/api/graph-conductor-command-revert/{correlation_id}",
		tool: "revert_run", name: "revertRunById"},
	{method: http.MethodGet, path: "/api/graph-conductor-dead-letter-queue",
		tool: "dlq_list", name: "listDeadLetters"},
	{method: http.MethodPost, path: "/api/graph-conductor-dead-letter-queue-retry",
		tool: "dlq_retry", name: "retryDeadLetter"},
	{method: http.MethodGet, path: "/api/workspace/{workspace_id}/conductor/dlq",
		tool: "dlq_list", name: "listWorkspaceDeadLetters"},
	{method: http.MethodPost, path: "/api/workspace/{workspace_id}/conductor/dlq/{id}/retry",
		tool: "dlq_retry", name: "retryWorkspaceDeadLetter"},
	{method: http.MethodDelete, path: "/api/workspace/{workspace_id}/conductor/dlq/{id}",
		tool: "dlq_dismiss", name: "dismissWorkspaceDeadLetter"},
}

// pathArguments maps each path variable to the tool argument that it fills.
var pathArguments = map[string]string{
	"id": "command_id", "event_id": "event_id", "correlation_id": "correlation_id", "workspace_id": "workspace",
}

// endpoint is a route together with the catalog that has its tool.
type endpoint struct {
	route
	catalog *tools.Catalog
	// descriptions returns the catalog's tools by name. Its first call builds their schemas.
	descriptions func() map[string]tools.Description
}

func (e endpoint) description() tools.Description { return e.descriptions()[e.tool] }

// API holds the REST routes of one server.
type API struct {
	endpoints []endpoint
	document  func() json.RawMessage
}

// New returns an API with the route /api/TOOLSET/TOOL for each served tool. It also has the named routes, even if
// the graph toolset is not served.
func New(engine *conductor.Engine, served *tools.Catalog) (*API, error) {
	graph, err := tools.New(engine, "graph")
	if err != nil {
		return nil, err
	}
	var toolRoutes []route
	for toolset, name := range served.Names() {
		path := "/api/" + toolset + "/" + name
		toolRoutes = append(toolRoutes, route{method: http.MethodPost, path: path, tool: name, name: name})
	}
	api := &API{}
	api.add(graph, namedRoutes)
	api.add(served, toolRoutes)
	api.document = sync.OnceValue(api.buildDocument)
	return api, nil
}

func (a *API) add(catalog *tools.Catalog, routes []route) {
	descriptions := sync.OnceValue(func() map[string]tools.Description {
		byName := map[string]tools.Description{}
		for _, d := range catalog.Describe() {
			byName[d.Name] = d
		}
		return byName
	})
	for _, r := range routes {
		a.endpoints = append(a.endpoints, endpoint{r, catalog, descriptions})
	}
}

// Routes returns a handler for each route.
func (a *API) Routes() []web.Route {
	routes := make([]web.Route, len(a.endpoints))
	for i, e := range a.endpoints {
		routes[i] = web.Route{Method: e.method, Path: e.path, Handle: e.serve}
	}
	return routes
}

func (e endpoint) serve(w http.ResponseWriter, r *http.Request, caller web.Caller) {
	arguments, err := e.arguments(w, r)
	if err != nil {
		web.WriteRefusal(w, err)
		return
	}
	reply := e.catalog.Call(r.Context(), caller.Identity, e.tool, arguments)
	// If the call waited, its reply may show changes that were made after the token was revoked.
	if caller.Revoked() {
		return
	}
	if reply.IsError() {
		web.JSON(w, web.Code(reply.Status), reply.Refusal())
		return
	}
	web.JSON(w, web.Code(reply.Status), reply.JSON)
}
