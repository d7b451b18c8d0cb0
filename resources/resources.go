// Package resources serves the graph as MCP resources, with subscriptions, completions and prompts. A resource is
// read as two contents: Markdown for people and models, and the JSON that the matching tool would return.
//
// To add them to an mcp-go server, call [New], create the server with [Resources.Options] and a set of hooks, and
// pass the server and those hooks to [Resources.Register].
package resources

import (
	"cmp"
	"context"
	"log/slog"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

const (
	markdownType = "text/markdown"
	jsonType     = "application/json"
)

// Resources adds resources, subscriptions, completions and prompts to one MCP server.
type Resources struct {
	engine   *conductor.Engine
	identify func(context.Context) conductor.Identity
	log      *slog.Logger
	hub      *hub

	// AddRuns and AddWorkflows extend kinds and guides. Each layer is nil unless its method was called.
	kinds     []*kind
	guides    []guide
	runs      *runs.Runs
	workflows *workflows.Workflows
}

// New returns the resources of an engine. identify is called with the context of each request, and returns the
// identity of its sender. If log is nil, the default logger is used. Call [Resources.Close] when the server stops.
func New(engine *conductor.Engine, identify func(context.Context) conductor.Identity, log *slog.Logger) *Resources {
	r := &Resources{engine: engine, identify: identify, log: cmp.Or(log, slog.Default())}
	r.hub, r.kinds = newHub(r.readDigest), r.graphKinds()
	r.guides = []guide{
		{"SKILL.md", "How to work on the graph alongside other agents. Read it before your first write."},
	}
	return r
}

// Options returns the options that must be passed to [server.NewMCPServer]. Subscriptions rely on the meta propagator
// that they set, so do not set another.
func (r *Resources) Options() []server.ServerOption {
	return []server.ServerOption{
		server.WithResourceCapabilities(true, true),
		server.WithResourceRecovery(),
		server.WithPromptCapabilities(false),
		server.WithCompletions(),
		server.WithResourceCompletionProvider(completer{r}),
		server.WithPromptCompletionProvider(completer{r}),
		server.WithMetaPropagator(ackPropagator{}),
	}
}

// Register adds the resources, templates, prompts and subscriptions to s. The server must have been created with
// [Resources.Options] and with server.WithHooks(hooks).
func (r *Resources) Register(s *server.MCPServer, hooks *server.Hooks) {
	s.AddResource(mcp.NewResource(workspacesURI, "workspaces", mcp.WithMIMEType(markdownType),
		mcp.WithResourceDescription("The workspaces that you hold, with their sizes.")), r.read)
	for _, g := range r.guides {
		s.AddResource(g.resource(), g.read)
	}
	for _, k := range r.kinds {
		s.AddResourceTemplate(mcp.NewResourceTemplate(k.template(), k.name,
			mcp.WithTemplateDescription(k.description), mcp.WithTemplateMIMEType(markdownType)), r.read)
	}
	for _, p := range prompts {
		s.AddPrompt(p.Prompt, r.promptHandler(p))
	}
	hooks.AddBeforeReadResource(routeRead)
	hooks.AddAfterListResources(r.extendList)
	r.addSubscriptionHooks(hooks)
}

// Close ends all subscriptions and waits for their goroutines.
func (r *Resources) Close() { r.hub.close() }

// routeRead makes mcp-go pass every conductor:// URI to read, by replacing it with a URI that is registered and
// moving the real one into an argument. mcp-go's own template matching refuses unescaped ids and reordered
// parameters.
func routeRead(_ context.Context, _ any, request *mcp.ReadResourceRequest) {
	if uri := request.Params.URI; strings.HasPrefix(uri, scheme) {
		request.Params.URI, request.Params.Arguments = workspacesURI, map[string]any{"uri": uri}
	}
}

func (r *Resources) read(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	uri, _ := request.Params.Arguments["uri"].(string)
	at, err := r.parseAddress(uri)
	if err != nil {
		return nil, readError(ctx, uri, err)
	}
	who := r.identify(ctx)
	shown, err := r.view(ctx, who, at)
	// A caller without access must not be able to cause notifications for the workspace's subscribers.
	if conductor.StatusOf(err) != conductor.PermissionDenied {
		r.hub.recordRead(newTopic(who, at), func() (digest, bool) { return digestOf(shown, err) })
	}
	if err != nil {
		return nil, readError(ctx, uri, err)
	}
	var text document
	shown.write(&text)
	return contents(uri, text.String(), shown.reply), nil
}

// isTransient reports whether an error is a failure of the server, which says nothing about the resource.
func isTransient(err error) bool {
	status := conductor.StatusOf(err)
	return status == conductor.Unavailable || status == conductor.Internal
}

// protocolError is the data of a JSON-RPC error: a refusal, and the URI that it is about.
type protocolError struct {
	*conductor.Error
	URI string `json:"uri,omitempty"`
}

// codedError lets a handler choose the code of its JSON-RPC error.
type codedError mcp.JSONRPCErrorDetails

func (e codedError) Error() string { return e.Message }
func (e codedError) JSONRPCError() mcp.JSONRPCError {
	return mcp.JSONRPCError{Error: mcp.JSONRPCErrorDetails(e)}
}

// explain returns a refusal's status, message and hint as one text.
func explain(err error) string {
	refusal := conductor.RefusalOf(err)
	return refusal.Error() + ". " + refusal.Hint
}

func (e protocolError) withCode(code int) error {
	return server.NewHandlerError(codedError{Code: code, Message: explain(e.Error), Data: e})
}

// readError turns a failed read into a JSON-RPC error. Only the older MCP revisions have a code for "not found".
func readError(ctx context.Context, uri string, err error) error {
	failure := protocolError{conductor.RefusalOf(err), uri}
	switch {
	case isTransient(err):
		return failure.withCode(mcp.INTERNAL_ERROR)
	case failure.Status == conductor.NotFound && !server.IsModernRequest(ctx):
		return failure.withCode(mcp.RESOURCE_NOT_FOUND)
	}
	return failure.withCode(mcp.INVALID_PARAMS)
}
