package e2e

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"fmt"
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

// wrongPassword is the password in every URL that a test breaks on purpose. No report may show it.
const wrongPassword = "hunter2"

// runDoctor runs the doctor and returns a line for each finding: "LEVEL CHECK: MESSAGE -> FIX".
func runDoctor(t *testing.T, store *mcptest.Store, flags ...string) string {
	t.Helper()
	stdout, stderr, err := store.Try(append([]string{"doctor", "--json"}, flags...)...)
	require.True(t, gjson.Valid(stdout), "%s%s", stdout, stderr)
	return doctorLines(t, stdout, stderr, err)
}

// doctorLines formats a JSON report as runDoctor describes, and checks what must hold for every report.
func doctorLines(t *testing.T, stdout, stderr string, exit error) string {
	t.Helper()
	var lines strings.Builder
	for _, f := range gjson.Get(stdout, "findings").Array() {
		fmt.Fprintf(&lines, "%s %s: %s -> %s\n",
			f.Get("level"), f.Get("check"), strings.ReplaceAll(f.Get("message").Str, "\n", " "), f.Get("fix"))
		assert.Equal(t, f.Get("level").Str != "ok", f.Get("fix").Exists(), f.Raw)
	}
	healthy := !gjson.Get(stdout, `findings.#(level=="fail")`).Exists()
	assert.Equal(t, healthy, exit == nil, stdout)
	assert.Equal(t, healthy, gjson.Get(stdout, "ok").Bool())
	assert.NotContains(t, stdout+stderr, wrongPassword)
	return lines.String()
}

func storeWithOneNode(store *mcptest.Store) *mcptest.Store {
	client := store.Stdio(mcpclient.Options{Name: "writer"})
	client.Must("submit_command", createDomain("run", "example.com"))
	_ = client.Close() // this shuts the server down cleanly
	_ = client.Server.Wait()
	return store
}

// folderHashes returns a hash of each file. It ignores the content of SQLite's shared-memory file, because even a
// reader writes to that.
func folderHashes(t *testing.T, folder string) map[string][32]byte {
	entries, err := os.ReadDir(folder)
	require.NoError(t, err)
	hashes := map[string][32]byte{}
	for _, entry := range entries {
		content, err := os.ReadFile(filepath.Join(folder, entry.Name()))
		require.NoError(t, err)
		if strings.HasSuffix(entry.Name(), "-shm") {
			content = nil
		}
		hashes[entry.Name()] = sha256.Sum256(content)
	}
	return hashes
}

func TestDoctorPassesAHealthyStoreAndFindsWhatWaits(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		report := runDoctor(t, storeWithOneNode(store))
		assert.Contains(t, report, "ok workspaces: 1 (events: 1, nodes: 1, edges: 0)")
		assert.NotContains(t, report, "fail ")
		assert.Regexp(t, `(?m)^ok +schema +version \d`, store.Run("doctor"))

		roles := writeFile(t, "roles.yaml", "roles: {dns: {nodes: [create]}}")
		store.Token("resolver", "dns", "--config", roles)
		makeDeadLetter(store.Stdio(mcpclient.Options{Name: "expander"}, "--role", "expansion"), "domain:example.com")
		report = runDoctor(t, store)
		assert.Regexp(t, `fail tokens: .*"resolver".*"dns".*--config`, report)
		assert.Regexp(t, `warn dead letters: 1 .*dlq --workspace default`, report)
		assert.Contains(t, runDoctor(t, store, "--config", roles), "ok tokens: 1 in use")
		store.Run("agent", "revoke", "resolver")
		assert.Contains(t, runDoctor(t, store), "ok tokens: 0 in use")
	})
}

