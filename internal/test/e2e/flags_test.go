package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// runFailing runs a command that must exit with 1 and leave stdout empty, and returns its stderr.
func runFailing(t *testing.T, store *mcptest.Store, args ...string) string {
	t.Helper()
	process, output := store.Start(args...)
	var stdout bytes.Buffer
	err := receive(t, background(func() error {
		_, _ = stdout.ReadFrom(output) // a failure shows in the exit status
		return process.Wait()
	}))
	var exit *exec.ExitError
	if assert.ErrorAs(t, err, &exit, "%q", args) {
		assert.Equal(t, 1, exit.ExitCode(), "%q", args)
	}
	assert.Empty(t, stdout.String(), "%q", args)
	assert.NotContains(t, process.Log(), `\n`, "%q", args)
	return process.Log()
}

func writeFile(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestBadFlagsNameTheCause(t *testing.T) { onEveryStore(t, badFlagsNameTheCause) }

func badFlagsNameTheCause(t *testing.T, store *mcptest.Store) {
	const http = "serve --http 127.0.0.1:0 "
	for args, want := range map[string]string{
		"timelime":                                 `(?s)unknown command.*timeline`,
		"agent revok dns":                          `(?s)unknown command.*revoke`,
		"timeline --limt 3":                        `--limt.*timeline --help`,
		"timeline --limit many":                    `"many".*--limit`,
		"timeline --limit -1":                      `limit`,
		"timeline --since yesterday":               `"yesterday".*--since`,
		"timeline --runs --follow":                 `follow runs`,
		"timeline --cursor nonsense":               `cursor`,
		"timeline --event evt_nonsense":            `evt_nonsense`,
		"timeline --workspace a,b":                 `one workspace`,
		"timeline --workspace *":                   `one workspace`,
		"timeline --workspace ../a":                `"../a" is not a valid name`,
		"timeline --log-level loud":                `--log-level "loud"`,
		"verify --workspace ../a":                  `not a valid name`,
		"export --format xml":                      `--format "xml"`,
		"export --at-seq 99":                       `at_seq`,
		"export graph.json":                        `(?s)"graph.json".*export --help`,
		"revert":                                   `revert RUN\|EVENT`,
		"revert nothing":                           `"nothing"`,
		"revert run --on-conflict maybe":           `(?s)"maybe".*keep`,
		"dlq retry cmd_nothing":                    `cmd_nothing`,
		"agent add":                                `agent add NAME`,
		"agent add dns":                            `--role`,
		"agent add dns --role boss":                `(?s)"boss".*enrichment`,
		"agent revoke nobody":                      `"nobody"`,
		"agent add dns --role admin --types=":      `--types`,
		"workspace set":                            `--require-versions`,
		"workspace set --idempotency-ttl 0s":       `at least a second`,
		"serve --role boss":                        `"boss"`,
		"serve --workspace ../a":                   `not a valid name`,
		"serve --toolsets nonsense":                `"nonsense".*graph`,
		"serve --toolsets=":                        `--toolsets`,
		"serve --no-auth":                          `--http`,
		"serve --http 8765":                        `HOST:PORT`,
		"serve --config missing.yaml":              `missing.yaml`,
		http + "--rate-limit -1":                   `--rate-limit`,
		http + "--allowed-origins a.example":       `"a.example".*https://`,
		http + "--allowed-origins *":               `"\*".*https://`,
		http + "--allowed-hosts https://a.example": `"https://a.example"`,

		"workspace set --require-versions --role editor": `may not`,
	} {
		assert.Regexp(t, want, runFailing(t, store, strings.Fields(args)...), args)
	}
}

func TestErrorsAreJSONWhenAsked(t *testing.T) { onEveryStore(t, errorsAreJSONWhenAsked) }

func errorsAreJSONWhenAsked(t *testing.T, store *mcptest.Store) {
	stdout, stderr, err := store.Try("revert", "nothing", "--json")
	require.Error(t, err)
	assert.Equal(t, "NOT_FOUND", gjson.Get(stdout, "status").Str)
	assert.Contains(t, stderr, gjson.Get(stdout, "hint").Str)
	assert.Contains(t, runFailing(t, store, "serve", "--role", "boss", "--json"), "boss",
		"a server's stdout is for the protocol")
}

func TestFlagsReadTheEnvironment(t *testing.T) { onEveryStore(t, flagsReadTheEnvironment) }

func flagsReadTheEnvironment(t *testing.T, store *mcptest.Store) {
	set := store.WithEnv("GRAPH_CONDUCTOR_AGENT=dns", "GRAPH_CONDUCTOR_ROLE=expansion",
		"GRAPH_CONDUCTOR_WORKSPACE=case-7", "GRAPH_CONDUCTOR_JSON=true")
	set.Stdio(mcpclient.Options{Name: "client"}).Must("submit_command", createDomain("", "a.example"))
	assert.JSONEq(t, `["dns","expansion","case-7"]`,
		gjson.Get(set.Run("timeline"), "events.0.[agent_id,agent_role,workspace_id]").Raw)
	assert.Equal(t, "No events.\n", set.Run("timeline", "--workspace", "other", "--json=false"), "a flag wins")
	assert.Empty(t, exportedNodes(t, set.WithEnv("GRAPH_CONDUCTOR_AT_SEQ=0")))
	store.WithEnv("GRAPH_CONDUCTOR_NO_AUTH=1").HTTP().Connect("", mcpclient.Options{}).Must("get_status", nil)
	assert.Contains(t, runFailing(t, store.WithEnv("GRAPH_CONDUCTOR_LIMIT=many"), "timeline"), "GRAPH_CONDUCTOR_LIMIT")
}

func TestCustomRoles(t *testing.T) { onEveryStore(t, customRoles) }

func customRoles(t *testing.T, store *mcptest.Store) {
	config := writeFile(t, "roles.yaml", "roles:\n  dns-only:\n    nodes: [create]\n    entity_types: [Domain]\n")
	token := store.Token("dns", "dns-only", "--config", config)
	for name, client := range map[string]*mcptest.Client{
		"stdio.example": store.Stdio(mcpclient.Options{}, "--config", config, "--role", "dns-only"),
		"http.example":  store.HTTP("--config", config).Connect(token, mcpclient.Options{}),
	} {
		client.Must("submit_command", createDomain("", name))
		client.Expect(conductor.PermissionDenied, "submit_command", updateDomain("", name, object{"verdict": "bad"}))
		client.Expect(conductor.PermissionDenied, "submit_command",
			command("create_node", "", object{"entity_type": "Ip", "properties": object{"address": "192.0.2.1"}}))
	}
	withoutConfig := newHTTPCaller(t, store.HTTP(), current, token).post(current.status(1))
	assert.Contains(t, withoutConfig.Get("message").Str, "dns-only")

	for content, want := range map[string]string{
		"roles: {admin: {}}":             `"admin" is already defined`,
		"roles: {dns: {nodes: [write]}}": `"write" is not create`,
		"roles: {dns: {node: [create]}}": `line 1.*"node"`,
	} {
		assert.Regexp(t, want, runFailing(t, store, "serve", "--config", writeFile(t, "bad.yaml", content)))
	}
}
