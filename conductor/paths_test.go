package conductor_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/test/testservers"
)

func routes(reply *conductor.Paths) []string {
	return slicesx.Map(reply.Paths, func(path conductor.Path) string { return strings.Join(path.NodeIDs, " ") })
}

func newEdge(source, edgeType, target string) string {
	return fmt.Sprintf(`{"source_id":%q,"edge_type":%q,"target_id":%q}`, source, edgeType, target)
}

func TestPathsComeShortestFirst(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		createNotes(ann, "a", `{}`, "b", `{}`, "c", `{}`, "d", `{}`, "z", `{}`, "alone", `{}`)
		linked := ann.Do("batch_mutation", BatchOf("create_edge",
			newEdge("a", "Knows", "b"), newEdge("b", "Knows", "c"), newEdge("c", "Knows", "z"),
			newEdge("z", "OWNS", "d"), newEdge("d", "OWNS", "a")))
		const ends = `"source_id":"a","target_id":"z"`
		for options, want := range map[string][]string{
			`"direction":"both"`: {"a d z", "a b c z"}, `"direction":"out"`: {"a b c z"}, `"direction":"in"`: {"a d z"},
			`"max_hops":2`: {"a d z"}, `"max_hops":1`: {}, `"edge_types":["KNOWS"]`: {"a b c z"}, `"at_seq":1`: {},
		} {
			assert.Equal(t, want, routes(ann.MustFindPaths(`{%s,%s}`, ends, options)), options)
		}
		assert.Equal(t, []string{"d", "z"}, slicesx.Map(ann.MustFindPaths(`{%s}`, ends).Paths[0].Edges,
			func(e conductor.Entity) string { return e.SourceID }))
		assert.Equal(t, `[{"node_ids":["a"],"edges":[]}]`,
			ToJSON(t, ann.MustFindPaths(`{"source_id":"a","target_id":"a"}`).Paths))
		none := ann.MustFindPaths(`{"source_id":"a","target_id":"alone"}`)
		assert.Equal(t, "[]", ToJSON(t, none.Paths))
		assert.False(t, none.Truncated)

		first := ann.MustFindPaths(`{%s,"limit":1}`, ends)
		ann.Do("delete_node", IDOnly("b"))
		assert.Equal(t, []string{"a d z"}, routes(ann.MustFindPaths(`{%s}`, ends)))
		assert.Equal(t, []string{"a b c z"}, routes(ann.MustFindPaths(`{%s,"cursor":%q}`, ends, first.NextCursor)))
		assert.Equal(t, []string{"a d z", "a b c z"}, routes(ann.MustFindPaths(`{%s,"at_seq":%d}`, ends, linked.Seq)))

		for request, status := range map[string]conductor.Status{
			`"source_id":"a"`: conductor.ValidationError, `"source_id":"a","target_id":"b"`: conductor.NotFound,
			ends + `,"max_hops":11`: conductor.LimitExceeded, ends + `,"direction":"up"`: conductor.ValidationError,
			`"source_id":"a","target_id":"` + linked.Changes[4].ID + `"`: conductor.ValidationError,
		} {
			RequireStatus(t, status,
				ErrorOf(ann.FindPaths(t.Context(), FromJSON[conductor.PathsRequest](`{%s}`, request))))
		}
	})
}

// bruteForceRoutes lists the paths of a small graph by brute force.
func bruteForceRoutes(next map[string][]string, path []string, target string, hops int) (found []string) {
	last := path[len(path)-1]
	if last == target {
		return []string{strings.Join(path, " ")}
	}
	if hops == 0 {
		return nil
	}
	for _, node := range next[last] {
		if !slices.Contains(path, node) {
			found = append(found, bruteForceRoutes(next, append(path, node), target, hops-1)...)
		}
	}
	return found
}

