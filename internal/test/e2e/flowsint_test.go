package e2e

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// TestWithFlowsintItself runs the Python tests that need Flowsint's own code, on real servers.
func TestWithFlowsintItself(t *testing.T) {
	if os.Getenv("FLOWSINT_SRC") == "" {
		t.Skip("FLOWSINT_SRC does not name a checkout of Flowsint: see 'make flowsint-compat' in docs/flowsint.md")
	}
	t.Parallel()
	python := cmp.Or(os.Getenv("FLOWSINT_PYTHON"),
		filepath.Join(mcptest.Root(), "bin", "flowsint-compat-venv", "bin", "python"))
	require.FileExists(t, python,
		"run 'make flowsint-compat', or name a Python with Flowsint's dependencies in FLOWSINT_PYTHON")
	neo4j, redis := testservers.Neo4j(t), testservers.Redis(t)
	store := mcptest.StoreAt(t, "--data", t.TempDir(), "--neo4j", neo4j, "--flowsint-redis", redis)
	server := store.HTTP()
	tests := exec.CommandContext(t.Context(), python,
		"-B", "-m", "pytest", "-v", "-s", "--tb=short", "-p", "no:cacheprovider")
	tests.Dir = filepath.Join(mcptest.Root(), "examples", "flowsint", "compat")
	tests.Env = store.Command().Env
	tests.Env = append(tests.Env,
		"COMPAT_NEO4J="+neo4j, "COMPAT_REDIS="+redis, "COMPAT_URL="+strings.TrimSuffix(server.URL, "/mcp"),
		"COMPAT_COMMAND="+jsonx.Encode(store.Command("--log-level", "error").Args),
		"COMPAT_TOKEN="+store.Token("flowsint", "enrichment", "--workspace", "*"),
		"COMPAT_ADMIN_TOKEN="+store.Token("overseer", "admin", "--workspace", "*"))
	output, err := tests.CombinedOutput()
	t.Log(string(output))
	require.NoError(t, err)
}

func TestChoosingTheFlowsintLayout(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	sketchOf := func(args ...string) []string {
		reply := gjson.Parse(store.Run(append([]string{"workspace", "set", "--json"}, args...)...))
		return []string{reply.Get("workspace").Str, reply.Get("settings.sketch_id").Str}
	}
	assert.Equal(t, []string{"s1", "s1"}, sketchOf("--layout", "flowsint", "--workspace", "s1"))
	assert.Equal(t, []string{"s2", "s2"}, sketchOf("--layout", "flowsint", "--sketch", "s2"))
	assert.Equal(t, []string{"case", "s3"}, sketchOf("--layout", "flowsint", "--sketch", "s3", "--workspace", "case"))
	assert.Equal(t, []string{"case", "s3"}, sketchOf("--require-versions", "--workspace", "case"))
	assert.Contains(t, store.Run("workspace", "list"), "flowsint")
	assert.Equal(t, []string{"s1", ""}, sketchOf("--layout", "default", "--workspace", "s1"))
	for problem, args := range map[string][]string{
		"is not default or flowsint": {"--layout", "other"},
		"goes with --layout":         {"--sketch", "s4"},
		"name the sketch's id":       {"--layout", "flowsint"},
		"is already workspace":       {"--layout", "flowsint", "--sketch", "s3"},
	} {
		_, stderr, err := store.Try(append([]string{"workspace", "set"}, args...)...)
		assert.Error(t, err)
		assert.Contains(t, stderr, problem)
	}
}
