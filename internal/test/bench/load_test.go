// Package bench holds the benchmarks. They run the same load against the real binary and against comparable servers
// (its peers), all at full durability.
package bench

import (
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var loadTime = flag.Duration("load", 8*time.Second, "how long each load runs")

const (
	graphNodes = 10_000
	hotNodes   = 5
	// createInterval makes one write in five a create; the rest are versioned updates.
	createInterval = 5
)

// load says how agents write. Without a rate, each sends as soon as its last write is answered.
type load struct {
	agents int
	hot    bool
	rate   int
	// nodes is the graph's size, if not graphNodes.
	nodes int
}

func (l load) String() string {
	name := fmt.Sprint("agents=", l.agents)
	if l.hot {
		name += ",hot"
	}
	if l.rate > 0 {
		name += fmt.Sprint(",rate=", l.rate)
	}
	return name
}

// write is one step of the load. version is the expected version, or 0 for a create.
type write struct {
	agent, step int
	domain      string
	version     int64
}

// sender makes a write on some server. If the version was stale, it returns the current one.
type sender func(write) (current int64, err error)

func seededDomain(node int) string { return fmt.Sprintf("n%d.example", node) }

// writer is one agent. Under a hot load all writers update the same few nodes. Otherwise each has its own share.
type writer struct {
	load
	send      sender
	number    int
	versions  map[string]int64
	latencies []time.Duration
	conflicts int
}

func (w *writer) step() error {
	next := write{agent: w.number, step: len(w.latencies)}
	const stride = 7919 // a prime, to spread the updates
	switch share := max(w.nodes, graphNodes) / w.agents; {
	case next.step%createInterval == 0:
		next.domain = fmt.Sprintf("w%d-%d.example", w.number, next.step)
		_, err := w.send(next)
		return err
	case w.hot:
		next.domain = seededDomain((w.number + next.step/createInterval) % hotNodes)
	default:
		next.domain = seededDomain(w.number*share + next.step*stride%share)
	}
	next.version = max(w.versions[next.domain], 1)
	current, err := w.send(next)
	w.versions[next.domain] = next.version + 1
	if current != 0 {
		w.versions[next.domain] = current
		w.conflicts++
	}
	return err
}

// due waits until the writer's next write is due, and returns that time. With a rate, the time comes from a fixed
// schedule, so the latency of a late write includes its delay.
func (w *writer) due(start time.Time) time.Time {
	if w.rate == 0 {
		return time.Now()
	}
	at := start.Add(time.Duration(len(w.latencies)*w.agents+w.number) * time.Second / time.Duration(w.rate))
	time.Sleep(time.Until(at))
	return at
}

// drive runs a load and reports its rate and latency. It returns how many writes were applied.
func drive(b *testing.B, l load, duration time.Duration, connect func(agent int) sender) (applied int) {
	writers := make([]*writer, l.agents)
	for i := range writers {
		writers[i] = &writer{load: l, send: connect(i), number: i, versions: map[string]int64{}}
	}
	var running sync.WaitGroup
	start := time.Now()
	for _, w := range writers {
		running.Go(func() {
			for sent := w.due(start); sent.Sub(start) < duration; sent = w.due(start) {
				if err := w.step(); err != nil {
					b.Errorf("agent %d: %v", w.number, err)
					return
				}
				w.latencies = append(w.latencies, time.Since(sent))
			}
		})
	}
	running.Wait()
	elapsed, conflicts := time.Since(start), 0
	var all []time.Duration
	for _, w := range writers {
		all, conflicts = append(all, w.latencies...), conflicts+w.conflicts
	}
	require.NotEmpty(b, all)
	slices.Sort(all)
	record(b, rateUnit, float64(len(all)-conflicts)/elapsed.Seconds())
	record(b, "p50-ms", all[len(all)/2].Seconds()*1000)
	record(b, "p99-ms", all[len(all)*99/100].Seconds()*1000)
	if conflicts > 0 {
		record(b, "conflict-%", 100*float64(conflicts)/float64(len(all)))
	}
	return len(all) - conflicts
}
