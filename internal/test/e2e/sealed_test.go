package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// secretMarker is a word that appears in everything that the other workspace holds, and in nothing that the intruder
// sends. A reply that contains it has leaked data.
const secretMarker = "classified"

// workspaceFixture holds the id of one object of each kind in the workspace "theirs".
type workspaceFixture struct {
	node, other, edge, run, event, command, claim, queued, deadLetter, queuedRun string
	workflowFixture
}

// populate fills the workspace "theirs". It adds runs and workflows only if the server has every toolset.
func populate(server *mcptest.Process, store *mcptest.Store) workspaceFixture {
	connect := func(name, role string) *mcptest.Client {
		return server.Connect(store.Token(name, role, "--workspace", "theirs"), mcpclient.Options{})
	}
	owner := connect(secretMarker, "admin")
	fixture := workspaceFixture{
		node: "domain:a.example", other: "domain:b.example", edge: "link", run: "run", queuedRun: "later",
	}
	if slices.Contains(server.Args, allToolsets) {
		owner.Must("start_run", object{"name": secretMarker, "correlation_id": fixture.run, "input": secretMarker})
		owner.Must("start_run", object{
			"name": secretMarker, "correlation_id": fixture.queuedRun, "depends_on": fixture.run,
		})
		fixture.workflowFixture = populateWorkflows(owner)
	}
	owner.Must("define_type", object{"name": secretMarker})
	for _, name := range []string{"a.example", "b.example"} {
		owner.Must("submit_command", createDomain(fixture.run, name))
		owner.Must("submit_command", updateDomain(fixture.run, name, object{"findable": "word " + secretMarker}))
	}
	link := owner.Must("submit_command", command("create_edge", fixture.run, object{
		"id": fixture.edge, "source_id": fixture.node, "target_id": fixture.other, "edge_type": secretMarker,
	}))
	fixture.event, fixture.command = link.Get("event_id").Str, link.Get("command_id").Str
	claim := owner.Must("claim_region", object{"node_ids": []string{fixture.node}, "purpose": secretMarker})
	fixture.claim = claim.Get("claim_id").Str
	remove := object{
		"command_type": "delete_node", "payload": object{"id": fixture.node}, "queue": true, "note": secretMarker,
	}
	fixture.queued = owner.Expect(conductor.Queued, "submit_command", remove).Get("command_id").Str
	triage := connect(secretMarker+"-triage", "triage")
	denied := triage.Expect(conductor.PermissionDenied, "submit_command", remove)
	fixture.deadLetter = denied.Get("details.command_id").Str
	return fixture
}

// attempts returns an intruder's calls for every tool. The refused calls name an object that must exist, so they fail
// in any other workspace. The findsNothing calls succeed there, but must not reach the fixture.
func (x workspaceFixture) attempts() (refused, findsNothing map[string][]object) {
	entities := func(key string, entry object) []object { return []object{{key: []object{entry}}} }
	relation := object{"from": x.node, "to": x.other, "relationType": "R"}
	refused, findsNothing = map[string][]object{
		"submit_command": {
			updateDomain("mine", "a.example", object{"p": 1}), command("delete_edge", "mine", object{"id": x.edge}),
			command("merge_nodes", "mine", object{"id": x.node, "from_ids": []string{x.other}}),
			{"command_type": "create_node", "payload": object{"entity_type": "Individual"}, "claim_id": x.claim},
		},
		"read_node_with_version": {{"node_id": x.node}, {"node_id": x.edge}, {"node_id": x.node, "at_seq": 2}},
		"read_region":            {{"node_ids": []string{x.node}}},
		"find_paths":             {{"source_id": x.node, "target_id": x.other}},
		"diff_graph":             {{"correlation_id": x.run}},
		"read_timeline":          {{"event_id": x.event}},
		"revert_run": {
			{"correlation_id": x.run, "on_conflict": "force"}, {"correlation_id": x.run, "include_children": true},
		},
		"revert_event":     {{"event_id": x.event}},
		"renew_claim":      {{"claim_id": x.claim}},
		"release_claim":    {{"claim_id": x.claim, "force": true}},
		"get_command":      {{"command_id": x.command}, {"command_id": x.queued}, {"command_id": x.deadLetter}},
		"cancel_command":   {{"command_id": x.queued}, {"command_id": x.command}},
		"dlq_retry":        {{"command_id": x.deadLetter}},
		"dlq_dismiss":      {{"command_id": x.deadLetter}},
		"start_run":        {{"name": "own", "parent_id": x.run}, {"name": "own", "depends_on": []string{x.run}}},
		"finish_run":       {{"correlation_id": x.run}},
		"abort_run":        {{"correlation_id": x.run, "revert": true}, {"correlation_id": x.queuedRun}},
		"read_run":         {{"correlation_id": x.run}, {"correlation_id": x.queuedRun, "whole": true}},
		"list_runs":        {{"parent_id": x.run}},
		"prioritise_run":   {{"correlation_id": x.queuedRun, "priority": 1}},
		"add_observations": entities("observations", object{"entityName": x.node, "contents": []string{"x"}}),
		"create_relations": entities("relations", relation),
	}, map[string][]object{
		"claim_region":  {{"node_ids": []string{x.node}, "hops": 1, "ttl_seconds": 0.001}},
		"define_type":   {{"name": "own"}},
		"read_region":   {{}},
		"read_timeline": {{}, {"correlation_id": x.run}, {"node_id": x.node}, {"group_by": "run"}},
		"search_graph":  {{"query": "word"}}, "diff_graph": {{"from_seq": 0}}, "dlq_list": {{}},
		"describe_types": {{}}, "get_status": {{}},
		"start_run": {{"name": "own"}}, "list_runs": {{}, {"state": "queued"}},
		"read_graph": {{}}, "search_nodes": {{"query": "word"}}, "open_nodes": {{"names": []string{x.node}}},
		"delete_entities": {{"entityNames": []string{x.node}}}, "delete_relations": entities("relations", relation),
		"delete_observations": entities("deletions", object{"entityName": x.node, "observations": []string{"x"}}),
		"create_entities": entities("entities",
			object{"name": "own", "entityType": "own", "observations": []string{}}),
	}
	maps.Copy(refused, x.refusedCalls())
	maps.Copy(findsNothing, x.findsNothingCalls())
	return refused, findsNothing
}

