// Package rest serves the tools over plain HTTP. A route only says where a tool's arguments come
// from; the tool does the rest, so both have the same checks and replies.
package rest

import (
	"net/http"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
	"graphconductor/tools"
)

// route calls one tool.
type route struct {
	method, path, tool string
	// name is the route's operationId. Client generators fold case and underscores, so it must differ from each tool's by more.
	name string
	// takesList reads a body that is an array as the operations of one batch.
	takesList bool
}

var named = []route{
	{method: http.MethodPost, path: "/api/graph-conductor-command", tool: "submit_command", name: "sendCommand", takesList: true},
	{method: http.MethodGet, path: "/api/graph-conductor-command/{id}", tool: "get_command", name: "getCommandById"},
	{method: http.MethodGet, path: "/api/graph-conductor-command-event", tool: "read_timeline", name: "listEvents"},
	{method: http.MethodGet, path: "/api/graph-conductor-timeline", tool: "read_timeline", name: "getTimeline"},
	{method: http.MethodPost, path: "/api/graph-conductor-command-revert-event/{event_id}", tool: "revert_event", name: "revertEventById"},
	{method: http.MethodPost, path: "/api/graph-conductor-command-revert/{correlation_id}", tool: "revert_run", name: "revertRunById"},
	{method: http.MethodGet, path: "/api/graph-conductor-dead-letter-queue", tool: "dlq_list", name: "listDeadLetters"},
	{method: http.MethodPost, path: "/api/graph-conductor-dead-letter-queue-retry", tool: "dlq_retry", name: "retryDeadLetter"},
	{method: http.MethodGet, path: "/api/workspace/{workspace_id}/conductor/dlq", tool: "dlq_list", name: "listWorkspaceDeadLetters"},
	{method: http.MethodPost, path: "/api/workspace/{workspace_id}/conductor/dlq/{id}/retry", tool: "dlq_retry", name: "retryWorkspaceDeadLetter"},
	{method: http.MethodDelete, path: "/api/workspace/{workspace_id}/conductor/dlq/{id}", tool: "dlq_dismiss", name: "dismissWorkspaceDeadLetter"},
}

// pathArguments gives the argument that each variable of a path fills.
var pathArguments = map[string]string{"id": "command_id", "event_id": "event_id", "correlation_id": "correlation_id", "workspace_id": "workspace"}

// endpoint is a route with its tool.
type endpoint struct {
	route
	catalog     *tools.Catalog
	description tools.Description
}

// API is the REST routes of one server.
type API struct{ endpoints []endpoint }

// New has a route for each served tool. The named routes are there whichever toolsets are served.
func New(engine *conductor.Engine, served *tools.Catalog) (*API, error) {
	graph, err := tools.New(engine, "graph")
	if err != nil {
		return nil, err
	}
	api, graphTools := &API{}, graph.Describe()
	for _, r := range named {
		at := slices.IndexFunc(graphTools, func(d tools.Description) bool { return d.Name == r.tool })
		api.endpoints = append(api.endpoints, endpoint{r, graph, graphTools[at]})
	}
	for _, d := range served.Describe() {
		r := route{method: http.MethodPost, path: "/api/" + d.Toolset + "/" + d.Name, tool: d.Name, name: d.Name}
		api.endpoints = append(api.endpoints, endpoint{r, served, d})
	}
	return api, nil
}

// Routes returns the handlers.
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
		web.Refuse(w, err)
		return
	}
	reply := e.catalog.Call(r.Context(), caller.Identity, e.tool, arguments)
	if caller.Revoked() { // a call that waited tells of what happened since
		return
	}
	if reply.IsError() {
		web.JSON(w, web.Code(reply.Status), reply.Refusal())
		return
	}
	web.JSON(w, web.Code(reply.Status), reply.JSON)
}
