package tools

import (
	"encoding/json"

	"github.com/mark3labs/mcp-go/mcp"
)

// Description is a tool's MCP definition with the further facts that REST and the call protocol publish.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
type Description struct {
	mcp.Tool
	// Toolset is the name of the toolset that the tool belongs to.
	Toolset string
	// Output is the full JSON Schema of a successful reply. The MCP definition gives only the top-level types.
	Output json.RawMessage
}

// Describe returns a description of every tool, in the order of [Catalog.All].
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (c *Catalog) Describe() []Description {
	described := make([]Description, len(c.tools))
	for i, t := range c.tools {
		described[i] = Description{Tool: t.definition(), Toolset: t.toolset, Output: t.fullOutputSchema()}
	}
	return described
}
