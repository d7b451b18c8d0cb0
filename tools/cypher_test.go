package tools_test

import (
	"net"
	"slices"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/tools"
)

// catalogWithNeo4j returns a catalog that has query_cypher. It is for listing tools, which never connects to Neo4j.
func catalogWithNeo4j(t *testing.T) *tools.Catalog {
	unused, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { unused.Close() })
	engine, err := conductor.Open(t.Context(), conductor.Config{
		DataDir: t.TempDir(), Neo4jURL: "bolt://" + unused.Addr().String(), Passive: true,
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, engine.Close()) })
	catalog, err := tools.New(engine, "graph")
	require.NoError(t, err)
	return catalog
}

func TestCypherIsOnlyForAnAdminOfEveryWorkspaceWithNeo4j(t *testing.T) {
	c, withNeo4j := newCaller(t), catalogWithNeo4j(t)
	listed := func(catalog *tools.Catalog, who conductor.Identity) bool {
		return slices.ContainsFunc(catalog.ForIdentity(who), func(tool mcp.Tool) bool {
			return tool.Name == "query_cypher"
		})
	}
	globalAdmin, editor := c.who, c.as("editor").who
	globalAdmin.Workspaces, editor.Workspaces = []string{"*"}, []string{"*"}
	assert.True(t, listed(withNeo4j, globalAdmin))
	assert.False(t, listed(c.catalog, globalAdmin))
	for _, who := range []conductor.Identity{c.who, editor} {
		assert.False(t, listed(withNeo4j, who))
		assert.Equal(t, conductor.PermissionDenied,
			withNeo4j.Call(t.Context(), who, "query_cypher", []byte(`{"query":"RETURN 1"}`)).Status)
	}
}
