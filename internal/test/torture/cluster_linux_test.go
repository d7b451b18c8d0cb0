package torture

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

const (
	servers = 2
	agents  = 10
	// hangTimeout only turns a hang into a failure.
	hangTimeout  = 2 * time.Minute
	pollInterval = 5 * time.Millisecond
)

// cluster is two servers on one store, with the clients that use them.
type cluster struct {
	t           *testing.T
	store       *mcptest.Store
	config      conductor.Config
	random      *rand.Rand
	readerToken string
	history     *history

	servers [servers]atomic.Pointer[mcptest.Process]
	// firstCell is the lowest cell in use. It advances with each fault, which keeps each cell's history short
	// enough to check.
	firstCell                 atomic.Int64
	acknowledged, unavailable atomic.Int64
}

func newCluster(t *testing.T, store *mcptest.Store, config conductor.Config, seed uint64) *cluster {
	config.Passive = true
	// By default the race detector sleeps for a second whenever a command exits, and each token takes a command.
	store = store.WithEnv("GORACE=atexit_sleep_ms=0 " + os.Getenv("GORACE"))
	c := &cluster{
		t:           t,
		store:       store,
		config:      config,
		random:      rand.New(rand.NewPCG(seed, 0)),
		history:     &history{},
		readerToken: store.Token("reader", "readonly"),
	}
	for i := range servers {
		c.start(i)
	}
	return c
}

func (c *cluster) start(i int) {
	server := c.store.HTTP()
	c.t.Cleanup(func() { require.NotContains(c.t, server.Log(), "DATA RACE") })
	c.servers[i].Store(server)
	c.subscribeWithoutReading(server.URL)
}

// connection holds one MCP client for each server, and reconnects when a server restarts at a new URL.
type connection struct {
	token   string
	urls    [servers]string
	clients [servers]*mcpclient.Client
}

func (n *connection) client(c *cluster, i int) (_ *mcpclient.Client, err error) {
	if url := c.servers[i].Load().URL; n.clients[i] == nil || n.urls[i] != url {
		n.drop(i)
		n.urls[i] = url
		n.clients[i], err = mcpclient.OverHTTP(context.Background(), url, n.token, mcpclient.Options{Name: "torture"})
	}
	return n.clients[i], err
}

func (n *connection) call(
	c *cluster, i int, timeout time.Duration, tool string, arguments object,
) (mcpclient.Reply, error) {
	client, err := n.client(c, i)
	if err != nil {
		return mcpclient.Reply{}, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return client.Call(ctx, tool, arguments)
}

func (n *connection) drop(i int) {
	if n.clients[i] != nil {
		_ = n.clients[i].Close() // its server may be gone
		n.clients[i] = nil
	}
}

func (n *connection) disconnect() {
	for i := range servers {
		n.drop(i)
	}
}

func (c *cluster) waitUntil(what string, condition func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(hangTimeout); !condition(); time.Sleep(pollInterval) {
		require.True(c.t, time.Now().Before(deadline), "still waiting for %s", what)
	}
}

// awaitMore waits until the counter has grown by count.
func (c *cluster) awaitMore(what string, counter *atomic.Int64, count int64) {
	c.t.Helper()
	target := counter.Load() + count
	c.waitUntil(what, func() bool { return counter.Load() >= target })
}

func (c *cluster) awaitWrites() {
	c.awaitMore("more writes", &c.acknowledged, 10+c.random.Int64N(30))
}

// runWithFaults injects the faults one by one while agents and subscribers run, and returns the complete history.
func (c *cluster) runWithFaults(faults []func()) *history {
	var working, following sync.WaitGroup
	workers, stopWorkers := context.WithCancel(c.t.Context())
	followers, stopFollowers := context.WithCancel(c.t.Context())
	defer func() {
		stopWorkers()
		stopFollowers()
		working.Wait()
		following.Wait()
	}()
	for i := range agents {
		a := &agent{
			cluster:    c,
			name:       fmt.Sprint("agent", i),
			random:     rand.New(rand.NewPCG(c.random.Uint64(), 0)),
			seen:       map[cell][2]int64{},
			revertible: map[cell]string{},
		}
		a.token = c.store.Token(a.name, "editor")
		working.Go(func() { a.work(workers) })
	}
	var subscribers [servers]subscriber
	for i := range subscribers {
		s := &subscribers[i]
		s.cluster, s.server, s.token = c, i, c.readerToken
		following.Go(func() { s.follow(followers) })
	}
	for _, fault := range faults {
		c.awaitWrites()
		fault()
		c.firstCell.Add(1)
	}
	c.awaitWrites()
	stopWorkers()
	working.Wait()

	c.finishHistory(func(head int64) bool {
		return subscribers[0].seq.Load() == head && subscribers[1].seq.Load() == head
	})
	stopFollowers()
	following.Wait()
	c.history.followed = [][]string{subscribers[0].seen, subscribers[1].seen}
	return c.history
}

// finishHistory waits until the queue is empty, no claim is live and the subscribers have caught up. It then adds the
// journal and the final state of each queued command to the history.
func (c *cluster) finishHistory(caughtUp func(head int64) bool) {
	ctx := c.t.Context()
	engine, err := conductor.Open(ctx, c.config)
	require.NoError(c.t, err)
	defer engine.Close()
	identity := conductor.Identity{Agent: "auditor", Workspaces: []string{conductor.DefaultWorkspace}}
	auditor, err := engine.Session(identity, "")
	require.NoError(c.t, err)
	var head int64
	c.waitUntil("the queue to drain and the subscribers to catch up", func() bool {
		status, err := auditor.Status(ctx)
		require.NoError(c.t, err)
		head = status.Seq
		return status.QueueDepth == 0 && status.TotalClaims == 0 && caughtUp(head)
	})
	for after := int64(0); after < head; {
		request := conductor.TimelineRequest{AfterSeq: &after, Page: conductor.Page{Limit: 1000}}
		page, err := auditor.Timeline(ctx, request)
		require.NoError(c.t, err)
		require.NotEmpty(c.t, page.Events)
		for _, summary := range page.Events {
			request := conductor.TimelineRequest{EventID: summary.EventID, Page: conductor.Page{Limit: 10}}
			whole, err := auditor.Timeline(ctx, request)
			require.NoError(c.t, err)
			c.history.journal = append(c.history.journal, journalEntry(whole.Events[0]))
			after = summary.Seq
		}
	}
	for _, call := range c.history.calls {
		if call.queuedAs != "" {
			if info, err := auditor.Command(ctx, conductor.CommandRequest{CommandID: call.queuedAs}); err == nil {
				call.finalState = info.State
			}
		}
	}
}

func journalEntry(e conductor.Event) event {
	entry := event{seq: e.Seq, id: e.EventID, agent: e.AgentID, name: e.Metadata.Note, at: e.Timestamp}
	for _, c := range e.Changes {
		entry.changes = append(entry.changes, change{c.ID, c.Op, c.Version})
	}
	return entry
}
