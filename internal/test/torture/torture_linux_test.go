package torture

import (
	"encoding/json"
	"flag"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

var (
	kills = flag.Int("kills", 5, "how often to kill -9 on each store; each other fault comes once for every 20")
	seed  = flag.Uint64("seed", 1, "seeds the traffic and the order of the faults")
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler)) // the client library logs each broken stream
	os.Exit(testservers.Main(m))
}

// serverBinary returns the server, with the race detector if this test has it.
func serverBinary(t *testing.T) string {
	if !testservers.RaceEnabled() {
		return mcptest.Binary(t)
	}
	// The Makefile passes its flags, so that the libraries that it has compiled are reused.
	flags := strings.Fields(os.Getenv("GRAPH_CONDUCTOR_TEST_RACE_FLAGS"))
	command := exec.Command("go", append([]string{"build", "-race"}, flags...)...)
	command.Dir = mcptest.Root()
	return build(t, command)
}

// build completes and runs a 'go build' command, and returns the path of the server.
func build(t *testing.T, command *exec.Cmd) string {
	binary := filepath.Join(t.TempDir(), "graph-conductor")
	command.Args = append(command.Args, "-ldflags=-w", "-o", binary, "./cmd/graph-conductor")
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return binary
}

func newSQLiteCluster(t *testing.T, binary string) *cluster {
	folder := t.TempDir()
	store := mcptest.StoreAt(t, "--data", folder)
	store.Binary = binary
	return newCluster(t, store, conductor.Config{DataDir: folder}, *seed)
}

// runAndCheck shuffles the kills in with the other faults, runs them all, and checks the resulting history.
func (c *cluster) runAndCheck(others ...func()) {
	faults := append(slices.Repeat([]func(){c.kill}, *kills), slices.Repeat(others, max(1, *kills/20))...)
	c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	h := c.runWithFaults(faults)
	assert.Empty(c.t, runChecks(h))
	c.store.Run("verify")

	outcomes, queued, applied, commits := map[outcome]int{}, 0, 0, h.commits()
	for _, call := range h.calls {
		if call.queuedAs != "" {
			queued++
			continue
		}
		outcomes[call.outcome]++
		if _, committed := commits[call.name]; committed && call.outcome == unknown {
			applied++
		}
	}
	c.t.Logf("seed %d, %d kills, %d other faults: %d calls, %d events, %d claims, %d version conflicts, "+
		"%d queued, %d with no answer (%d of those applied)",
		*seed, *kills, len(faults)-*kills, len(h.calls), len(h.journal), len(h.leases), outcomes[stale],
		queued, outcomes[unknown], applied)
}

func TestPromisesHoldUnderFaults(t *testing.T) {
	binary := serverBinary(t)
	t.Run("sqlite", func(t *testing.T) {
		c := newSQLiteCluster(t, binary)
		c.runAndCheck(c.pause, c.fillDisk)
	})
	t.Run("postgres, redis and neo4j", func(t *testing.T) {
		postgres, redis, neo4j := testservers.OwnPostgres(t), testservers.OwnRedis(t), testservers.OwnNeo4j(t)
		proxy := newCuttingProxy(t, postgres.URL)
		store := mcptest.StoreAt(t, "--postgres", proxy.url, "--redis", redis.URL, "--neo4j", neo4j.URL)
		store.Binary = binary
		c := newCluster(t, store, conductor.Config{PostgresURL: postgres.URL}, *seed)
		c.runAndCheck(c.pause, c.fillPostgresDisk, c.cutCommit(proxy), c.flushRedis(redis),
			outage(redis, c.awaitWrites), outage(neo4j, c.awaitWrites), outage(postgres, c.awaitUnavailable))
	})
}

// Each case builds the server with one of its checks disabled, and expects the checker to notice.
func TestTheCheckerCatchesAnEngineWithoutItsChecks(t *testing.T) {
	for name, mutant := range map[string]struct{ file, line, without, check string }{
		"versions": {"versions.go", "if len(stale) == 0 {", "if true {", "linearizable"},
		"claims":   {"guard.go", "if len(blocking) == 0 {", "if true {", "claims"},
	} {
		t.Run(name, func(t *testing.T) {
			path, folder := filepath.Join(mcptest.Root(), "conductor", "internal", "decide", mutant.file), t.TempDir()
			source, err := os.ReadFile(path)
			require.NoError(t, err)
			require.Equal(t, 1, strings.Count(string(source), mutant.line), "the check has moved")
			changed, overlay := filepath.Join(folder, mutant.file), filepath.Join(folder, "overlay.json")
			replace, err := json.Marshal(object{"Replace": object{path: changed}})
			require.NoError(t, err)
			mutated := strings.Replace(string(source), mutant.line, mutant.without, 1)
			require.NoError(t, os.WriteFile(changed, []byte(mutated), 0o600))
			require.NoError(t, os.WriteFile(overlay, replace, 0o600))

			c := newSQLiteCluster(t, build(t, mcptest.GoBuild("-overlay", overlay)))
			manyWrites := func() { c.awaitMore("writes", &c.acknowledged, 600) }
			assert.Contains(t, runChecks(c.runWithFaults([]func(){manyWrites})), mutant.check)
		})
	}
}
