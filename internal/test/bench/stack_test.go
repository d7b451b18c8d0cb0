package bench

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/testservers"
)

var soakTime = flag.Duration("soak", 0, "how long BenchmarkSoak runs; it is skipped without this")

// serveStack starts a seeded server on PostgreSQL, Redis and an emptied Neo4j, and waits for Neo4j to catch up.
func serveStack(b *testing.B, neo4jURL string) benchServer {
	cypher(b, neo4jURL, "MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS")
	s := serveSeeded(b, sharedStore(b, "--neo4j", neo4jURL))
	s.awaitNeo4j()
	return s
}

// BenchmarkStack starts with a run that warms up Neo4j's JVM, as BenchmarkCypherMCP does.
func BenchmarkStack(b *testing.B) {
	neo4j := testservers.OwnNeo4j(b)
	run := func(name string, l load) {
		b.Run(name, func(b *testing.B) {
			s := serveStack(b, neo4j.URL)
			s.drive(l)
			record(b, "catch-up-s", s.awaitNeo4j().Seconds())
			s.stop()
			s.store.Run("verify")
		})
	}
	run("warm-up", load{agents: 50})
	for _, l := range []load{{agents: 50}, {agents: 100}} {
		run(l.String(), l)
	}
}

// contention counts the outcomes of the soak test's writes to shared nodes.
type contention struct{ claims, busy, versioned, stale atomic.Int64 }

func sharedDomain(node int) string { return fmt.Sprintf("shared%d.example", node) }

// contend writes a node that every agent wants, under a claim or at the version just read.
func (c *contention) contend(connection *rawClient, w write, claimed bool) error {
	id := "domain:" + w.domain
	if !claimed {
		node, err := connection.call("read_node_with_version", `{"node_id":"`+id+`"}`)
		if err != nil {
			return err
		}
		w.version = node.Get("node.version").Int()
		reply, err := connection.call("submit_command", w.command(""))
		c.versioned.Add(1)
		if reply.Get("status").Str != "SUCCESS" {
			c.stale.Add(1)
		}
		return err
	}
	claim, err := connection.call("claim_region", `{"node_ids":["`+id+`"]}`)
	c.claims.Add(1)
	if err != nil || claim.Get("status").Str != "SUCCESS" {
		c.busy.Add(1)
		return err
	}
	claimID := `"claim_id":` + claim.Get("claim_id").Raw
	w.version = claim.Get("versions").Map()[id].Int()
	if _, err := submit(connection, w.command(claimID+",")); err != nil {
		return err
	}
	_, err = connection.call("release_claim", "{"+claimID+"}")
	return err
}

// BenchmarkSoak runs 50 agents at 1,000 writes a second on the whole stack. In addition each agent
// contends for a few shared nodes twice a second, on a second connection.
func BenchmarkSoak(b *testing.B) {
	if *soakTime == 0 {
		b.Skip("give -soak 10m, as `make soak` does")
	}
	s := serveStack(b, testservers.OwnNeo4j(b).URL)
	s.batch("seed", hotNodes, func(i int) string { return createOperation(sharedDomain(i)) })
	s.awaitNeo4j()
	bytesBefore, seqBefore := s.journalSize()

	l, shared := load{agents: 50, rate: 1000}, &contention{}
	var background sync.WaitGroup
	ended, end := context.WithCancel(b.Context())
	for number := range l.agents {
		connection, random := s.agent(l.agents+number), rand.New(rand.NewPCG(uint64(number), 0))
		background.Go(func() {
			for step := 0; pause(ended, time.Duration(random.Int64N(int64(time.Second)))); step++ {
				w := write{agent: l.agents + number, step: step, domain: sharedDomain(random.IntN(hotNodes))}
				assert.NoError(b, shared.contend(connection, w, step%2 == 0))
			}
		})
	}
	var memory []float64
	background.Go(func() {
		for pause(ended, *soakTime/40) {
			memory = append(memory, s.memory("VmRSS"))
		}
	})
	drive(b, l, *soakTime, func(number int) sender {
		connection := s.agent(number)
		return func(w write) (int64, error) { return submit(connection, w.command("")) }
	})
	end()
	background.Wait()

	s.editor = dial(b, s.server.URL, s.store.Token("auditor", "readonly")) // the first connection has timed out
	record(b, "catch-up-s", s.awaitNeo4j().Seconds())
	record(b, "claims-busy-%", 100*float64(shared.busy.Load())/float64(shared.claims.Load()))
	record(b, "shared-refused-%", 100*float64(shared.stale.Load())/float64(shared.versioned.Load()))
	bytesAfter, seqAfter := s.journalSize()
	record(b, "journal-B/write", float64(bytesAfter-bytesBefore)/float64(seqAfter-seqBefore))
	record(b, "first-half-MB", slices.Max(memory[:len(memory)/2]))
	record(b, "second-half-MB", slices.Max(memory[len(memory)/2:]))
	s.stop()
}

// pause sleeps for d. It returns false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// journalSize returns the size of the events and history in PostgreSQL, indexes included, and the latest seq.
func (s benchServer) journalSize() (bytes, seq int64) {
	conn, err := pgx.Connect(s.b.Context(), s.store.Flags[slices.Index(s.store.Flags, "--postgres")+1])
	require.NoError(s.b, err)
	defer conn.Close(s.b.Context())
	const query = "SELECT pg_total_relation_size('graph_events') + pg_total_relation_size('graph_history'), seq " +
		"FROM workspaces"
	require.NoError(s.b, conn.QueryRow(s.b.Context(), query).Scan(&bytes, &seq))
	return bytes, seq
}
