package demo_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/demo"
	"graphconductor/internal/test/mcptest"
)

// runDemo runs the command with its scratch store under temp.
func runDemo(t *testing.T, temp string, variables []string, flags ...string) string {
	t.Helper()
	command := mcptest.StoreAt(t, flags...).Command("demo")
	command.Env = append(append(command.Env, "TMPDIR="+temp), variables...)
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

func entries(t *testing.T, folder string) []os.DirEntry {
	t.Helper()
	found, err := os.ReadDir(folder)
	require.NoError(t, err)
	return found
}

func TestTheDemoPrintsItsStepsAndLeavesNothing(t *testing.T) {
	temp := t.TempDir()
	output := runDemo(t, temp, nil)

	assert.Regexp(t,
		`(?s)REGION_BUSY.*QUEUED.*DUPLICATE.*VERSION_CONFLICT.*PERMISSION_DENIED.*dead letter.*previews.*verify`,
		output)
	assert.Equal(t, 2, strings.Count(output, "[undone by event 9]"), output)
	assert.Empty(t, entries(t, temp))

	binary, err := filepath.EvalSymlinks(mcptest.Binary(t))
	require.NoError(t, err)
	assert.Contains(t, output, binary)
	lines := strings.Split(strings.ReplaceAll(output, binary, "graph-conductor"), "\n")
	assert.LessOrEqual(t, len(lines), 55)
	for _, line := range lines {
		assert.Less(t, utf8.RuneCountInString(line), 120, line)
	}
}

func TestTheDemoIgnoresTheUsersStoreAndIdentity(t *testing.T) {
	home := t.TempDir()
	runDemo(t, t.TempDir(), []string{
		"HOME=" + home, "XDG_DATA_HOME=" + home, "GRAPH_CONDUCTOR_DATA=" + filepath.Join(home, "variable"),
		"GRAPH_CONDUCTOR_CONFIG=" + filepath.Join(home, "missing.yaml"), "GRAPH_CONDUCTOR_HTTP=127.0.0.1:0",
		"GRAPH_CONDUCTOR_ROLE=readonly", "GRAPH_CONDUCTOR_WORKSPACE=mine", "GRAPH_CONDUCTOR_TOOLSETS=none",
	}, "--data", filepath.Join(home, "flag"))
	assert.Empty(t, entries(t, home))
}

func TestKeepLeavesAStoreAndACommandThatBrowsesIt(t *testing.T) {
	temp := filepath.Join(t.TempDir(), "it's $here")
	require.NoError(t, os.Mkdir(temp, 0o700))
	_, advice, found := strings.Cut(runDemo(t, temp, nil, "--keep"), "the same --data\n")
	require.True(t, found)

	browse := exec.Command("sh", "-c", advice)
	browse.Env = []string{"HOME=" + t.TempDir()}
	timeline, err := browse.CombinedOutput()
	require.NoError(t, err, "%s", timeline)
	assert.Contains(t, string(timeline), "reverted run crawl-1")

	kept := entries(t, temp)
	require.Len(t, kept, 1)
	store := mcptest.StoreAt(t, "--data", filepath.Join(temp, kept[0].Name()))
	assert.JSONEq(t, `["domain:login.example","ip:192.0.2.10"]`, gjson.Get(store.Run("export"), "nodes.#.id").Raw)
	assert.Equal(t, "crawler", gjson.Get(store.Run("dlq", "--json"), "entries.0.agent_id").Str)
}

func TestTheDemoFailsOnAnUnexpectedReply(t *testing.T) {
	// Each script runs before the real binary, whose arguments start "serve --agent NAME" or "verify".
	for name, c := range map[string]struct{ script, problem, notPrinted string }{
		"agents do not meet": {
			`[ "$1" = serve ] && set -- "$@" --workspace "$3"`, "triage expected REGION_BUSY", "tries to tag",
		},
		"a role is wrong": {
			`[ "$3" = crawler ] && set -- "$@" --role editor`, `expected "enrichment"`, "investigate",
		},
		"a server is down": {`[ "$3" = dns ] && echo disk full >&2 && exit 1`, "disk full", "investigate"},
		"verify fails":     {`[ "$1" = verify ] && echo it differs && exit 1`, "it differs", "same graph"},
	} {
		t.Run(name, func(t *testing.T) {
			wrapper, temp := filepath.Join(t.TempDir(), "graph-conductor"), t.TempDir()
			script := fmt.Sprintf("#!/bin/sh\n%s\nexec %q \"$@\"\n", c.script, mcptest.Binary(t))
			require.NoError(t, os.WriteFile(wrapper, []byte(script), 0o700))
			t.Setenv("TMPDIR", temp)

			var output strings.Builder
			require.ErrorContains(t, demo.Run(t.Context(), &output, wrapper, false), c.problem)
			assert.NotContains(t, output.String(), c.notPrinted)
			assert.Empty(t, entries(t, temp))
		})
	}
}
