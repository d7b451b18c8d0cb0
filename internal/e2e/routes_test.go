package e2e

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/mcpclient"
	"graphconductor/internal/mcptest"
)

// allToolsets makes a server offer every route.
const allToolsets = "graph,memory"

var socketPaths = []string{streamPath}

// routeCall is one documented route, aimed at the things in the workspace "theirs".
type routeCall struct {
	method, path, tool string
	arguments          object
}

// routeCalls has a call for each route in the server's OpenAPI document.
func routeCalls(t *testing.T, server *mcptest.Process, things sealedThings) (calls []routeCall) {
	refused, findsNothing := things.attempts()
	for template, operations := range apiOf(t, server, "").get(openAPIPath).Get("paths").Map() {
		for method, operation := range operations.Map() {
			call := routeCall{method: strings.ToUpper(method), tool: operation.Get("x-tool").Str}
			if call.tool == "" {
				continue
			}
			attempts := slices.Concat(refused[call.tool], findsNothing[call.tool])
			require.NotEmpty(t, attempts, "%s needs an attempt", call.tool)
			call.arguments = maps.Clone(attempts[0])
			id, _ := call.arguments["command_id"].(string)
			call.path = strings.NewReplacer("{id}", id, "{event_id}", things.event, "{correlation_id}", things.run, "{workspace_id}", "theirs").Replace(template)
			calls = append(calls, call)
		}
	}
	return calls
}

func TestEveryRouteWithNoTokenAReadonlyOneAndAnotherWorkspaces(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP("--toolsets", allToolsets)
		things := furnish(server, store)
		nobody, stranger := apiOf(t, server, ""), apiOf(t, server, store.Token("stranger", "admin", "--workspace", "mine"))
		reader := apiOf(t, server, store.Token("reader", "readonly", "--workspace", "theirs"))
		state := func() string {
			return reader.post("/api/graph/get_status", nil).text + store.Run("export", "--workspace", "theirs")
		}
		before := state()

		listed, err := server.Connect(reader.token, mcpclient.Options{}).ListTools(t.Context(), mcp.ListToolsRequest{})
		require.NoError(t, err)
		mayRead := map[string]bool{}
		for _, tool := range listed.Tools {
			mayRead[tool.Name] = true
		}
		calls := routeCalls(t, server, things)
		require.Greater(t, len(calls), 35)
		for _, call := range calls {
			assert.Contains(t, nobody.expect(401, call.method, call.path, call.arguments).header.Get("WWW-Authenticate"), "Bearer")
			if mayRead[call.tool] {
				reader.expect(200, call.method, call.path, call.arguments)
			} else {
				reader.expect(403, call.method, call.path, call.arguments)
			}
			assert.NotContains(t, stranger.expect(403, call.method, call.path+"?workspace=theirs", call.arguments).text, sealedMark)
			assert.NotContains(t, stranger.do(call.method, call.path, call.arguments).text, sealedMark, call.path)
		}

		for _, path := range socketPaths {
			for caller, code := range map[*api]int{&nobody: 401, &reader: 101, &stranger: 403} {
				_, got := caller.tryDial(path + "?workspace=theirs")
				assert.Equal(t, code, got, path)
			}
		}
		nobody.expect(401, "GET", "/metrics", nil)
		assert.Contains(t, reader.get("/metrics").text, `workspace="theirs"`)
		assert.NotContains(t, stranger.get("/metrics").text, "theirs")
		for _, path := range []string{"/healthz", "/readyz", openAPIPath} {
			for _, caller := range []api{nobody, reader, stranger} {
				assert.NotRegexp(t, sealedMark+`|"theirs"`, caller.expect(http.StatusOK, "GET", path, nil).text)
			}
		}
		assert.Equal(t, before, state())
	})
}
