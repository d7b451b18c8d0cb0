// Package resources serves the graph as MCP resources, with subscriptions, completions and prompts.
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
	"graphconductor/internal/server/web"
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

	// A layer's Add method extends these, and a layer is nil without its own.
	kinds     []*kind
	guides    []guide
	runs      *runs.Runs
	workflows *workflows.Workflows
}

// New serves an engine. identify gives the caller of the request whose context it gets.
func New(engine *conductor.Engine, identify func(context.Context) conductor.Identity, log *slog.Logger) *Resources {
	r := &Resources{engine: engine, identify: identify, log: cmp.Or(log, slog.Default())}
	r.hub, r.kinds = newHub(r.fingerprint), r.graphKinds()
	r.guides = []guide{{"SKILL.md", "How to work on the graph alongside other agents. Read it before your first write."}}
	return r
}

// Options must be given to the server. They set its meta propagator, on which subscriptions rely.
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

// Register adds everything to a server that was made with Options and with these hooks.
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
	hooks.AddBeforeReadResource(route)
	hooks.AddAfterListResources(r.extendList)
	r.addSubscriptionHooks(hooks)
}

// Close ends all subscriptions and waits for their goroutines.
func (r *Resources) Close() { r.hub.close() }

// route sends every URI of the scheme to read, with the real URI as an argument. mcp-go's own
// template matching refuses unescaped ids and reordered parameters.
func route(_ context.Context, _ any, request *mcp.ReadResourceRequest) {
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
	if conductor.StatusOf(err) != conductor.PermissionDenied { // an outsider must not stir a workspace's subscribers
		r.hub.noteRead(newTopic(who, at), func() (digest, bool) { return digestOf(shown, err) })
	}
	if err != nil {
		return nil, readError(ctx, uri, err)
	}
	var text document
	shown.write(&text)
	return contents(uri, text.String(), shown.reply), nil
}

// transient reports whether an error says nothing of the resource itself.
func transient(err error) bool {
	status := conductor.StatusOf(err)
	return status == conductor.Unavailable || status == conductor.Internal
}

// protocolError is a refusal as a JSON-RPC error.
type protocolError struct {
	*conductor.Error
	URI string `json:"uri,omitempty"`
}

type codedError mcp.JSONRPCErrorDetails

func (e codedError) Error() string { return e.Message }
func (e codedError) JSONRPCError() mcp.JSONRPCError {
	return mcp.JSONRPCError{Error: mcp.JSONRPCErrorDetails(e)}
}

func explain(err error) string { return web.RefusalOf(err).Error() + ". " + web.RefusalOf(err).Hint }

func (e protocolError) withCode(code int) error {
	return server.NewHandlerError(codedError{Code: code, Message: explain(e.Error), Data: e})
}

func readError(ctx context.Context, uri string, err error) error {
	failure := protocolError{web.RefusalOf(err), uri}
	switch {
	case transient(err):
		return failure.withCode(mcp.INTERNAL_ERROR)
	case failure.Status == conductor.NotFound && !server.IsModernRequest(ctx):
		return failure.withCode(mcp.RESOURCE_NOT_FOUND)
	}
	return failure.withCode(mcp.INVALID_PARAMS)
}
