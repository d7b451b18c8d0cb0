package e2e

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// startAtOnce starts every process before it talks to any, so that they race to create the store.
func startAtOnce(store *mcptest.Store, count int) []*mcptest.Client {
	var connects []func(mcpclient.Options) *mcptest.Client
	for range count {
		connects = append(connects, store.StartStdio())
	}
	var clients []*mcptest.Client
	for i, connect := range connects {
		clients = append(clients, connect(mcpclient.Options{Name: fmt.Sprint("agent-", i), Legacy: i%2 == 1}))
	}
	return clients
}

const counterID = "domain:counter.example"

var createCounter = command("create_node", "", object{
	"entity_type": "Domain", "if_exists": "skip", "properties": object{"domain": "counter.example", "count": 0},
})

func readCounter(client *mcptest.Client) int64 {
	return client.Must("read_node_with_version", object{"node_id": counterID}).Get("node.properties.count").Int()
}

// readModifyWrite adds one to the counter, and retries after each version conflict.
func readModifyWrite(ctx context.Context, client *mcptest.Client) error {
	for {
		read, err := client.Call(ctx, "read_node_with_version", object{"node_id": counterID})
		if err != nil {
			return err
		}
		update := updateDomain("", "counter.example", object{"count": read.Get("node.properties.count").Int() + 1})
		update["expected_versions"] = object{counterID: read.Get("node.version").Int()}
		switch written, err := client.Call(ctx, "submit_command", update); {
		case err != nil || written.Status == conductor.Success:
			return err
		case written.Status != conductor.VersionConflict:
			return fmt.Errorf("unexpected reply: %s", written.Raw)
		}
	}
}

// The processes also race to create the tables, so PostgreSQL must start without any.
func TestFourProcessesKeepOneCounterExact(t *testing.T) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { counterStaysExact(t, mcptest.NewStore(t)) })
	t.Run("postgres", func(t *testing.T) { counterStaysExact(t, mcptest.NewUnmigratedSharedStore(t)) })
}

func counterStaysExact(t *testing.T, store *mcptest.Store) {
	const processes, rounds = 4, 50
	clients := startAtOnce(store, processes)
	var group errgroup.Group
	for _, client := range clients {
		group.Go(func() error {
			if _, err := client.Call(t.Context(), "submit_command", createCounter); err != nil {
				return err
			}
			for range rounds {
				if err := readModifyWrite(t.Context(), client); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	for _, client := range clients {
		assert.EqualValues(t, processes*rounds, readCounter(client))
	}
	store.Run("verify")
}

// load is a set of writers that run until they are stopped or a write fails. Each of their commands creates a node and
// adds one to the counter.
type load struct {
	stop    context.CancelFunc
	writers sync.WaitGroup

	mu             sync.Mutex
	acknowledged   []string
	unacknowledged []string
}

func countedWrite(name string) object {
	write := command("batch_mutation", name, object{"operations": []object{
		{"command_type": "create_node", "payload": createDomain("", name)["payload"]},
		{"command_type": "update_node", "payload": object{"id": counterID, "increment": object{"count": 1}}},
	}})
	write["idempotency_key"] = name
	return write
}

func startLoad(t *testing.T, prefix string, clients ...*mcptest.Client) *load {
	clients[0].Must("submit_command", createCounter)
	ctx, stop := context.WithCancel(t.Context())
	l := &load{stop: stop}
	t.Cleanup(l.finish)
	for writer := range 4 * len(clients) {
		l.writers.Go(func() {
			client := clients[writer%len(clients)]
			for i := 0; ; i++ {
				if !l.write(ctx, t, client, fmt.Sprintf("%s-%d-%d.example", prefix, writer, i)) {
					return
				}
			}
		})
	}
	return l
}

func (l *load) write(ctx context.Context, t *testing.T, client *mcptest.Client, name string) bool {
	reply, err := client.Call(ctx, "submit_command", countedWrite(name))
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil || !assert.Equal(t, conductor.Success, reply.Status, reply.Raw) {
		l.unacknowledged = append(l.unacknowledged, name)
		return false
	}
	l.acknowledged = append(l.acknowledged, name)
	return true
}

// await waits until at least count writes are acknowledged, and returns their names.
func (l *load) await(t *testing.T, count int) (names []string) {
	waitUntil(t, "writes", func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		names = l.acknowledged
		return len(names) >= count
	})
	return names
}

func (l *load) finish() {
	l.stop()
	l.writers.Wait()
}

// requireConsistent checks that the named writes are in the store, and that each stored write added exactly one to the
// counter. It returns the number of stored writes.
func requireConsistent(t *testing.T, store *mcptest.Store, names []string) (writes int) {
	graph := runJSON(t, store, "export")
	domains := texts(graph.Get("nodes.#.properties.domain"))
	require.Subset(t, domains, names)
	require.EqualValues(t, len(domains)-1, graph.Get(`nodes.#(id=="`+counterID+`").properties.count`).Int())
	require.True(t, runJSON(t, store, "verify").Get("ok").Bool())
	return len(domains) - 1
}

func TestAcknowledgedWritesSurviveKill(t *testing.T) { onEveryStore(t, writesSurviveKill) }

func writesSurviveKill(t *testing.T, store *mcptest.Store) {
	sent := 0
	for round := range 3 {
		agent := mcpclient.Options{Name: "writer"}
		clients := []*mcptest.Client{store.Stdio(agent), store.Stdio(agent), store.HTTP("--no-auth").Connect("", agent)}
		l := startLoad(t, fmt.Sprint("round", round), clients...)
		for i := range clients {
			// The other servers must keep writing after each kill, whatever locks the killed one held.
			l.await(t, len(l.await(t, 0))+60)
			clients[(i+round)%len(clients)].Server.Kill()
		}
		l.finish()
		requireConsistent(t, store, l.acknowledged)

		again := store.Stdio(agent)
		again.Expect(conductor.Duplicate, "submit_command", countedWrite(l.acknowledged[len(l.acknowledged)-1]))
		require.NotEmpty(t, l.unacknowledged)
		for _, name := range l.unacknowledged {
			reply, err := again.Call(t.Context(), "submit_command", countedWrite(name))
			require.NoError(t, err)
			require.Contains(t, []conductor.Status{conductor.Success, conductor.Duplicate}, reply.Status, reply.Raw)
		}
		sent += len(l.acknowledged) + len(l.unacknowledged)
		require.Equal(t, sent, requireConsistent(t, store, l.unacknowledged))
		again.Server.Kill()
	}
}