func TestPathsMatchBruteForce(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, random, ids := env.Agent("ann", "editor"), rand.New(rand.NewPCG(1, 2)), Numbered(14, "%x")
		ann.MustDefineType(`{"name":"Note"}`)
		ann.Do("batch_mutation", BatchOf("create_node", Numbered(len(ids), newNote("%x", `{}`))...))
		next := map[string]map[string][]string{"out": {}, "in": {}, "both": {}}
		for _, edgeType := range Numbered(26, "T%d") {
			ends := random.Perm(len(ids))
			from, to := ids[ends[0]], ids[ends[1]]
			ann.Do("create_edge", newEdge(from, edgeType, to))
			next["out"][from], next["both"][from] = append(next["out"][from], to), append(next["both"][from], to)
			next["in"][to], next["both"][to] = append(next["in"][to], from), append(next["both"][to], from)
		}
		for i := range 60 {
			source := ids[random.IntN(len(ids))]
			target := ids[random.IntN(len(ids))]
			hops := 1 + random.IntN(6)
			direction := []string{"out", "in", "both"}[i%3]
			got := ReadAllPages(t, 25*(i%2), func(page conductor.Page) (any, []string, string) {
				reply := ann.MustFindPaths(
					`{"source_id":%q,"target_id":%q,"max_hops":%d,"direction":%q,"limit":%d,"cursor":%q}`,
					source, target, hops, direction, page.Limit, page.Cursor)
				return reply, routes(reply), reply.NextCursor
			})
			assert.ElementsMatch(t, bruteForceRoutes(next[direction], []string{source}, target, hops), got)
			assert.True(t, slices.IsSortedFunc(got, func(a, b string) int { return len(a) - len(b) }))
		}
	})
}

func TestLargePathSearchSaysWhenItGaveUp(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		// Every path into the clique has to come back through the gate, and a path may not visit a node twice.
		ann, clique := env.Agent("ann", "editor"), Numbered(30, "k%d")
		createNotes(ann, "a", `{}`, "gate", `{}`, "z", `{}`)
		ann.Do("batch_mutation", BatchOf("create_node", Numbered(len(clique), newNote("k%d", `{}`))...))
		edges := []string{newEdge("a", "X", "gate"), newEdge("gate", "X", "z")}
		for i, id := range clique {
			edges = append(edges, slicesx.Map(append(clique[:i:i], "gate"),
				func(other string) string { return newEdge(id, "X", other) })...)
		}
		ann.Do("batch_mutation", BatchOf("create_edge", edges...))
		reply := ann.MustFindPaths(`{"source_id":"a","target_id":"z","max_hops":10}`)
		assert.Equal(t, []string{"a gate z"}, routes(reply))
		assert.True(t, reply.Truncated)
		assert.Contains(t, reply.Notice, "complete up to")
	})
}

func TestLargeHubIsPagedAndCrossed(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const spokes = 20_000
		ann := env.Agent("ann", "editor")
		createNotes(ann, "hub", `{}`)
		for nodes := range slices.Chunk(Numbered(spokes, newNote("s%d", `{}`)), 10_000) {
			ann.Do("batch_mutation", BatchOf("create_node", nodes...))
		}
		for edges := range slices.Chunk(Numbered(spokes, newEdge("hub", "X", "s%d")), 10_000) {
			ann.Do("batch_mutation", BatchOf("create_edge", edges...))
		}

		// Each page scans the whole hub, so the test reads only two pages of each list.
		var regionCursor, nodeCursor string
		var inRegion, onNode []string
		for range 2 {
			region := ann.MustReadRegion(`{"node_ids":["hub"],"limit":1000,"cursor":%q}`, regionCursor)
			assert.Equal(t, []int64{spokes + 1, spokes}, []int64{*region.TotalNodes, *region.TotalEdges})
			node := ann.MustReadNode(`{"node_id":"hub","include":["edges"],"limit":1000,"cursor":%q}`, nodeCursor)
			assert.Equal(t, spokes, *node.TotalEdges)
			regionCursor = region.NextCursor
			inRegion = slices.Concat(inRegion, EntityIDs(region.Nodes), EntityIDs(region.Edges))
			nodeCursor, onNode = node.NextCursor, append(onNode, EntityIDs(node.Edges)...)
		}
		for _, ids := range [][]string{inRegion, onNode} {
			assert.Equal(t, 2000, len(slices.Compact(slices.Sorted(slices.Values(ids)))))
		}
		assert.Less(t, len(ToJSON(t, ann.MustReadRegion(`{"node_ids":["hub"]}`))), MaxReplySize)
		assert.Less(t, len(ToJSON(t, ann.MustReadNode(`{"node_id":"hub","include":["edges"]}`))), MaxReplySize)

		across := ann.MustFindPaths(`{"source_id":"s7","target_id":"s19999"}`)
		assert.Equal(t, []string{"s7 hub s19999"}, routes(across))
		assert.False(t, across.Truncated)
		assert.Equal(t, []string{"hub s5"}, routes(ann.MustFindPaths(`{"source_id":"hub","target_id":"s5"}`)))
	})
}
