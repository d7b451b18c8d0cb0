package e2e

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

const (
	commandPath     = "/api/graph-conductor-command"
	timelinePath    = "/api/graph-conductor-timeline"
	deadLettersPath = "/api/graph-conductor-dead-letter-queue"
	openAPIPath     = "/api/openapi.json"
)

func TestRESTWritesReadsAndReverts(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		ann := newAPI(t, store.HTTP(), store.Token("ann", "editor"))
		const run = "scan/7?x=1 é"
		first := ann.expect(200, "POST", commandPath, createDomain(run, "a.example"), "Idempotency-Key", "k")
		again := ann.expect(200, "POST", commandPath, createDomain(run, "a.example"), "Idempotency-Key", "k")
		assert.Equal(t, []string{"SUCCESS", "DUPLICATE", first.Get("event_id").Str}, []string{
			first.Get("status").Str, again.Get("status").Str, again.Get("event_id").Str,
		})
		assert.Equal(t, "applied", ann.get(commandPath+"/"+first.Get("command_id").Str).Get("state").Str)

		batch := ann.post(commandPath+"?correlation_id=links", `[
			{"command_type":"create_node","ref":"ip",
				"payload":{"entity_type":"Ip","properties":{"address":"192.0.2.1","n":12345678901234567890}}},
			{"command_type":"create_edge",
				"payload":{"source_id":"domain:a.example","target_id":"@ip","edge_type":"RESOLVES_TO"}}]`)
		assert.EqualValues(t, 2, batch.Get("total_changes").Int())
		read := ann.post("/api/graph/read_node_with_version", object{"node_id": "ip:192.0.2.1"})
		assert.Equal(t, "12345678901234567890", read.Get("node.properties.n").Raw)

		assert.Equal(t, []string{"1"},
			texts(ann.get(commandPath+"-event?correlation_id="+url.QueryEscape(run)).Get("events.#.seq")))
		assert.Equal(t, []string{"1"}, texts(ann.get(commandPath+"-event?after_seq=0&limit=1").Get("events.#.seq")))
		assert.Equal(t, []string{"links", run},
			texts(ann.get(timelinePath+"?group_by=run").Get("runs.#.correlation_id")))

		revertRun := commandPath + "-revert/" + url.PathEscape(run)
		assert.Equal(t, "REVERT_CONFLICT", ann.expect(409, "POST", revertRun, nil).Get("status").Str)
		revertEvent := commandPath + "-revert-event/" + batch.Get("event_id").Str
		assert.True(t, ann.post(revertEvent+"?dry_run=true", nil).Get("dry_run").Bool())
		ann.post(revertEvent, object{"note": "wrong"})
		ann.post(revertRun, nil)
		assert.Empty(t, exportedNodes(t, store))
	})
}

func TestRESTNeedsNoTokenWithNoAuth(t *testing.T) {
	t.Parallel()
	anyone := newAPI(t, mcptest.NewStore(t).HTTP("--no-auth"), "")
	live := anyone.dial(streamPath)
	anyone.post(commandPath, createDomain("r", "a.example"))
	assert.NotEmpty(t, live.next().Get("agent_id").Str)
}

func TestRESTRetriesAndDismissesDeadLetters(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP()
		admin := newAPI(t, server, store.Token("root", "admin"))
		triage := newAPI(t, server, store.Token("tri", "triage"))
		var ids []string
		for _, name := range []string{"a.example", "b.example", "c.example"} {
			ids = append(ids,
				triage.expect(403, "POST", commandPath, createDomain("r", name)).Get("details.command_id").Str)
		}
		const dlq = "/api/workspace/default/conductor/dlq"
		assert.Equal(t, admin.get(deadLettersPath).text, admin.get(dlq).text)
		assert.ElementsMatch(t, ids, texts(admin.get(dlq).Get("entries.#.command_id")))
		triage.expect(403, "POST", dlq+"/"+ids[0]+"/retry", nil)
		admin.post(dlq+"/"+ids[0]+"/retry", nil)
		admin.post(deadLettersPath+"-retry", object{"command_id": ids[1]})
		assert.Equal(t, "cancelled", admin.expect(200, "DELETE", dlq+"/"+ids[2], nil).Get("state").Str)
		assert.Equal(t, []string{"domain:a.example", "domain:b.example"}, exportedNodes(t, store))
	})
}

