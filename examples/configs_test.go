package examples_test

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

const createDomain = `{"command_type": "create_node",
	"payload": {"entity_type": "Domain", "properties": {"domain": "example.com"}, "if_exists": "merge"}}`

// serversKey is the top-level key that each host reads.
var serversKey = map[string]string{
	"claude-code": "mcpServers", "claude-desktop": "mcpServers", "cursor": "mcpServers", "vscode": "servers",
}

func readConfig(t *testing.T, host, transport string) (file, entry gjson.Result) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(host, transport+".json"))
	require.NoError(t, err)
	require.True(t, gjson.ValidBytes(text))
	file = gjson.ParseBytes(text)
	return file, file.Get(serversKey[host] + ".graph-conductor")
}

func TestEachStdioConfigStartsAServerThatWritesUnderItsName(t *testing.T) {
	for host := range serversKey {
		t.Run(host, func(t *testing.T) {
			_, entry := readConfig(t, host, "stdio")
			assert.Equal(t, "graph-conductor", filepath.Base(entry.Get("command").Str))
			var args []string
			for _, arg := range entry.Get("args").Array() {
				args = append(args, arg.Str)
			}
			require.NotEmpty(t, args)
			require.Equal(t, "serve", args[0])

			client := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "host", Legacy: true}, args[1:]...)
			client.Must("submit_command", createDomain)
			assert.Equal(t, host, client.Must("read_timeline", "{}").Get("events.0.agent_id").Str)
		})
	}
}

// Claude Desktop's HTTP config is a Node program, so internal/test/interop runs it.
func TestEachHTTPConfigReachesTheServerWithATokenFromOutsideTheFile(t *testing.T) {
	store := mcptest.NewStore(t)
	server := store.HTTP()
	vscode, _ := readConfig(t, "vscode", "http")
	for host, placeholder := range map[string]string{
		"claude-code": "${GRAPH_CONDUCTOR_TOKEN}",
		"cursor":      "${env:GRAPH_CONDUCTOR_TOKEN}",
		"vscode":      "${input:" + vscode.Get("inputs.#(password==true).id").Str + "}",
	} {
		t.Run(host, func(t *testing.T) {
			_, entry := readConfig(t, host, "http")
			endpoint, err := url.Parse(entry.Get("url").Str)
			require.NoError(t, err)
			running, err := url.Parse(server.URL)
			require.NoError(t, err)
			assert.Equal(t, running.Hostname(), endpoint.Hostname())
			endpoint.Host = running.Host

			header := entry.Get("headers.Authorization").Str
			header = strings.Replace(header, placeholder, store.Token(host, "editor"), 1)
			token, isBearer := strings.CutPrefix(header, "Bearer ")
			require.True(t, isBearer, header)
			client, err := mcpclient.OverHTTP(t.Context(), endpoint.String(), token, mcpclient.Options{Legacy: true})
			require.NoError(t, err)
			defer client.Close()
			status, err := client.Call(t.Context(), "get_status", "{}")
			require.NoError(t, err)
			assert.Equal(t, host, status.Get("identity.agent_id").Str)
		})
	}
}
