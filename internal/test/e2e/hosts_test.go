package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/hosts"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/skills"
)

// hostEntry returns the server's entry in a config, from the place where that host looks for it.
func hostEntry(t *testing.T, host, config string) gjson.Result {
	key := "mcpServers"
	switch host {
	case "vscode":
		key = "servers"
	case "codex":
		var parsed object
		require.NoError(t, toml.Unmarshal([]byte(config), &parsed), config)
		key, config = "mcp_servers", jsonx.Encode(parsed)
	}
	require.True(t, gjson.Valid(config), config)
	return gjson.Get(config, key+".graph-conductor")
}

func startHostEntry(t *testing.T, entry gjson.Result) *mcptest.Client {
	store := mcptest.StoreAt(t)
	for name, value := range entry.Get("env").Map() {
		store = store.WithEnv(name + "=" + value.Str)
	}
	store.Binary = entry.Get("command").Str
	require.True(t, filepath.IsAbs(store.Binary), store.Binary)
	args := texts(entry.Get("args"))
	require.Equal(t, "serve", args[0])
	return store.Stdio(mcpclient.Options{Name: "client", Legacy: true}, args[1:]...)
}

func runInFolder(t *testing.T, store *mcptest.Store, folder string, args ...string) string {
	command := store.Command(args...)
	command.Dir = folder
	output, err := command.Output()
	require.NoError(t, err)
	return string(output)
}

func TestEachPrintedConfigStartsTheServer(t *testing.T) {
	t.Parallel()
	roles := writeFile(t, "roles.yaml", "roles: {dns: {nodes: [create]}}")
	folder, data := filepath.Dir(roles), "a \"graph\" é\\"
	for _, host := range hosts.Names() {
		t.Run(host, func(t *testing.T) {
			config := runInFolder(t, mcptest.StoreAt(t), folder, "config", host,
				"--data", data, "--config", "roles.yaml", "--role", "dns",
				"--workspace", "a,b", "--toolsets", "graph,memory")
			client := startHostEntry(t, hostEntry(t, host, config))
			client.Must("submit_command", createDomain("run", host+".example"))
			assert.JSONEq(t, `["`+host+`", "dns", ["a", "b"]]`,
				client.Must("get_status", nil).Get("identity.[agent_id,role,workspaces]").Raw)
			_, err := client.Call(t.Context(), "read_graph", nil)
			assert.NoError(t, err)
		})
	}
	assert.Len(t, exportedNodes(t, mcptest.StoreAt(t, "--data", filepath.Join(folder, data)), "--workspace", "a"),
		len(hosts.Names()))
}

func TestAPrintedConfigKeepsPasswordsOutOfArguments(t *testing.T) {
	t.Parallel()
	store := mcptest.NewSharedStore(t)
	for _, host := range []string{"cursor", "codex"} {
		config, notes, err := store.Try("config", host)
		require.NoError(t, err)
		entry := hostEntry(t, host, config)
		assert.NotContains(t, entry.Get("args").Raw+notes, "://")
		assert.Contains(t, notes, "credentials")
		assert.JSONEq(t, `["postgres", ["redis"]]`,
			startHostEntry(t, entry).Must("get_status", nil).Get("[store,followers.#.name]").Raw)
	}
}

func TestEachPrintedHTTPConfigNamesTheEndpointAndNoToken(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	server := store.HTTP()
	for host, keys := range map[string]struct{ url, token, placeholder string }{
		"claude-code": {"url", "headers.Authorization", "Bearer ${GRAPH_CONDUCTOR_TOKEN}"},
		"cursor":      {"url", "headers.Authorization", "Bearer ${env:GRAPH_CONDUCTOR_TOKEN}"},
		"vscode":      {"url", "headers.Authorization", "Bearer ${input:graph-conductor-token}"},
		"gemini":      {"httpUrl", "headers.Authorization", "Bearer ${GRAPH_CONDUCTOR_TOKEN}"},
		"windsurf":    {"serverUrl", "headers.Authorization", "Bearer ${env:GRAPH_CONDUCTOR_TOKEN}"},
		"codex":       {"url", "bearer_token_env_var", "GRAPH_CONDUCTOR_TOKEN"},
		// These two get the token from outside the config.
		"inspector":      {url: "url"},
		"claude-desktop": {url: "args.2"},
	} {
		entry := hostEntry(t, host, store.Run("config", host, "--url", strings.TrimSuffix(server.URL, "/mcp")))
		assert.Equal(t, keys.placeholder, entry.Get(keys.token).Str, host)
		assert.Equal(t, server.URL, entry.Get(keys.url).Str, host)
	}
}

func TestConfigAndSkillNameBadInput(t *testing.T) {
	t.Parallel()
	store := mcptest.StoreAt(t).WithEnv("HOME=" + t.TempDir())
	for args, want := range map[string]string{
		"config":                                         `claude-code.*vscode`,
		"config emacs":                                   `"emacs".*claude-code.*vscode`,
		"config cursor --role boss":                      `(?s)"boss".*enrichment`,
		"config cursor --workspace ../a":                 `not a valid name`,
		"config cursor --toolsets nonsense":              `"nonsense".*graph`,
		"config cursor --config missing.yaml":            `missing.yaml`,
		"config cursor --data postgres://a:hunter2@b":    `--data is not a path`,
		"config cursor --url 127.0.0.1:8765":             `not an HTTP URL`,
		"config cursor --url http://a:hunter2@localhost": `password`,
		"skill instal":                                   `did you mean install`,
		"skill install --host claude-desktop":            `no folder of skills`,
		"skill install --dir a --project":                `dir project`,
		"skill install --dir=":                           `--dir is empty`,
	} {
		problem := runFailing(t, store, strings.Fields(args)...)
		assert.Regexp(t, want, problem, args)
		assert.NotContains(t, problem, "hunter2")
	}
}

func TestSkillIsPrintedAndInstalled(t *testing.T) {
	t.Parallel()
	home, project := t.TempDir(), t.TempDir()
	store := mcptest.StoreAt(t).WithEnv("HOME=" + home)
	for folder, flags := range map[string][]string{
		filepath.Join(home, ".claude/skills"):    nil,
		filepath.Join(home, ".agents/skills"):    {"--host", "codex"},
		filepath.Join(project, ".github/skills"): {"--host", "vscode", "--project"},
		filepath.Join(project, "own"):            {"--dir", "own"},
	} {
		runInFolder(t, store, project, append([]string{"skill", "install"}, flags...)...)
		require.NoError(t, fs.WalkDir(skills.Files, "graph-conductor", func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(filepath.Join(folder, path))
			return err
		}))
	}
	assert.Contains(t, store.Run("skill", "install"), "up to date")

	path := filepath.Join(home, ".claude/skills/graph-conductor/SKILL.md")
	require.NoError(t, os.WriteFile(path, []byte("mine"), 0o600))
	assert.Regexp(t, `SKILL.md.*--force`, runFailing(t, store, "skill", "install"))
	assert.Equal(t, "replaced", runJSON(t, store, "skill", "install", "--force").Get("changes.0.action").Str)
	installed, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, string(installed), store.Run("skill"))
}
