package e2e

import (
	"database/sql"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	_ "modernc.org/sqlite"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// These tests are about the embedded store's folder, so they run on no other store.

const databaseFile = "conductor.db"

func TestDataFolderIsNeverTheWorkingDirectory(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the expected folders are those of Linux")
	}
	t.Parallel()
	// @ stands for a scratch home. MCP hosts use no shell, so they pass ~ on unexpanded.
	for variables, want := range map[string]string{
		"XDG_DATA_HOME=@/xdg":                             "xdg/graph-conductor",
		"XDG_DATA_HOME=":                                  ".local/share/graph-conductor",
		"XDG_DATA_HOME=relative":                          ".local/share/graph-conductor",
		"XDG_DATA_HOME=@/xdg GRAPH_CONDUCTOR_DATA=@/mine": "mine",
		"GRAPH_CONDUCTOR_DATA=@/a?b#c%20é":                "a?b#c%20é",
		"GRAPH_CONDUCTOR_DATA=~/unexpanded":               "unexpanded",
	} {
		home, working := t.TempDir(), t.TempDir()
		env := strings.Fields(strings.ReplaceAll("HOME=@ "+variables, "@", home))
		add := mcptest.StoreAt(t).WithEnv(env...).Command("agent", "add", "dns", "--role", "editor")
		add.Dir = working
		output, err := add.CombinedOutput()
		require.NoError(t, err, "%s", output)
		if info, err := os.Stat(filepath.Join(home, want, databaseFile)); assert.NoError(t, err, variables) {
			assert.EqualValues(t, 0o600, info.Mode().Perm())
		}
		left, err := os.ReadDir(working)
		require.NoError(t, err)
		assert.Empty(t, left, variables)
	}
}

func TestBadDataPathNamesTheCause(t *testing.T) {
	t.Parallel()
	junk := strings.Repeat("not a database\n", 500)
	file, inPlaceOfTheStore := writeFile(t, "graph.json", junk), writeFile(t, databaseFile, junk)
	for path, want := range map[string]string{
		file:                            "is a file",
		filepath.Join(file, "below"):    "not a directory",
		filepath.Dir(inPlaceOfTheStore): "not a database",
	} {
		for _, name := range []string{"serve", "timeline", "verify"} {
			problem := runFailing(t, mcptest.StoreAt(t, "--data", path), name)
			assert.Contains(t, problem, want)
			assert.Contains(t, problem, strings.TrimSuffix(path, string(filepath.Separator)+"below"))
		}
	}
	for _, path := range []string{file, inPlaceOfTheStore} {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, junk, string(content))
	}
	assert.Contains(t, runFailing(t, mcptest.StoreAt(t, "--data", ""), "serve"), "data folder")
}

func TestMistypedFolderIsNeitherVerifiedNorBackedUp(t *testing.T) {
	t.Parallel()
	missing := filepath.Join(t.TempDir(), "mistyped")
	store := mcptest.StoreAt(t, "--data", missing)
	assert.Contains(t, runFailing(t, store, "verify"), missing)
	assert.Contains(t, runFailing(t, store, "backup", t.TempDir()), missing)
	assert.NoDirExists(t, missing)
}

func TestBackupUnderLoad(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	token := store.Token("dns", "editor")
	l := startLoad(t, "load", startAtOnce(store, 2)...)
	first, second := filepath.Join(t.TempDir(), "new", "folder"), t.TempDir()
	beforeFirst := l.await(t, 100)
	assert.Contains(t, store.Run("backup", first), first)
	beforeSecond := l.await(t, len(l.await(t, 0))+50)
	assert.Equal(t, second, runJSON(t, store, "backup", second).Get("data").Str)
	l.finish()
	assert.Contains(t, runFailing(t, store, "backup", first), "already holds a store")

	requireConsistent(t, mcptest.StoreAt(t, "--data", first), beforeFirst)
	restored := mcptest.StoreAt(t, "--data", second)
	writes := requireConsistent(t, restored, beforeSecond)
	client := restored.HTTP().Connect(token, mcpclient.Options{})
	client.Must("submit_command", countedWrite("restored.example"))
	assert.EqualValues(t, writes+1, readCounter(client))
}

func TestVerifyFindsTampering(t *testing.T) {
	t.Parallel()
	original := mcptest.NewStore(t)
	writeSampleEvents(original)
	for statement, names := range map[string]string{
		`UPDATE graph_entities SET properties = replace(properties, 'benign', 'bad')`: "domain:a.example",
		`UPDATE graph_entities SET version = 9 WHERE id = 'domain:b.example'`:         "domain:b.example",
		`DELETE FROM graph_entities WHERE id = 'domain:b.example'`:                    "domain:b.example",
		`DELETE FROM graph_history WHERE seq = 1`:                                     "domain:b.example",
		`DELETE FROM workspaces`:                                                      "default",
		`DELETE FROM graph_events WHERE seq = 2`:                                      "default",
	} {
		folder := t.TempDir()
		original.Run("backup", folder)
		database, err := sql.Open("sqlite", filepath.Join(folder, databaseFile))
		require.NoError(t, err)
		_, err = database.Exec(statement)
		require.NoError(t, err)
		require.NoError(t, database.Close())

		tampered := mcptest.StoreAt(t, "--data", folder)
		stdout, stderr, err := tampered.Try("verify")
		assert.Error(t, err, statement)
		assert.Contains(t, stdout, names, statement)
		assert.Contains(t, stderr, "differs from its journal", statement)
		stdout, _, err = tampered.Try("verify", "--json")
		assert.Error(t, err, statement)
		assert.Equal(t, "false", gjson.Get(stdout, "ok").Raw, statement)
	}
}
