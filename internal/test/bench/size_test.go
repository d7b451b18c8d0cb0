package bench

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"graphconductor/conductor"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// BenchmarkMillion is BenchmarkEmbedded's 50 agents on a store with as many events as nodes.
func BenchmarkMillion(b *testing.B) {
	folder := b.TempDir()
	fillWithEvents(b, folder, *largeNodes)
	store := mcptest.StoreAt(b, "--data", folder)
	token := store.Token("first", "readonly")
	start := time.Now()
	server := store.HTTP()
	s := benchServer{b, store, server, dial(b, server.URL, token)}
	require.EqualValues(b, *largeNodes, s.must("get_status", "{}").Get("seq").Int())
	record(b, "start-up-s", time.Since(start).Seconds())
	s.drive(load{agents: 50, nodes: *largeNodes})
	record(b, "peak-MB", s.memory("VmHWM"))
	s.stop()
}

func fillWithEvents(b *testing.B, folder string, count int) {
	const writers = 2000
	engine, err := conductor.Open(b.Context(), conductor.Config{DataDir: folder, Passive: true})
	require.NoError(b, err)
	defer engine.Close()
	role, err := engine.Role("editor")
	require.NoError(b, err)
	identity := conductor.Identity{Agent: "filler", Role: role, Workspaces: []string{conductor.DefaultWorkspace}}
	session, err := engine.Session(identity, "")
	require.NoError(b, err)
	var filling errgroup.Group
	for first := range writers {
		filling.Go(func() error {
			for node := first; node < count; node += writers {
				properties := json.RawMessage(`{"domain":"` + seededDomain(node) + `","score":0}`)
				_, err := session.Submit(b.Context(), conductor.Command{
					Type: "create_node", CorrelationID: fmt.Sprint("fill-", node/1000),
					Payload: conductor.Payload{EntityType: "Domain", Properties: properties},
				})
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(b, filling.Wait())
}

// BenchmarkRevert writes one run of 22,000 subdomains with their edges, in the largest batches, and reverts it.
func BenchmarkRevert(b *testing.B) {
	const subdomains, perBatch = 22_000, 5_000
	run := func(b *testing.B, store *mcptest.Store) {
		s := serve(b, store)
		s.batch("seed", 1, func(int) string { return createOperation("hub.example") })
		timed := func(name string, work func(benchServer)) {
			b.Run(name, func(b *testing.B) {
				start := time.Now()
				work(benchServer{b, s.store, s.server, s.editor})
				record(b, "s", time.Since(start).Seconds())
			})
		}
		timed("write", func(s benchServer) {
			for from := 0; from < subdomains; from += perBatch {
				s.batch("noisy", min(perBatch, subdomains-from), func(i int) string {
					return createOperation(seededDomain(from+i)) +
						`,{"command_type":"create_edge","payload":{"edge_type":"HAS_SUBDOMAIN",` +
						`"source_id":"domain:hub.example","target_id":"domain:` + seededDomain(from+i) + `"}}`
				})
			}
		})
		timed("revert", func(s benchServer) {
			require.EqualValues(s.b, 2*subdomains,
				s.must("revert_run", `{"correlation_id":"noisy"}`).Get("total_changes").Int())
		})
	}
	b.Run("sqlite", func(b *testing.B) { run(b, mcptest.NewStore(b)) })
	b.Run("postgres", func(b *testing.B) { run(b, mcptest.StoreAt(b, "--postgres", testservers.OwnPostgres(b).URL)) })
}
