package bench

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/test/testservers"
)

var largeNodes = flag.Int("nodes", 1_000_000, "nodes in the large graph of BenchmarkScale")

const (
	// scaleProbes nodes, spread over each graph, are searched for and read. Each has scaleEdges edges.
	scaleProbes = 500
	scaleEdges  = 5
	scaleHits   = 10
)

// BenchmarkScale compares the median time of the same reads in a small and a large graph, each in a
// store of its own. It alternates between them, so that other load on the machine affects both alike.
func BenchmarkScale(b *testing.B) {
	for _, store := range []struct {
		name   string
		config func(*testing.B) conductor.Config
	}{
		{"sqlite", func(b *testing.B) conductor.Config { return conductor.Config{DataDir: b.TempDir()} }},
		{"postgres", func(b *testing.B) conductor.Config {
			return conductor.Config{PostgresURL: testservers.OwnPostgres(b).URL}
		}},
	} {
		b.Run(store.name, func(b *testing.B) {
			small := newScaleGraph(b, store.config(b), graphNodes)
			large := newScaleGraph(b, store.config(b), *largeNodes)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(large.nodes)/large.indexTime.Seconds(), "indexed-nodes/s")
			reads := map[string]func(scaleGraph, int){"search": scaleGraph.search, "region": scaleGraph.region}
			for name, read := range reads {
				var smallTimes, largeTimes []time.Duration
				for probe := range scaleProbes {
					smallTimes = append(smallTimes, small.timed(read, probe))
					largeTimes = append(largeTimes, large.timed(read, probe))
				}
				b.ReportMetric(medianMillis(smallTimes), name+"-small-ms")
				b.ReportMetric(medianMillis(largeTimes), name+"-large-ms")
				b.ReportMetric(medianMillis(largeTimes)/medianMillis(smallTimes), name+"-ratio")
			}
		})
	}
}

func medianMillis(times []time.Duration) float64 {
	return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
}

// scaleGraph holds the domains n0.example, n1.example and so on, and an edge for every fourth of them.
type scaleGraph struct {
	b         *testing.B
	session   *conductor.Session
	nodes     int
	indexTime time.Duration
}

func scaleDomain(node int) string { return fmt.Sprintf("n%d.example", node) }

func scaleID(node int) string { return "domain:" + scaleDomain(node) }

func newScaleGraph(b *testing.B, config conductor.Config, nodes int) scaleGraph {
	require.GreaterOrEqual(b, nodes, graphNodes)
	config.Passive = true
	engine, err := conductor.Open(b.Context(), config)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, engine.Close()) })
	role, err := engine.Role("editor")
	require.NoError(b, err)
	g := scaleGraph{b: b, nodes: nodes}
	identity := conductor.Identity{Agent: "seeder", Role: role, Workspaces: []string{"default"}}
	g.session, err = engine.Session(identity, "")
	require.NoError(b, err)

	g.create("create_node", nodes, func(i int) conductor.Payload {
		return conductor.Payload{
			EntityType: "Domain", Properties: fmt.Appendf(nil, `{"domain":%q,"score":0}`, scaleDomain(i)),
		}
	})
	g.create("create_edge", nodes/starSpacing*scaleEdges, func(i int) conductor.Payload {
		centre := i / scaleEdges * starSpacing
		return conductor.Payload{
			EdgeType: "LINKS_TO", SourceID: scaleID(centre), TargetID: scaleID(centre + 1 + i%scaleEdges),
		}
	})
	start := time.Now()
	g.search(0)
	g.indexTime = time.Since(start)
	return g
}

// starSpacing is the distance between the nodes that have scaleEdges edges.
const starSpacing = 4 * scaleEdges

func (g scaleGraph) create(commandType string, count int, payload func(int) conductor.Payload) {
	const batch = 10_000
	for from := 0; from < count; from += batch {
		operations := make([]conductor.Operation, min(batch, count-from))
		for i := range operations {
			operations[i] = conductor.Operation{Type: commandType, Payload: payload(from + i)}
		}
		_, err := g.session.Submit(g.b.Context(), conductor.Command{
			Type: "batch_mutation", Payload: conductor.Payload{Operations: operations},
		})
		require.NoError(g.b, err)
	}
}

func (g scaleGraph) timed(read func(scaleGraph, int), probe int) time.Duration {
	const stride = 211 // a prime, so that one probe does not warm the next one's pages
	start := time.Now()
	read(g, probe*stride%scaleProbes*(g.nodes/scaleProbes/starSpacing)*starSpacing)
	return time.Since(start)
}

// search looks for a node's domain. The query has one word that only this node has, and one that every node has.
func (g scaleGraph) search(node int) {
	reply, err := g.session.Search(g.b.Context(), conductor.SearchRequest{
		Query: scaleDomain(node), Page: conductor.Page{Limit: scaleHits},
	})
	require.NoError(g.b, err)
	require.Len(g.b, reply.Nodes, scaleHits)
	require.Equal(g.b, scaleID(node), reply.Nodes[0].ID)
}

func (g scaleGraph) region(node int) {
	reply, err := g.session.ReadRegion(g.b.Context(), conductor.RegionRequest{NodeIDs: []string{scaleID(node)}})
	require.NoError(g.b, err)
	require.Len(g.b, reply.Edges, scaleEdges)
}
