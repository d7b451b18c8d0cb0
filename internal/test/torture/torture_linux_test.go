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

func embedded(t *testing.T, binary string) *cluster {
	folder := t.TempDir()
	store := mcptest.StoreAt(t, "--data", folder)
	store.Binary = binary
	return newCluster(t, store, conductor.Config{DataDir: folder}, *seed)
}

// prove mixes the kills with the other faults, and judges what comes of them.
func (c *cluster) prove(others ...func()) {
	faults := append(slices.Repeat([]func(){c.kill}, *kills), slices.Repeat(others, max(1, *kills/20))...)
	c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	h := c.endure(faults)
	assert.Empty(c.t, judge(h))
	c.store.Run("verify")

	outcomes, queued, applied, landed := map[outcome]int{}, 0, 0, h.landed()
	for _, call := range h.calls {
		if _, happened := landed[call.name]; call.queuedAs != "" {
			queued++
		} else if outcomes[call.outcome]++; call.outcome == unknown && happened {
			applied++
		}
	}
	c.t.Logf("seed %d, %d kills, %d other faults: %d calls, %d events, %d claims, %d version conflicts, %d queued, %d with no answer (%d of those applied)",
		*seed, *kills, len(faults)-*kills, len(h.calls), len(h.journal), len(h.leases), outcomes[stale], queued, outcomes[unknown], applied)
}

func TestPromisesHoldUnderFaults(t *testing.T) {
	binary := serverBinary(t)
	t.Run("sqlite", func(t *testing.T) {
		c := embedded(t, binary)
		c.prove(c.pause, c.fillDisk)
	})
	t.Run("postgres, redis and neo4j", func(t *testing.T) {
		postgres, redis, neo4j := testservers.OwnPostgres(t), testservers.OwnRedis(t), testservers.OwnNeo4j(t)
		proxy := newCutter(t, postgres.URL)
		store := mcptest.StoreAt(t, "--postgres", proxy.url, "--redis", redis.URL, "--neo4j", neo4j.URL)
		store.Binary = binary
		c := newCluster(t, store, conductor.Config{PostgresURL: postgres.URL}, *seed)
		c.prove(c.pause, c.fillPostgresDisk, c.cutCommit(proxy), c.flushRedis(redis),
			outage(redis, c.awaitWrites), outage(neo4j, c.awaitWrites), outage(postgres, c.awaitUnavailable))
	})
}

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
			require.NoError(t, os.WriteFile(changed, []byte(strings.Replace(string(source), mutant.line, mutant.without, 1)), 0o600))
			require.NoError(t, os.WriteFile(overlay, replace, 0o600))

			c := embedded(t, build(t, mcptest.GoBuild("-overlay", overlay)))
			assert.Contains(t, judge(c.endure([]func(){func() { c.awaitMore("writes", &c.acknowledged, 600) }})), mutant.check)
		})
	}
}
