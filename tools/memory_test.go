package tools_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/tools"
)

func memoryCatalog(t *testing.T, engine *conductor.Engine) *tools.Catalog {
	catalog, err := tools.New(engine, "memory")
	require.NoError(t, err)
	return catalog
}

func TestMemoryDefinitionsMatchTheirSnapshots(t *testing.T) {
	var listed, released []any
	for _, tool := range memoryCatalog(t, nil).All() {
		text, err := json.MarshalIndent(tool, "", "  ")
		require.NoError(t, err)
		if *update {
			require.NoError(t, os.WriteFile("../schemas/tools/memory/"+tool.Name+".json", append(text, '\n'), 0o644))
		}
		listed = append(listed, gjson.ParseBytes(text).Value())
		assertTyped(t, tool.Name, gjson.ParseBytes(tool.RawInputSchema))
		assertTyped(t, tool.Name, gjson.ParseBytes(tool.RawOutputSchema))
	}
	paths, err := filepath.Glob("../schemas/tools/memory/*.json")
	require.NoError(t, err)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		released = append(released, gjson.ParseBytes(text).Value())
	}
	assert.ElementsMatch(t, released, listed, "if the change is meant and breaks no caller: go test ./tools -update")
}

func TestARoleIsShownOnlyTheMemoryToolsThatItCanUse(t *testing.T) {
	admin := newCaller(t)
	for role, writers := range map[string][]string{
		"readonly":   nil,
		"expansion":  {"create_entities", "create_relations"},
		"triage":     {"add_observations", "delete_observations"},
		"cleanup":    {"delete_entities", "delete_relations"},
		"enrichment": {"create_entities", "create_relations", "add_observations", "delete_observations"},
	} {
		var names []string
		for _, tool := range memoryCatalog(t, admin.engine).For(admin.as(role).who.Role) {
			names = append(names, tool.Name)
		}
		assert.ElementsMatch(t, append(writers, "read_graph", "search_nodes", "open_nodes"), names, role)
	}
}

func TestAMemoryToolTakesAWorkspaceThatItsCallerHolds(t *testing.T) {
	c := newCaller(t)
	catalog := memoryCatalog(t, c.engine)
	call := func(tool, arguments string) tools.Reply {
		return catalog.Call(t.Context(), c.who, tool, json.RawMessage(arguments))
	}
	require.False(t, call("create_entities",
		`{"workspace":"second","entities":[{"name":"a","entityType":"t","observations":[]}]}`).IsError())
	assert.Equal(t, "a", gjson.Get(call("read_graph", `{"workspace":"second"}`).Text(), "entities.0.name").Str)
	assert.JSONEq(t, `{"entities":[],"relations":[]}`, call("read_graph", ``).Text())

	refused := call("read_graph", `{"workspace":"third"}`)
	assert.Equal(t, conductor.PermissionDenied, refused.Status)
	assert.Nil(t, refused.JSON)
	assert.Contains(t, refused.Text(), `does not hold workspace "third"`)
	for _, arguments := range []string{`[]`, `{`, `7`, `{"workspace":7}`} {
		assert.Equal(t, conductor.ValidationError, call("read_graph", arguments).Status, arguments)
	}
}
