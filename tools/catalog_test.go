package tools_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/tools"
)

var update = flag.Bool("update", false, "rewrite the snapshots in schemas/tools")

// caller calls tools as an admin, and checks every reply against its tool's output schema.
type caller struct {
	t       testing.TB
	engine  *conductor.Engine
	catalog *tools.Catalog
	who     conductor.Identity
	// outputs holds the output schemas of tools/list, and successes the full ones of the OpenAPI document.
	outputs, successes map[string]*jsonschema.Schema
}

func newCaller(t testing.TB) *caller {
	engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: t.TempDir()})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, engine.Close()) })
	catalog, err := tools.New(engine, "graph")
	require.NoError(t, err)
	addWorkflows(engine, catalog, addRuns(t, engine, catalog))
	c := &caller{
		t: t, engine: engine, catalog: catalog,
		outputs: map[string]*jsonschema.Schema{}, successes: map[string]*jsonschema.Schema{},
	}
	for _, tool := range catalog.Describe() {
		c.outputs[tool.Name], c.successes[tool.Name] = compile(t, tool.RawOutputSchema), compile(t, tool.Output)
	}
	return c.as("admin")
}

func (c *caller) as(roleName string) *caller {
	role, err := c.engine.Role(roleName)
	require.NoError(c.t, err)
	other := *c
	other.who = conductor.Identity{Agent: roleName, Role: role, Workspaces: []string{"default", "second"}}
	return &other
}

func compile(t testing.TB, raw []byte) *jsonschema.Schema {
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(raw))
	require.NoError(t, err)
	compiler := jsonschema.NewCompiler()
	require.NoError(t, compiler.AddResource("mem:schema", document))
	schema, err := compiler.Compile("mem:schema")
	require.NoError(t, err)
	return schema
}

func (c *caller) call(tool, arguments string) (tools.Reply, gjson.Result) {
	c.t.Helper()
	reply := c.catalog.Call(c.t.Context(), c.who, tool, json.RawMessage(arguments))
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(reply.JSON))
	require.NoError(c.t, err)
	require.NoError(c.t, c.outputs[tool].Validate(value), "%s", reply.JSON)
	body := gjson.ParseBytes(reply.JSON)
	require.EqualValues(c.t, reply.Status, body.Get("status").Str)
	if reply.IsError() {
		require.True(c.t, body.Get("message").Str != "" && body.Get("hint").Str != "" && body.Get("details").IsObject(),
			body.Raw)
	} else {
		require.NoError(c.t, c.successes[tool].Validate(value), "%s", reply.JSON)
	}
	return reply, body
}

func (c *caller) expect(status conductor.Status, tool, arguments string) gjson.Result {
	c.t.Helper()
	reply, body := c.call(tool, arguments)
	require.Equal(c.t, status, reply.Status, body.Raw)
	return body
}

func (c *caller) must(tool, arguments string) gjson.Result {
	c.t.Helper()
	return c.expect(conductor.Success, tool, arguments)
}

func TestDefinitionsMatchTheirSnapshots(t *testing.T) {
	assertSnapshots(t, "", catalogWithNeo4j(t).All())
}

func assertSnapshots(t *testing.T, folder string, all []mcp.Tool) {
	for _, tool := range all {
		text, err := json.MarshalIndent(tool, "", "  ")
		require.NoError(t, err)
		path := filepath.Join("..", "schemas", "tools", folder, tool.Name+".json")
		if *update {
			require.NoError(t, os.WriteFile(path, append(text, '\n'), 0o644))
		}
		snapshot, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.JSONEq(t, string(snapshot), string(text),
			"if the change is meant and breaks no caller: go test ./tools -update")
	}
	snapshots, err := filepath.Glob(filepath.Join("..", "schemas", "tools", folder, "*.json"))
	require.NoError(t, err)
	assert.Len(t, snapshots, len(all), "a released tool must not go")
}

func TestDefinitionsSuitEveryHost(t *testing.T) {
	all := catalogWithNeo4j(t).All()
	list, err := json.Marshal(mcp.ListToolsResult{Tools: all})
	require.NoError(t, err)
	t.Logf("tools/list is %d bytes", len(list))
	assert.Less(t, len(list), 32_000-100, "the default toolset")
	for _, tool := range slices.Concat(all, workflowsCatalog(t).All()) {
		assert.Regexp(t, `^[a-z_]{1,64}$`, tool.Name)
		assert.Less(t, len(tool.Description), 2048, tool.Name)
		assert.False(t, *tool.Annotations.ReadOnlyHint && *tool.Annotations.DestructiveHint, tool.Name)
		assert.True(t, gjson.GetBytes(tool.RawInputSchema, "properties.workspace").Exists(), tool.Name)
		for _, raw := range [][]byte{tool.RawInputSchema, tool.RawOutputSchema} {
			compile(t, raw)
			assert.Equal(t, "object", gjson.GetBytes(raw, "type").Str, tool.Name)
			assert.NotRegexp(t, `"(\$ref|\$defs|oneOf|anyOf|allOf)"`, string(raw), tool.Name)
			assertTyped(t, tool.Name, gjson.ParseBytes(raw))
		}
	}
}

