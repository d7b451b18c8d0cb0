package tools

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
)

// toolsets holds the toolsets that need only an engine.
var toolsets = map[string]func() []tool{"graph": graphTools, "memory": memoryTools}

// Catalog is a set of tools that run on one engine. Once its toolsets are added, it is safe for concurrent use.
//
// A catalog is cheap to create: a tool's schemas are built when they are first asked for, and all catalogs share
// them. Callers must not modify the bytes of a schema.
type Catalog struct {
	engine *conductor.Engine
	tools  []tool
}

// New returns a catalog with the named toolsets, which can be "graph" and "memory". The graph toolset includes
// query_cypher if the engine has Neo4j. [Catalog.AddRuns] and [Catalog.AddWorkflows] add the other toolsets.
//
// The engine may be nil if the catalog is only used to list tools.
func New(engine *conductor.Engine, names ...string) (*Catalog, error) {
	catalog := &Catalog{engine: engine}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		list, known := toolsets[name]
		if !known {
			choices := strings.Join(slices.Sorted(maps.Keys(toolsets)), ", ")
			return nil, fmt.Errorf("there is no toolset %q: use %s", name, choices)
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

// Names yields the toolset and the name of each tool, in the order of [Catalog.All]. It builds no schemas.
func (c *Catalog) Names() iter.Seq2[string, string] {
	return func(yield func(toolset, name string) bool) {
		for _, t := range c.tools {
			if !yield(t.toolset, t.name) {
				return
			}
		}
	}
}

// All returns the MCP definition of every tool, in a stable order.
func (c *Catalog) All() []mcp.Tool { return c.definitions(func(tool) bool { return true }) }

// For returns the MCP definitions of the tools that a role can use, in a stable order.
func (c *Catalog) For(role conductor.Role) []mcp.Tool {
	return c.definitions(func(t tool) bool { return t.usable(role) })
}

func (c *Catalog) definitions(wanted func(tool) bool) []mcp.Tool {
	definitions := []mcp.Tool{}
	for _, t := range c.tools {
		if wanted(t) {
			definitions = append(definitions, t.definition())
		}
	}
	return definitions
}

// Call runs the named tool as who, with arguments given as one JSON object. A failure is returned as a [Reply] too.
// The engine checks the caller's rights, so a tool that is not listed for a role answers PERMISSION_DENIED.
func (c *Catalog) Call(ctx context.Context, who conductor.Identity, name string, arguments json.RawMessage) Reply {
	t := c.find(name)
	if t == nil {
		refusal := conductor.Refuse(conductor.NotFound, "tools/list shows the tools.", "name: there is no such tool")
		return Refusal(refusal.With("field", "name"))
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
	if at := slices.IndexFunc(c.tools, func(t tool) bool { return t.name == name }); at >= 0 {
		return &c.tools[at]
	}
	return nil
}

// Refusal returns the reply for an error in the format of the named tool. A transport uses it to refuse a call
// without running it, for example when the caller is over its rate limit.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (c *Catalog) Refusal(name string, err error) Reply {
	if t := c.find(name); t != nil {
		return t.dialect.refusal(err)
	}
	return Refusal(err)
}
