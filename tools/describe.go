package tools

import (
	"encoding/json"

	"github.com/mark3labs/mcp-go/mcp"
)

// Description is a tool as transports other than MCP need it.
type Description struct {
	mcp.Tool
	Toolset string
	// Output is the schema of a successful reply in full, where the tool's own is an outline.
	Output json.RawMessage
}

// Describe returns every tool, in a stable order.
func (c *Catalog) Describe() []Description {
	described := make([]Description, len(c.tools))
	for i, t := range c.tools {
		described[i] = Description{Tool: t.definition, Toolset: t.toolset, Output: t.definition.RawOutputSchema}
		if _, own := t.dialect.(ownDialect); own {
			described[i].Output = fullOutputSchema(t.output)
		}
	}
	return described
}
