package e2e

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// stores make an empty store of each kind. Every scenario runs on all of them.
var stores = map[string]func(testing.TB) *mcptest.Store{"sqlite": mcptest.NewStore, "postgres": mcptest.NewSharedStore}

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }

func onEveryStore(t *testing.T, scenario func(*testing.T, *mcptest.Store)) {
	t.Parallel()
	for name, newStore := range stores {
		t.Run(name, func(t *testing.T) { scenario(t, newStore(t)) })
	}
}

// inBothEras runs a scenario with a client of the current revision, and with one that shakes hands.
func inBothEras(t *testing.T, scenario func(*testing.T, *mcptest.Store, mcpclient.Options)) {
	t.Parallel()
	for era, legacy := range map[string]bool{"current": false, "handshake": true} {
		t.Run(era, func(t *testing.T) {
			onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
				scenario(t, store, mcpclient.Options{Name: "client", Legacy: legacy})
			})
		})
	}
}

// patience only turns a hang into a failure; nothing is expected to take this long.
const patience = 40 * time.Second

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

// until polls in the test's own goroutine, so that the condition may fail the test.
func until(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(5 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "still waiting for %s", what)
	}
}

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

// held is a claim that other callers wait for, which shows when their calls are under way.
type held struct {
	t      *testing.T
	holder *mcptest.Client
	claim  object
}

var waitForHeld = object{"node_ids": []string{"domain:held.example"}, "wait_seconds": 50}

func hold(t *testing.T, store *mcptest.Store) held {
	holder := store.Stdio(mcpclient.Options{Name: "holder"})
	return held{t, holder, object{"claim_id": holder.Must("claim_region", waitForHeld).Get("claim_id").Str}}
}

func (h held) awaitWaiters(count int) {
	h.t.Helper()
	until(h.t, fmt.Sprint(count, " waiters"), func() bool {
		return len(h.holder.Must("renew_claim", h.claim).Get("waiters").Array()) == count
	})
}

func (h held) release() { h.holder.Must("release_claim", h.claim) }
