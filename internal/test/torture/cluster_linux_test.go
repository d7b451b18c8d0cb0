package torture

import (
	"context"
	"fmt"
	"math/rand/v2"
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
	// patience only turns a hang into a failure.
	patience = 2 * time.Minute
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
	// firstCell moves on with each fault, which keeps each cell's history short enough to check.
	firstCell                 atomic.Int64
	acknowledged, unavailable atomic.Int64
}

func newCluster(t *testing.T, store *mcptest.Store, config conductor.Config, seed uint64) *cluster {
	config.Passive = true
	c := &cluster{t: t, store: store, config: config, random: rand.New(rand.NewPCG(seed, 0)), history: &history{}, readerToken: store.Token("reader", "readonly")}
	for i := range servers {
		c.start(i)
	}
	return c
}

func (c *cluster) start(i int) {
	server := c.store.HTTP()
	c.t.Cleanup(func() { require.NotContains(c.t, server.Log(), "DATA RACE") })
	c.servers[i].Store(server)
	c.neverRead(server.URL)
}

// connection is one client's way to whichever processes are the servers now.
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

func (n *connection) call(c *cluster, i int, timeout time.Duration, tool string, arguments object) (mcpclient.Reply, error) {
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

func (c *cluster) until(what string, condition func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(time.Millisecond) {
		require.True(c.t, time.Now().Before(deadline), "still waiting for %s", what)
	}
}

func (c *cluster) awaitMore(what string, counter *atomic.Int64, count int64) {
	c.t.Helper()
	target := counter.Load() + count
	c.until(what, func() bool { return counter.Load() >= target })
}

func (c *cluster) awaitWrites() {
	c.awaitMore("writes to go on", &c.acknowledged, 10+c.random.Int64N(30))
}

// endure runs the traffic through a series of faults, lets everything settle and returns the history.
func (c *cluster) endure(faults []func()) *history {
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
		a := &agent{cluster: c, name: fmt.Sprint("agent", i), random: rand.New(rand.NewPCG(c.random.Uint64(), 0)), seen: map[cell][2]int64{}, revertible: map[cell]string{}}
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

	c.settle(func(head int64) bool { return subscribers[0].seq.Load() == head && subscribers[1].seq.Load() == head })
	stopFollowers()
	following.Wait()
	c.history.followed = [][]string{subscribers[0].seen, subscribers[1].seen}
	return c.history
}

// settle waits for the queue and the subscribers, then reads the journal and the queued commands' ends.
func (c *cluster) settle(caughtUp func(head int64) bool) {
	ctx := c.t.Context()
	engine, err := conductor.Open(ctx, c.config)
	require.NoError(c.t, err)
	defer engine.Close()
	auditor, err := engine.Session(conductor.Identity{Agent: "auditor", Workspaces: []string{conductor.DefaultWorkspace}}, "")
	require.NoError(c.t, err)
	var head int64
	c.until("the queue to drain and the subscribers to catch up", func() bool {
		status, err := auditor.Status(ctx)
		require.NoError(c.t, err)
		head = status.Seq
		return status.QueueDepth == 0 && status.TotalClaims == 0 && caughtUp(head)
	})
	for after := int64(0); after < head; {
		page, err := auditor.Timeline(ctx, conductor.TimelineRequest{AfterSeq: &after, Page: conductor.Page{Limit: 1000}})
		require.NoError(c.t, err)
		require.NotEmpty(c.t, page.Events)
		for _, summary := range page.Events {
			whole, err := auditor.Timeline(ctx, conductor.TimelineRequest{EventID: summary.EventID, Page: conductor.Page{Limit: 10}})
			require.NoError(c.t, err)
			c.history.journal, after = append(c.history.journal, journalEntry(whole.Events[0])), summary.Seq
		}
	}
	for _, call := range c.history.calls {
		if call.queuedAs != "" {
			if info, err := auditor.Command(ctx, conductor.CommandRequest{CommandID: call.queuedAs}); err == nil {
				call.settledAs = info.State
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
