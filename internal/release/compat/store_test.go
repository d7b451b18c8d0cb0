package compat

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestReleasedStoreOpensAndWorks(t *testing.T) {
	ForEachRelease(t, func(t *testing.T, release Release) {
		release.Binary(t) // skips before a server is started for nothing
		t.Run("sqlite", func(t *testing.T) { testUpgrade(t, release, "--data", t.TempDir()) })
		t.Run("postgres", func(t *testing.T) { testUpgrade(t, release, "--postgres", testservers.Postgres(t)) })
	})
}

// testUpgrade has the release fill a store and stop, and then has the current binary take over.
func testUpgrade(t *testing.T, release Release, storeFlags ...string) {
	released, current := storeOf(t, release, storeFlags...), mcptest.StoreAt(t, storeFlags...)
	issued := issueTokens(released)
	before := connectAgents(released, issued)
	left := before.fill(t)
	readings := before.readEverything(t, left)
	before.stopServer(t)
	agentList := gjson.Parse(released.Run("agent", "list", "--json"))

	current.Run("verify")
	report(t, changedValues("agent list ", agentList, gjson.Parse(current.Run("agent", "list", "--json"))))
	after := connectAgents(current, issued)
	_, err := mcpclient.OverHTTP(t.Context(), after.admin.Server.URL, issued.revoked, mcpclient.Options{})
	assert.Error(t, err, "a revoked token stays revoked")
	after.compareReadings(t, readings)

	after.checkReceipts(t, left)
	after.checkSearch(t)
	after.checkTypesAndMerges(t)
	after.checkClaimAndQueue(t, left)
	after.checkDeadLetters(t, left)
	after.checkReverts(t, left)
	after.checkWorkflows(t, left)
	after.stopServer(t)
	current.Run("verify")
}

type tokens struct{ admin, scanner, revoked string }

func issueTokens(store *mcptest.Store) tokens {
	issued := tokens{
		admin:   store.Token("admin", "admin", "--workspace", "default,second"),
		scanner: store.Token("scanner", "enrichment", "--types", "Domain,cve", "--owner", "ana"),
		revoked: store.Token("former", "editor"),
	}
	store.Run("agent", "revoke", "former")
	return issued
}

// agents are two clients of one server. The scanner may create and update, but not delete.
type agents struct{ admin, scanner *mcptest.Client }

func connectAgents(store *mcptest.Store, issued tokens) agents {
	server := store.HTTP("--toolsets", "graph,workflows")
	return agents{
		admin:   server.Connect(issued.admin, mcpclient.Options{}),
		scanner: server.Connect(issued.scanner, mcpclient.Options{}),
	}
}

func (a agents) stopServer(t *testing.T) {
	require.NoError(t, a.admin.Close())
	require.NoError(t, a.scanner.Close())
	require.NoError(t, a.admin.Server.Process.Signal(syscall.SIGTERM))
	require.NoError(t, a.admin.Server.Wait())
}

func TestReleasedMigrationsAreUnchanged(t *testing.T) {
	ForEachRelease(t, func(t *testing.T, release Release) {
		for _, backend := range []string{"sqlite", "postgres", "neo4j"} {
			folder := filepath.Join("migrations", backend)
			files, err := os.ReadDir(filepath.Join(release.Source(t), folder))
			require.NoError(t, err)
			if backend != "neo4j" {
				assert.Len(t, files, release.Schema, folder)
			}
			for _, file := range files {
				name := filepath.Join(folder, file.Name())
				assert.Equal(t, readFile(t, release.Source(t), name), readFile(t, mcptest.Root(), name), name)
			}
		}
	})
}

func readFile(t *testing.T, root, name string) string {
	content, err := os.ReadFile(filepath.Join(root, name))
	require.NoError(t, err)
	return string(content)
}