func TestRESTRefusalsNameTheirCause(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	server := store.HTTP("--toolsets", "memory")
	ann := newAPI(t, server, store.Token("ann", "editor"))
	ann.expect(200, "POST", commandPath, createDomain("r", "a.example"), "Idempotency-Key", "k")
	for _, c := range []struct {
		code               int
		method, path, want string
		body               any
	}{
		{400, "POST", commandPath, "not valid JSON", `{"command_type":`},
		{400, "POST", commandPath, "not a JSON object", `"text"`},
		{400, "POST", commandPath, "UTF-8", "{\"note\":\"\xff\"}"},
		{400, "GET", timelinePath + "?agent=x", "agent_id", nil},
		{400, "GET", timelinePath + "?limit=many", "an integer", nil},
		{400, "GET", timelinePath + "?agent_id=%ff", "UTF-8", nil},
		{400, "GET", timelinePath + "?agent_id=%zz", "malformed", nil},
		{400, "POST", commandPath + "-revert/r", "another outside it", object{"correlation_id": "other"}},
		{400, "GET", "/api/workspace/default/conductor/dlq?workspace=other", "must be a string", nil},
		{404, "GET", commandPath + "/cmd_9_x", "no such command", nil},
		{404, "POST", "/api/graph/get_status", "--toolsets", nil},
		{
			404,
			"POST",
			"/api/memory/add_observations",
			"nobody",
			object{"observations": []object{{"entityName": "nobody", "contents": []string{"x"}}}},
		},
		{405, "GET", commandPath, "Use POST", nil},
		{409, "POST", commandPath, "ALREADY_EXISTS", createDomain("r", "a.example")},
		{413, "POST", commandPath, "16 MiB", strings.Repeat(" ", sixteenMiB+1)},
		{422, "POST", commandPath + "?idempotency_key=k", "IDEMPOTENCY_KEY_REUSED", createDomain("r", "b.example")},
		{426, "GET", commandPath + "-stream", "WebSocket", nil},
	} {
		got := ann.expect(c.code, c.method, c.path, c.body)
		assert.Contains(t, got.text, c.want)
		assert.NotEmpty(t, got.Get("hint").Str, got.text)
	}
	ann.expect(403, "POST", commandPath, createDomain("r", "b.example"), "Origin", "https://elsewhere.example")
	assert.Equal(t, []string{"domain:a.example"}, exportedNodes(t, store))

	limited := newAPI(t, store.HTTP("--rate-limit", "0.001"), ann.token)
	limited.get(timelinePath)
	assert.Equal(t, "1", limited.expect(429, "GET", timelinePath, nil).header.Get("Retry-After"))
	limited.expect(429, "GET", "/w/default/timeline", nil)
}

func TestRESTTakesAnEmptyArgumentAsLeftOut(t *testing.T) {
	t.Parallel()
	nobody := newAPI(t, mcptest.NewStore(t).HTTP("--no-auth"), "")
	command := createDomain("r", "a.example")
	command["idempotency_key"] = ""
	for _, status := range []string{"SUCCESS", "DUPLICATE"} {
		assert.Equal(t, status,
			nobody.expect(200, "POST", commandPath, command, "Idempotency-Key", "k").Get("status").Str)
	}
}

func TestOperationIDsStayApartInGeneratedClients(t *testing.T) {
	t.Parallel()
	document := newAPI(t, mcptest.NewStore(t).HTTP("--toolsets", "graph,memory,workflows"), "").get(openAPIPath)
	seen := map[string]string{}
	for _, id := range texts(document.Get("paths.@values.#.@values|@flatten|#.operationId")) {
		folded := strings.ToLower(strings.ReplaceAll(id, "_", ""))
		assert.Empty(t, seen[folded], id)
		seen[folded] = id
	}
	assert.Contains(t, seen, "submitcommand")
}

// schemasOf returns a function that compiles the JSON schema of a request or response in an OpenAPI document.
func schemasOf(t *testing.T, document apiResponse) func(pointer ...string) *jsonschema.Schema {
	parsed, err := jsonschema.UnmarshalJSON(strings.NewReader(document.text))
	require.NoError(t, err)
	compiler := jsonschema.NewCompiler()
	require.NoError(t, compiler.AddResource("openapi.json", parsed))
	return func(pointer ...string) *jsonschema.Schema {
		location := "openapi.json#"
		for _, step := range append(pointer, "content", "application/json", "schema") {
			location += "/" + url.PathEscape(strings.ReplaceAll(step, "/", "~1"))
		}
		schema, err := compiler.Compile(location)
		require.NoError(t, err)
		return schema
	}
}

func requireValid(t *testing.T, schema *jsonschema.Schema, text string) {
	t.Helper()
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	require.NoError(t, err)
	require.NoError(t, schema.Validate(value), text)
}

func TestRESTRepliesAreTheToolsOwnAndMatchTheOpenAPIDocument(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	server := store.HTTP()
	fixture := populate(server, store)
	token := store.Token("ann", "admin", "--workspace", "theirs")
	ann, viaMCP := newAPI(t, server, token), server.Connect(token, mcpclient.Options{})
	schema := schemasOf(t, newAPI(t, server, "").get(openAPIPath))
	for tool, arguments := range map[string]object{
		"read_timeline": {"event_id": fixture.event}, "read_region": {}, "get_status": {},
		"dlq_list": {}, "describe_types": {},
		"read_node_with_version": {"node_id": fixture.node, "include": []string{"edges", "history", "blame"}},
		"search_graph":           {"query": "word"},
		"diff_graph":             {"from_seq": 0},
		"get_command":            {"command_id": fixture.queued},
		"find_paths":             {"source_id": fixture.node, "target_id": fixture.other},
		"submit_command": {
			"command_type": "create_node", "dry_run": true, "payload": createDomain("", "c.example")["payload"],
		},
	} {
		path := "/api/graph/" + tool
		got := ann.post(path, arguments)
		assert.JSONEq(t, viaMCP.Must(tool, arguments).Raw, got.text)
		requireValid(t, schema("paths", path, "post", "responses", "200"), got.text)
	}
	remove := object{"command_type": "delete_node", "payload": object{"id": fixture.node}}
	busy := ann.expect(http.StatusConflict, "POST", commandPath, remove)
	assert.JSONEq(t, viaMCP.Expect(conductor.RegionBusy, "submit_command", remove).Raw, busy.text)
	requireValid(t, schema("paths", commandPath, "post", "responses", "default"), busy.text)
	queued := ann.expect(http.StatusAccepted, "POST", commandPath+"?queue=true", remove)
	requireValid(t, schema("paths", commandPath, "post", "responses", "202"), queued.text)
	for _, body := range []string{
		`{"command_type":"delete_node","payload":{"id":"x"}}`, `[{"command_type":"delete_node","payload":{"id":"x"}}]`,
	} {
		requireValid(t, schema("paths", commandPath, "post", "requestBody"), body)
	}
}