// fixtureContents returns the graph, runs and workflows of the workspace "theirs", without the fields that change with
// time.
func fixtureContents(t *testing.T, store *mcptest.Store, fixture workspaceFixture) string {
	show := func(command, path string) string {
		return runJSON(t, store, append(strings.Fields(command), "--workspace", "theirs")...).Get(path).Raw
	}
	return store.Run("export", "--workspace", "theirs") +
		show("runs", "runs.#.[correlation_id,state,priority]") +
		show("runs show "+fixture.offeredRun, "workflow") +
		show("workflow list", "@this") + show("workflow awaits", "@this") +
		show("blueprint flows "+fixtureName, "@this")
}

func TestEveryToolAndResourceIsSealedFromAnotherWorkspace(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP("--toolsets", allToolsets)
		fixture := populate(server, store)
		watcher := server.Connect(store.Token("watcher", "admin", "--workspace", "theirs"), mcpclient.Options{})
		state := func() string {
			return watcher.Must("get_status", object{}).Raw + fixtureContents(t, store, fixture)
		}
		before := state()

		intruder := server.Connect(store.Token("intruder", "admin", "--workspace", "mine"), mcpclient.Options{})
		for i := range 6 { // so that the other workspace's seqs exist here too
			intruder.Must("submit_command", createDomain("mine", string(rune('m'+i))+".example"))
		}
		tryEveryTool(t, intruder, fixture)
		tryEveryResource(t, intruder, fixture)
		assert.Equal(t, before, state())
	})
}

func tryEveryTool(t *testing.T, intruder *mcptest.Client, fixture workspaceFixture) {
	try := func(tool string, arguments object) (isError bool, text string) {
		request := mcp.CallToolRequest{Params: mcp.CallToolParams{Name: tool, Arguments: arguments}}
		result, err := intruder.CallTool(t.Context(), request)
		require.NoError(t, err)
		text = jsonx.Encode(result)
		assert.NotContains(t, text, secretMarker, "%s %v", tool, arguments)
		return result.IsError, text
	}
	listed, err := intruder.ListTools(t.Context(), mcp.ListToolsRequest{})
	require.NoError(t, err)
	refused, findsNothing := fixture.attempts()
	for _, tool := range listed.Tools {
		attempts := slices.Concat(refused[tool.Name], findsNothing[tool.Name])
		require.NotEmpty(t, attempts, "add an attempt for %s", tool.Name)
		for i, arguments := range attempts {
			isError, text := try(tool.Name, arguments)
			assert.Equal(t, i < len(refused[tool.Name]), isError, "%s %v: %s", tool.Name, arguments, text)

			across := maps.Clone(arguments)
			across["workspace"] = "theirs"
			isError, text = try(tool.Name, across)
			assert.True(t, isError && strings.Contains(text, "does not hold workspace"), "%s %v: %s", tool.Name,
				across, text)
		}
	}
}

func tryEveryResource(t *testing.T, intruder *mcptest.Client, fixture workspaceFixture) {
	read := func(uri string) error {
		request := mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: uri}}
		result, err := intruder.ReadResource(t.Context(), request)
		assert.NotContains(t, jsonx.Encode(result), secretMarker, uri)
		return err
	}
	require.NoError(t, read("conductor://workspaces"))
	require.Error(t, read("conductor://mine/runs/"+fixture.offeredRun))
	listed, err := intruder.ListResources(t.Context(), mcp.ListResourcesRequest{})
	require.NoError(t, err)
	assert.NotRegexp(t, secretMarker+"|theirs", jsonx.Encode(listed))
	templates, err := intruder.ListResourceTemplates(t.Context(), mcp.ListResourceTemplatesRequest{})
	require.NoError(t, err)
	require.NotEmpty(t, templates.ResourceTemplates)
	for _, template := range templates.ResourceTemplates {
		path, _, _ := strings.Cut(template.URITemplate.Raw(), "{?")
		named := strings.NewReplacer(
			"{id}", fixture.node, "{event_id}", fixture.event, "{correlation_id}", fixture.run, "{name}", fixtureName,
		).Replace(path)
		assert.ErrorContains(t, read(strings.Replace(named, "{workspace}", "theirs", 1)),
			"does not hold workspace", named)
		err := read(strings.Replace(named, "{workspace}", "mine", 1))
		assert.Equal(t, named != path, err != nil, "%s: %v", named, err)
	}
}
