package tools

import (
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
)

const cypherName = "query_cypher"

// cypherTool is added to the graph toolset when the engine has Neo4j.
func cypherTool() tool {
	return define(spec{name: cypherName, title: "Query with Cypher", effect: readOnly,
		usable: func(role conductor.Role) bool { return role.Admin },
		description: "Read-only Cypher on Neo4j, for at most 10 s; it sees your last write. " +
			"Labels are entity types; nodes and edges have _id, _version and _workspace. " +
			"It spans workspaces, so filter: MATCH (n:Domain {_workspace: $workspace}) RETURN n."},
		(*conductor.Session).QueryCypher)
}

// ForIdentity returns the MCP definitions of the tools that who can use. It is [Catalog.For], except that it leaves
// out query_cypher, which reads across workspaces, unless who holds all of them.
func (c *Catalog) ForIdentity(who conductor.Identity) []mcp.Tool {
	return slices.DeleteFunc(c.For(who.Role), func(t mcp.Tool) bool {
		return t.Name == cypherName && !conductor.MayQueryCypher(who)
	})
}
