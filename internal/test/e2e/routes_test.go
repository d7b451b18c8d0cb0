package e2e

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// allToolsets makes a server offer every route.
const allToolsets = "graph,memory,runs,workflows"

var socketPaths = []string{streamPath, callSocketPath}

// routeCall is a call of one documented route, with the ids of the fixture in the workspace "theirs".
type routeCall struct {
	method, path, tool string
	arguments          object
}

// routeCalls returns a call for each route in the server's OpenAPI document.
func routeCalls(t *testing.T, server *mcptest.Process, fixture workspaceFixture) (calls []routeCall) {
	refused, findsNothing := fixture.attempts()
	for template, operations := range newAPI(t, server, "").get(openAPIPath).Get("paths").Map() {
		for method, operation := range operations.Map() {
			call := routeCall{method: strings.ToUpper(method), tool: operation.Get("x-tool").Str}
			if call.tool == "" {
				require.Contains(t, socketPaths, template)
				continue
			}
			attempts := slices.Concat(refused[call.tool], findsNothing[call.tool])
			require.NotEmpty(t, attempts, "%s needs an attempt", call.tool)
			call.arguments = maps.Clone(attempts[0])
			id, _ := call.arguments["command_id"].(string)
			call.path = strings.NewReplacer(
				"{id}", id, "{event_id}", fixture.event, "{correlation_id}", fixture.run, "{workspace_id}", "theirs",
			).Replace(template)
			calls = append(calls, call)
		}
	}
	return calls
}

func TestEveryRouteWithNoTokenAReadonlyOneAndAnotherWorkspaces(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP("--toolsets", allToolsets)
		fixture := populate(server, store)
		nobody := newAPI(t, server, "")
		stranger := newAPI(t, server, store.Token("stranger", "admin", "--workspace", "mine"))
		reader := newAPI(t, server, store.Token("reader", "readonly", "--workspace", "theirs"))
		state := func() string {
			return reader.post("/api/graph/get_status", nil).text + fixtureContents(t, store, fixture)
		}
		before := state()

		listed, err := server.Connect(reader.token, mcpclient.Options{}).ListTools(t.Context(), mcp.ListToolsRequest{})
		require.NoError(t, err)
		mayRead := map[string]bool{}
		for _, tool := range listed.Tools {
			mayRead[tool.Name] = true
		}
		calls := routeCalls(t, server, fixture)
		require.Greater(t, len(calls), 55)
		for _, call := range calls {
			assert.Contains(t,
				nobody.expect(401, call.method, call.path, call.arguments).header.Get("WWW-Authenticate"), "Bearer")
			if mayRead[call.tool] {
				reader.expect(200, call.method, call.path, call.arguments)
			} else {
				reader.expect(403, call.method, call.path, call.arguments)
			}
			assert.NotContains(t, stranger.expect(403, call.method, call.path+"?workspace=theirs", call.arguments).text,
				secretMarker)
			assert.NotContains(t, stranger.do(call.method, call.path, call.arguments).text, secretMarker, call.path)
		}

		for _, path := range socketPaths {
			for caller, code := range map[*apiClient]int{&nobody: 401, &reader: 101, &stranger: 403} {
				_, got := caller.tryDial(path + "?workspace=theirs")
				assert.Equal(t, code, got, path)
			}
		}
		tryEveryOperation(t, calls, mayRead, reader.dial(callSocketPath), stranger.dial(callSocketPath))
		nobody.expect(401, "GET", "/metrics", nil)
		assert.Contains(t, reader.get("/metrics").text, `workspace="theirs"`)
		assert.NotContains(t, stranger.get("/metrics").text, "theirs")
		for _, path := range []string{"/healthz", "/readyz", openAPIPath} {
			for _, caller := range []apiClient{nobody, reader, stranger} {
				assert.NotRegexp(t, secretMarker+`|"theirs"`, caller.expect(http.StatusOK, "GET", path, nil).text)
			}
		}
		assert.Equal(t, before, state())
	})
}

// callOperation makes one request of the call protocol, and returns the first frame of its answer.
func callOperation(s socket, operation string, input object) gjson.Result {
	request := object{"type": "call.requested", "requestId": operation, "operationId": operation, "input": input}
	require.NoError(s.t, s.Write(s.t.Context(), websocket.MessageText, []byte(jsonx.Encode(request))))
	return s.next()
}

func tryEveryOperation(t *testing.T, calls []routeCall, mayRead map[string]bool, reader, stranger socket) {
	for _, call := range calls {
		if answer := callOperation(reader, call.tool, call.arguments); mayRead[call.tool] {
			assert.Equal(t, "call.responded", answer.Get("type").Str, answer.Raw)
		} else {
			assert.Equal(t, "ACCESS_DENIED", answer.Get("code").Str, answer.Raw)
		}
		assert.NotContains(t, callOperation(stranger, call.tool, call.arguments).Raw, secretMarker, call.tool)
		across := maps.Clone(call.arguments)
		across["workspace"] = "theirs"
		assert.Equal(t, "ACCESS_DENIED", callOperation(stranger, call.tool, across).Get("code").Str, call.tool)
	}
}

func TestAWorkersOperationsAreSealed(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP("--toolsets", allToolsets)
		fixture := populate(server, store)
		dial := func(name, role, workspace string) socket {
			return newAPI(t, server, store.Token(name, role, "--workspace", workspace)).dial(callSocketPath)
		}
		worker := dial("worker", "editor", "theirs")
		reader := dial("reader", "readonly", "theirs")
		stranger := dial("stranger", "admin", "mine")
		offer := object{"operations": []object{{"operationId": "lookup", "description": secretMarker}}}
		require.Equal(t, "call.responded", callOperation(worker, "operations.register", offer).Get("type").Str)

		assert.Contains(t, callOperation(reader, "operations.list", nil).Raw, secretMarker)
		assert.Equal(t, "ACCESS_DENIED", callOperation(reader, "lookup", nil).Get("code").Str)
		assert.Equal(t, "ACCESS_DENIED", callOperation(reader, "operations.register", offer).Get("code").Str)
		assert.NotContains(t, callOperation(stranger, "operations.list", nil).Raw, secretMarker)
		assert.Equal(t, "OPERATION_NOT_FOUND", callOperation(stranger, "lookup", nil).Get("code").Str)
		assert.Equal(t, "NOT_FOUND",
			callOperation(stranger, "run.subscribe", object{"correlation_id": fixture.run}).Get("code").Str)
	})
}

func TestTheDocumentListsTheCallSocketOnlyWhenItIsServed(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	for toolsets, served := range map[string]bool{"graph": false, "runs": true} {
		paths := newAPI(t, store.HTTP("--toolsets", toolsets), "").get(openAPIPath).Get("paths").Map()
		assert.Equal(t, served, paths[callSocketPath].Exists(), toolsets)
	}
}
