// Package tools is the registry of MCP tools. Each tool is a typed input, a typed output and one
// engine call; its schemas and its argument checks both come from those types.
package tools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

var toolsets = map[string]func() []tool{"graph": graphTools, "memory": memoryTools}

// Catalog is the tools of some toolsets, on one engine. It is safe for concurrent use.
type Catalog struct {
	engine *conductor.Engine
	tools  []tool
}

// New returns the catalog of the named toolsets.
func New(engine *conductor.Engine, names ...string) (*Catalog, error) {
	catalog := &Catalog{engine: engine}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		list, known := toolsets[name]
		if !known {
			return nil, fmt.Errorf("there is no toolset %q: use %s", name, strings.Join(slices.Sorted(maps.Keys(toolsets)), ", "))
		}
		catalog.add(name, list()...)
		if name == "graph" && engine != nil && engine.HasNeo4j() {
			catalog.add(name, cypherTool())
		}
	}
	return catalog, nil
}

func (c *Catalog) add(toolset string, tools ...tool) {
	for _, t := range tools {
		t.toolset = toolset
		c.tools = append(c.tools, t)
	}
}

// All returns every tool's definition.
func (c *Catalog) All() []mcp.Tool { return c.definitions(func(tool) bool { return true }) }

// For returns the definitions of the tools that a role can use, in a stable order.
func (c *Catalog) For(role conductor.Role) []mcp.Tool {
	return c.definitions(func(t tool) bool { return t.usable(role) })
}

func (c *Catalog) definitions(wanted func(tool) bool) []mcp.Tool {
	definitions := []mcp.Tool{}
	for _, t := range c.tools {
		if wanted(t) {
			definitions = append(definitions, t.definition)
		}
	}
	return definitions
}

// Reply is a tool's answer: one JSON object with a status. The memory tools' objects have no status,
// and their refusals have only a text.
type Reply struct {
	Status  conductor.Status
	JSON    json.RawMessage
	text    string
	refusal *conductor.Error
}

// Text is the reply for a client that does not read structured content.
func (r Reply) Text() string {
	if r.text != "" {
		return r.text
	}
	return string(r.JSON)
}

// Refusal is the error behind a reply, in any toolset, or nil.
func (r Reply) Refusal() *conductor.Error { return r.refusal }

// IsError reports whether the status is a refusal.
func (r Reply) IsError() bool {
	return r.Status != conductor.Success && r.Status != conductor.Duplicate && r.Status != conductor.Queued
}

// Call runs a tool for an identity. The engine checks its rights, so a tool that is not listed for
// a role answers PERMISSION_DENIED.
func (c *Catalog) Call(ctx context.Context, who conductor.Identity, name string, arguments json.RawMessage) Reply {
	t := c.find(name)
	if t == nil {
		return Refusal(refuse(conductor.NotFound, "name", "tools/list shows the tools.", "there is no such tool"))
	}
	output, err := t.run(ctx, func(input any) (*conductor.Session, error) {
		var scope scope
		if err := t.dialect.decode(string(arguments), input, &scope); err != nil {
			return nil, err
		}
		return c.engine.Session(who, scope.Workspace)
	})
	if err != nil {
		return t.dialect.refusal(err)
	}
	return t.dialect.reply(output)
}

func (c *Catalog) find(name string) *tool {
	if at := slices.IndexFunc(c.tools, func(t tool) bool { return t.definition.Name == name }); at >= 0 {
		return &c.tools[at]
	}
	return nil
}

// Refusal is the reply for an error, in the form that the named tool's callers expect.
func (c *Catalog) Refusal(name string, err error) Reply {
	if t := c.find(name); t != nil {
		return t.dialect.refusal(err)
	}
	return Refusal(err)
}

// dialect is how a tool reads arguments and words replies.
type dialect interface {
	decode(arguments string, input any, scope *scope) error
	reply(output any) Reply
	refusal(err error) Reply
}

type ownDialect struct{}

func (ownDialect) decode(arguments string, input any, scope *scope) error {
	return decodeArguments(arguments, input, scope)
}

func (ownDialect) refusal(err error) Reply { return Refusal(err) }

func (ownDialect) reply(output any) Reply {
	body := jsonx.Encode(output)
	if rest, hasStatus := strings.CutPrefix(body, `{"status":"`); hasStatus {
		status, _, _ := strings.Cut(rest, `"`)
		return Reply{Status: conductor.Status(status), JSON: json.RawMessage(body)}
	}
	return Reply{Status: conductor.Success, JSON: json.RawMessage(`{"status":"SUCCESS",` + body[1:])}
}

// Refusal is the reply for an error. One that is no *conductor.Error is INTERNAL and is not shown.
func Refusal(err error) Reply {
	refusal, ok := errors.AsType[*conductor.Error](err)
	if !ok {
		refusal = &conductor.Error{
			Status: conductor.Internal, Message: "the server failed",
			Hint: "Report it with the server's log, which has the cause.", Details: map[string]any{},
		}
	}
	return Reply{Status: refusal.Status, JSON: json.RawMessage(jsonx.Encode(refusal)), refusal: refusal}
}

// scope is the argument that every tool takes.
type scope struct {
	Workspace string `json:"workspace,omitempty" jsonschema_description:"Default: your first."`
}

type tool struct {
	definition mcp.Tool
	toolset    string
	output     reflect.Type
	dialect    dialect
	usable     func(conductor.Role) bool
	// run passes a pointer to its input to bind, which fills it and opens the caller's session.
	run func(ctx context.Context, bind func(input any) (*conductor.Session, error)) (any, error)
}

// spec is what a tool says of itself.
type spec struct {
	name, title, description string
	effect                   effect
	// usable defaults to every role for a tool that reads, and else to the roles that write.
	usable func(conductor.Role) bool
}

type effect struct{ readOnly, destructive, idempotent bool }

var (
	reads          = effect{readOnly: true, idempotent: true}
	adds           = effect{}
	addsOnce       = effect{idempotent: true}
	mayDestroy     = effect{destructive: true}
	mayDestroyOnce = effect{destructive: true, idempotent: true}
)

func define[In, Out any](s spec, call func(*conductor.Session, context.Context, In) (*Out, error)) tool {
	if s.usable == nil {
		s.usable = func(role conductor.Role) bool { return s.effect.readOnly || role.Writes() }
	}
	return tool{
		usable: s.usable, dialect: ownDialect{}, output: reflect.TypeFor[Out](),
		definition: mcp.Tool{
			Name: s.name, Title: s.title, Description: s.description,
			RawInputSchema: inputSchema(reflect.TypeFor[In]()), RawOutputSchema: outputSchema(reflect.TypeFor[Out]()),
			Annotations: mcp.ToolAnnotation{
				ReadOnlyHint: &s.effect.readOnly, DestructiveHint: &s.effect.destructive,
				IdempotentHint: &s.effect.idempotent, OpenWorldHint: new(false),
			},
		},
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
