package hosts

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestConfigsAgreeWithTheExamples(t *testing.T) {
	for _, name := range []string{"claude-code", "claude-desktop", "cursor", "vscode"} {
		host, err := Find(name)
		require.NoError(t, err)
		overHTTP, err := host.HTTP("http://127.0.0.1:8765")
		require.NoError(t, err)
		args := []string{"serve", "--agent", name, "--role", "editor"}
		overStdio := host.Stdio("/absolute/path/to/graph-conductor", args, nil)
		for file, config := range map[string]Config{"http.json": overHTTP, "stdio.json": overStdio} {
			example, err := os.ReadFile(filepath.Join("../../../examples", name, file))
			require.NoError(t, err)
			want := strings.Replace(string(example), `"/absolute/path/to/headers.txt"`, literal(headersFile()), 1)
			assert.JSONEq(t, want, config.Text, name)
			assert.NotContains(t, strings.Join(config.Notes, "\n"), "Warning", name)
		}
	}
}

func TestRisksAreNamed(t *testing.T) {
	host, err := Find("Claude Desktop")
	require.NoError(t, err)
	last := func(config Config) string { return config.Notes[len(config.Notes)-1] }
	assert.Contains(t, last(host.Stdio(filepath.Join(os.TempDir(), "a", ServerName), nil, nil)), "temporary folder")
	assert.Contains(t, last(host.Stdio("/opt/a", nil, map[string]string{"URL": "redis://:a@cache"})), "credentials")
	assert.Contains(t, last(host.Stdio("/opt/a", nil, map[string]string{"URL": "redis://:a$b@cache"})), "%24")

	plain, err := host.HTTP("http://graph.example/mcp")
	require.NoError(t, err)
	assert.Contains(t, last(plain), "in the clear")
	assert.Contains(t, plain.Text, "--allow-http")
}
