package tools

import (
	"context"
	"encoding/json"
	"reflect"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
)

// spec is the hand-written part of a tool's definition.
type spec struct {
	name, title, description string
	effect                   effect
	// usable reports whether the tool is listed for a role. By default a read-only tool is listed for every role, and
	// any other for the roles that may write.
	usable func(conductor.Role) bool
}

// effect holds the MCP annotations that tell a host what calling a tool can do.
type effect struct{ readOnly, destructive, idempotent bool }

var (
	readOnly              = effect{readOnly: true, idempotent: true}
	additive              = effect{}
	additiveIdempotent    = effect{idempotent: true}
	destructive           = effect{destructive: true}
	destructiveIdempotent = effect{destructive: true, idempotent: true}
)

// scope holds the argument that every tool takes.
type scope struct {
	Workspace string `json:"workspace,omitempty" jsonschema_description:"Default: your first."`
}

type tool struct {
	spec
	toolset string
	dialect dialect
	// inputSchema and outputSchema are what tools/list shows, and fullOutputSchema describes a successful reply in
	// full. They are functions because building a schema is slow and many processes never need one.
	inputSchema, outputSchema, fullOutputSchema func() json.RawMessage
	// run calls the tool. It passes a pointer to a new input to bind, which decodes the arguments into it and opens
	// the caller's session.
	run func(ctx context.Context, bind func(input any) (*conductor.Session, error)) (any, error)
}

// dialect is the way that a tool reads its arguments and formats its replies.
type dialect interface {
	decode(arguments string, input any, scope *scope) error
	reply(output any) Reply
	refusal(err error) Reply
}

// handler does a tool's work. The session comes first so that a method expression such as
// (*conductor.Session).Submit is a handler.
type handler[In, Out any] = func(*conductor.Session, context.Context, In) (*Out, error)

// define builds a tool of the standard dialect.
func define[In, Out any](s spec, call handler[In, Out]) tool {
	if s.usable == nil {
		s.usable = func(role conductor.Role) bool { return s.effect.readOnly || role.Writes() }
	}
	in, out := reflect.TypeFor[In](), reflect.TypeFor[Out]()
	return tool{
		spec:             s,
		dialect:          newStandardDialect(out),
		inputSchema:      inputSchemas.lazy(in),
		outputSchema:     outputSchemas.lazy(out),
		fullOutputSchema: fullOutputSchemas.lazy(out),
		run: func(ctx context.Context, bind func(any) (*conductor.Session, error)) (any, error) {
			var input In
			session, err := bind(&input)
			if err != nil {
				return nil, err
			}
			return call(session, ctx, input)
		},
	}
}

// on turns a method of the runs or workflows layer into a handler.
func on[Layer, In, Out any](
	layer Layer, method func(Layer, context.Context, *conductor.Session, In) (*Out, error),
) handler[In, Out] {
	return func(s *conductor.Session, ctx context.Context, input In) (*Out, error) {
		return method(layer, ctx, s, input)
	}
}

// definition returns the tool as tools/list shows it.
func (t tool) definition() mcp.Tool {
	return mcp.Tool{
		Name: t.name, Title: t.title, Description: t.description,
		RawInputSchema: t.inputSchema(), RawOutputSchema: t.outputSchema(),
		Annotations: mcp.ToolAnnotation{
			ReadOnlyHint: new(t.effect.readOnly), DestructiveHint: new(t.effect.destructive),
			IdempotentHint: new(t.effect.idempotent), OpenWorldHint: new(false),
		},
	}
}
