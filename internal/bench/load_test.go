// Package bench holds the benchmarks. They drive the real binary over MCP HTTP, at full durability.
package bench

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/mcptest"
)

const (
	graphNodes = 10_000
	loadTime   = 10 * time.Second
	// createEvery makes one command in five a create; the rest are versioned updates.
	createEvery = 5
	// flatOut is the rate at which each writer sends as soon as its last command is acknowledged.
	flatOut = 0
)

type load struct{ agents, rate int }

func (l load) String() string {
	if l.rate == flatOut {
		return fmt.Sprint("agents=", l.agents)
	}
	return fmt.Sprint("agents=", l.agents, ",rate=", l.rate)
}

// seed creates the graph in one event.
func seed(client *mcptest.Client) {
	operations := make([]string, graphNodes)
	for i := range operations {
		operations[i] = fmt.Sprintf(`{"command_type":"create_node","payload":{"entity_type":"Domain","properties":{"domain":"n%d.example","score":0}}}`, i)
	}
	client.Must("submit_command", `{"command_type":"batch_mutation","payload":{"operations":[`+strings.Join(operations, ",")+`]}}`)
}

// writer is one agent, with a token, a connection, a run and a share of the nodes of its own.
type writer struct {
	*wire
	number    int
	versions  []int64
	latencies []time.Duration
}

func newWriters(b *testing.B, store *mcptest.Store, server *mcptest.Process, count int) []*writer {
	writers := make([]*writer, count)
	for i := range writers {
		token := store.Token(fmt.Sprint("writer-", i), "enrichment")
		writers[i] = &writer{wire: dial(b, server.URL, token), number: i, versions: slices.Repeat([]int64{1}, graphNodes/count)}
	}
	return writers
}

func (w *writer) next() string {
	sent := len(w.latencies)
	envelope := fmt.Sprintf(`"correlation_id":"run-%d","idempotency_key":"step-%d"`, w.number, sent)
	if sent%createEvery == 0 {
		return fmt.Sprintf(`{"command_type":"create_node",%s,"payload":{"entity_type":"Domain","properties":{"domain":"w%d-%d.example"}}}`, envelope, w.number, sent)
	}
	const stride = 7919 // a prime, to spread the updates
	slot := sent * stride % len(w.versions)
	id, version := fmt.Sprintf("domain:n%d.example", w.number*len(w.versions)+slot), w.versions[slot]
	w.versions[slot]++
	return fmt.Sprintf(`{"command_type":"update_node",%s,"expected_versions":{%q:%d},"payload":{"id":%q,"properties":{"score":%d}}}`, envelope, id, version, id, sent)
}

// due waits for the writer's next command and returns its time. With a rate, that is its place in
// a fixed schedule, so the latency of a late command includes its lateness.
func (w *writer) due(start time.Time, writers, rate int) time.Time {
	if rate == flatOut {
		return time.Now()
	}
	at := start.Add(time.Duration(len(w.latencies)*writers+w.number) * time.Second / time.Duration(rate))
	time.Sleep(time.Until(at))
	return at
}

// drive has the writers send rate commands a second between them, and reports the rate and latency.
func drive(b *testing.B, writers []*writer, rate int) {
	var running sync.WaitGroup
	start := time.Now()
	for _, w := range writers {
		running.Go(func() {
			for sent := w.due(start, len(writers), rate); sent.Sub(start) < loadTime; sent = w.due(start, len(writers), rate) {
				reply, err := w.call("submit_command", w.next())
				if err != nil || reply.Get("status").Str != "SUCCESS" {
					b.Errorf("writer %d: %v %s", w.number, err, reply.Raw)
					return
				}
				w.latencies = append(w.latencies, time.Since(sent))
			}
		})
	}
	running.Wait()
	elapsed := time.Since(start)
	var all []time.Duration
	for _, w := range writers {
		all = append(all, w.latencies...)
	}
	require.NotEmpty(b, all)
	slices.Sort(all)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(len(all))/elapsed.Seconds(), "commands/s")
	b.ReportMetric(all[len(all)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(all[len(all)*99/100].Seconds()*1000, "p99-ms")
}

var finalCounts = regexp.MustCompile(`events=(\d+) commits=(\d+)`)

// stop ends the server and reports how many commands shared a commit, from its last log line.
func stop(b *testing.B, server *mcptest.Process) {
	require.NoError(b, server.Process.Signal(os.Interrupt))
	require.NoError(b, server.Wait())
	counts := finalCounts.FindStringSubmatch(server.Log())
	require.NotNil(b, counts, server.Log())
	events, _ := strconv.ParseFloat(counts[1], 64)
	commits, _ := strconv.ParseFloat(counts[2], 64)
	b.ReportMetric(events/commits, "commands/commit")
}