func assertTyped(t *testing.T, path string, schema gjson.Result) {
	assert.NotEmpty(t, schema.Get("type").Str, path)
	if schema.Get("type").Str == "array" {
		assertTyped(t, path+"[]", schema.Get("items"))
	}
	for name, property := range schema.Get("properties").Map() {
		assertTyped(t, path+"."+name, property)
	}
}

func TestARoleIsShownOnlyWhatItCanUse(t *testing.T) {
	admin := newCaller(t)
	names := func(role string) (names []string) {
		for _, tool := range admin.catalog.For(admin.as(role).who.Role) {
			names = append(names, tool.Name)
		}
		return names
	}
	assert.Len(t, names("admin"), len(admin.catalog.All()))
	assert.NotContains(t, names("enrichment"), "define_type")
	assert.Contains(t, names("enrichment"), "revert_run")
	for _, tool := range admin.catalog.All() {
		assert.Equal(t, *tool.Annotations.ReadOnlyHint, slices.Contains(names("readonly"), tool.Name), tool.Name)
	}
	admin.as("readonly").expect(conductor.PermissionDenied, "submit_command",
		`{"command_type":"delete_node","payload":{"id":"x"}}`)
	admin.as("readonly").expect(conductor.PermissionDenied, "claim_region", `{"node_ids":["x"]}`)
	admin.as("enrichment").expect(conductor.PermissionDenied, "define_type", `{"name":"x"}`)
}

func TestUnknownToolsetIsRefused(t *testing.T) {
	_, err := tools.New(nil, "grpah")
	assert.ErrorContains(t, err, `no toolset "grpah": use graph`)
}

func TestEveryReplyFitsItsOutputSchema(t *testing.T) {
	c := newCaller(t)
	const create = `{"command_type":"batch_mutation","correlation_id":"run","idempotency_key":"k",
		"payload":{"operations":[
		{"command_type":"create_node","ref":"d","payload":{"entity_type":"Domain","properties":{"domain":"a.example"}}},
		{"command_type":"create_node","ref":"c","payload":{"entity_type":"cve","properties":{"id":"1"}}},
		{"command_type":"create_edge","payload":{"source_id":"@d","target_id":"@c","edge_type":"HAS"}}]}}`
	const remove = `{"command_type":"delete_node","target_node_ids":["cve:1"],"queue":true}`
	argument := func(name string, from gjson.Result) string { return `{"` + name + `":` + from.Raw + `}` }

	c.must("define_type", `{"name":"cve","key":"id","schema":{"type":"object"}}`)
	c.must("describe_types", `{"names":["cve","ip"]}`)
	first := c.must("submit_command", create)
	c.expect(conductor.Duplicate, "submit_command", create)
	claim := argument("claim_id", c.must("claim_region", `{"node_ids":["cve:1"]}`).Get("claim_id"))
	c.must("renew_claim", claim)
	c.must("get_status", ``)
	c.must("cancel_command",
		argument("command_id", c.expect(conductor.Queued, "submit_command", remove).Get("command_id")))
	c.must("release_claim", claim)
	c.must("read_node_with_version", `{"entity_type":"cve","key":1,"include":["edges","history","blame"]}`)
	c.must("read_region", `{"node_ids":["cve:1","gone"]}`)
	c.must("read_timeline", `{"group_by":"run"}`)
	c.must("read_timeline", argument("event_id", first.Get("event_id")))
	c.must("submit_command", `{"command_type":"update_node","payload":{"id":"cve:1","properties":{"score":9}}}`)
	refused := c.expect(conductor.RevertConflict, "revert_run", `{"correlation_id":"run"}`)
	assert.Len(t, refused.Get("conflicts").Array(), 1)
	c.must("revert_event",
		argument("event_id", c.must("revert_run", `{"correlation_id":"run","on_conflict":"keep"}`).Get("event_id")))
	for _, tool := range []string{"dlq_dismiss", "dlq_retry"} {
		c.as("triage").expect(conductor.PermissionDenied, "submit_command", remove)
		deadLetter := argument("command_id", c.must("dlq_list", `{}`).Get("entries.0.command_id"))
		c.must(tool, deadLetter)
		c.must("get_command", deadLetter)
	}
}