func TestDoctorChangesNoFile(t *testing.T) {
	t.Parallel()
	folder := filepath.Join(t.TempDir(), "new", "graph")
	store := mcptest.StoreAt(t, "--data", folder)
	assert.Contains(t, runDoctor(t, store), "warn data folder: there is no store")
	assert.NoDirExists(t, filepath.Dir(folder))

	unchangedBy := func(want string) {
		t.Helper()
		before := folderHashes(t, folder)
		assert.Regexp(t, want, runDoctor(t, store))
		assert.Equal(t, before, folderHashes(t, folder))
	}
	storeWithOneNode(store)
	unchangedBy("events: 1,")

	crashed := store.Stdio(mcpclient.Options{Name: "writer"})
	crashed.Must("submit_command", createDomain("run", "example.org"))
	crashed.Server.Kill()
	unchangedBy("events: 2,")

	for _, c := range [][2]string{
		{"DELETE FROM schema_migrations WHERE version_id > 1", "warn schema: migrations are pending"},
		{
			"INSERT INTO schema_migrations (version_id, is_applied) VALUES (999, 1)",
			"fail schema: a newer release.*999.*Upgrade",
		},
	} {
		database, err := sql.Open("sqlite", filepath.Join(folder, databaseFile))
		require.NoError(t, err)
		_, err = database.Exec(c[0])
		require.NoError(t, err)
		require.NoError(t, database.Close())
		unchangedBy(c[1])
	}
}

func TestDoctorFindsADamagedFile(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	store, path := storeWithOneNode(mcptest.StoreAt(t, "--data", folder)), filepath.Join(folder, databaseFile)
	intact, err := os.ReadFile(path)
	require.NoError(t, err)
	const page = 4096
	overwritten := bytes.Clone(intact)
	copy(overwritten[5*page:], bytes.Repeat([]byte{0xa5}, page))
	for _, content := range [][]byte{overwritten, intact[:len(intact)/2], bytes.Repeat([]byte("text "), page)} {
		require.NoError(t, os.WriteFile(path, content, 0o600))
		assert.Regexp(t, `fail sqlite: conductor.db is damaged.*backup`, runDoctor(t, store))
	}
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	assert.Contains(t, runDoctor(t, store), "warn schema: the store is empty")
}

func TestDoctorFindsMistakesInTheConfiguration(t *testing.T) {
	t.Parallel()
	store, file := mcptest.StoreAt(t).WithEnv("GRAPH_CONDUCTOR_DATA="+t.TempDir()), writeFile(t, "file", "")
	for want, flags := range map[string][]string{
		`fail config file: .*missing.yaml`:    {"--config", "missing.yaml"},
		`fail config file: .*"node"`:          {"--config", writeFile(t, "a.yaml", "roles: {dns: {node: [create]}}")},
		`fail roles: .*"make"`:                {"--config", writeFile(t, "a.yaml", "roles: {dns: {nodes: [make]}}")},
		`fail identity: .*"boss".*enrichment`: {"--role", "boss"},
		`fail identity: .*not a valid name`:   {"--workspace", "../a"},
		`fail toolsets: .*"grpah"`:            {"--toolsets", "grpah"},
		`fail data folder: .*not a folder`:    {"--data", filepath.Join(file, "below")},
		`fail data folder: --data is empty`:   {"--data="},
		`fail data folder: --data is a URL`:   {"--data", "postgres://a:" + wrongPassword + "@127.0.0.1/c"},
		`fail postgres: the URL is not valid`: {"--postgres", "postgres://a:b@" + wrongPassword + "@127.0.0.1/c"},
		`fail redis: the URL is not valid`:    {"--redis", "redis://:a/" + wrongPassword + "@127.0.0.1"},
		`fail neo4j: .*URL is not valid`:      {"--neo4j", "http://a:" + wrongPassword + "@127.0.0.1"},
		`fail http: --no-auth goes with`:      {"--no-auth"},
		`fail http: .*HOST:PORT`:              {"--http", "8765"},
		`fail http: .*--rate-limit`:           {"--http", "127.0.0.1:0", "--rate-limit", "-1"},
	} {
		assert.Regexp(t, want, runDoctor(t, store, flags...))
	}
	report := runDoctor(t, store.WithEnv("GRAPH_CONDUCTOR_POSTGRES_URL="+wrongPassword, "GRAPHCONDUCTOR_ROLE=admin",
		"GRAPH_CONDUCTOR_TOKEN="+wrongPassword, "GRAPH_CONDUCTOR_AT_SEQ=1"))
	assert.Regexp(t, `warn environment: .*GRAPH_CONDUCTOR_POSTGRES_URL .*GRAPH_CONDUCTOR_POSTGRES\.`, report)
	assert.Regexp(t, `warn environment: .*GRAPHCONDUCTOR_ROLE .*GRAPH_CONDUCTOR_ROLE\.`, report)
	assert.Equal(t, 2, strings.Count(report, "warn environment"))
}
