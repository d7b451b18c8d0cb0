package e2e

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// stores holds a constructor for an empty store of each kind.
var stores = map[string]func(testing.TB) *mcptest.Store{"sqlite": mcptest.NewStore, "postgres": mcptest.NewSharedStore}

// minParallelTests keeps a small machine busy, since these tests spend much of their time waiting for other processes.
const minParallelTests = 4

func TestMain(m *testing.M) {
	// This only changes the default. The command line is parsed later, so -parallel still overrides it.
	if err := flag.Set("test.parallel", strconv.Itoa(max(minParallelTests, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	os.Exit(testservers.Main(m))
}

// onEveryStore marks the test as parallel, and runs the scenario on each kind of store in turn.
func onEveryStore(t *testing.T, scenario func(*testing.T, *mcptest.Store)) {
	t.Parallel()
	for name, newStore := range stores {
		t.Run(name, func(t *testing.T) { scenario(t, newStore(t)) })
	}
}

// onEveryStoreAtOnce is onEveryStore for a scenario that mostly waits for one of the server's time-outs. The stores
// run concurrently, so the test waits only once.
func onEveryStoreAtOnce(t *testing.T, scenario func(*testing.T, *mcptest.Store)) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for name, newStore := range stores {
		running.Go(func() { t.Run(name, func(t *testing.T) { scenario(t, newStore(t)) }) })
	}
}

// onBothProtocols runs a scenario on every store with two clients: one of the current MCP revision, and one of an older
// revision that starts with the initialize handshake.
func onBothProtocols(t *testing.T, scenario func(*testing.T, *mcptest.Store, mcpclient.Options)) {
	t.Parallel()
	for protocol, legacy := range map[string]bool{"current": false, "handshake": true} {
		t.Run(protocol, func(t *testing.T) {
			onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
				scenario(t, store, mcpclient.Options{Name: "client", Legacy: legacy})
			})
		})
	}
}

// hangTimeout only turns a hang into a failure; nothing is expected to take this long.
const hangTimeout = 40 * time.Second

// receive returns the channel's next value, and fails the test if none arrives in time.
func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(hangTimeout):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

// waitUntil polls until the condition holds. It polls in the test's own goroutine, so the condition may fail the test.
// The interval grows with the wait, so that a long wait leaves the CPU to the server.
func waitUntil(t *testing.T, what string, condition func() bool) {
	t.Helper()
	start := time.Now()
	for !condition() {
		waited := time.Since(start)
		require.Less(t, waited, hangTimeout, "still waiting for %s", what)
		time.Sleep(max(5*time.Millisecond, waited/20))
	}
}

// background runs work in a goroutine, and delivers its result on the channel.
func background[T any](work func() T) <-chan T {
	done := make(chan T, 1)
	go func() { done <- work() }()
	return done
}

type object = map[string]any

func command(commandType, run string, payload object) object {
	return object{"command_type": commandType, "correlation_id": run, "payload": payload}
}

func createDomain(run, name string) object {
	return command("create_node", run, object{"entity_type": "Domain", "properties": object{"domain": name}})
}

func updateDomain(run, name string, properties object) object {
	return command("update_node", run, object{"id": "domain:" + name, "properties": properties})
}

func texts(list gjson.Result) []string {
	items := []string{}
	for _, item := range list.Array() {
		items = append(items, item.String())
	}
	return items
}

func runJSON(t *testing.T, store *mcptest.Store, args ...string) gjson.Result {
	t.Helper()
	out := store.Run(append(args, "--json")...)
	require.True(t, gjson.Valid(out), "%v printed: %s", args, out)
	return gjson.Parse(out)
}

func exportedNodes(t *testing.T, store *mcptest.Store, flags ...string) []string {
	t.Helper()
	return texts(runJSON(t, store, append([]string{"export"}, flags...)...).Get("nodes.#.id"))
}

// blockingClaim is a claim that makes other calls wait. Its list of waiters tells a test when those calls are under
// way.
type blockingClaim struct {
	t      *testing.T
	holder *mcptest.Client
	claim  object
}

// blockedClaimRequest holds the arguments of a claim_region call that waits for the blockingClaim.
var blockedClaimRequest = object{"node_ids": []string{"domain:held.example"}, "wait_seconds": 50}

func newBlockingClaim(t *testing.T, store *mcptest.Store) blockingClaim {
	holder := store.Stdio(mcpclient.Options{Name: "holder"})
	id := holder.Must("claim_region", blockedClaimRequest).Get("claim_id").Str
	return blockingClaim{t, holder, object{"claim_id": id}}
}

func (h blockingClaim) awaitWaiters(count int) {
	h.t.Helper()
	waitUntil(h.t, fmt.Sprint(count, " waiters"), func() bool {
		return len(h.holder.Must("renew_claim", h.claim).Get("waiters").Array()) == count
	})
}

func (h blockingClaim) release() { h.holder.Must("release_claim", h.claim) }
