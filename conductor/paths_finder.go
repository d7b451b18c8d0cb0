package conductor

import (
	"context"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// These limit the work of one search: how many edges it reads from the store, and how many hops it tries in memory.
const (
	maxPathEdges = 100_000
	maxPathHops  = 5_000_000
)

// hop is an edge and the node that it leads to.
type hop struct{ edge, node string }

// searchSide is one of the two ends from which a bidirectional search expands.
type searchSide struct {
	// outgoing and incoming say which of a node's edges this side follows.
	outgoing, incoming bool
	// frontier holds the reached nodes whose edges have not been read yet.
	frontier []string
	reached  map[string]bool
}

// pathFinder is a bidirectional breadth-first search. It reads edges outwards from both ends, one level at a time.
// After n levels in total it knows every edge of every path of n hops, so it lists those paths before it reads further.
type pathFinder struct {
	graph          store.Graph
	source, target string
	maxHops        int
	// types holds the edge types to follow, in lower case. If it is empty, all are followed.
	types map[string]bool
	// sides holds the source's side and then the target's.
	sides [2]*searchSide

	// knownEdges holds the ids of the edges in forward and backward.
	knownEdges map[string]bool
	// forward holds the hops that lead from each node, and backward those that lead to it.
	forward, backward map[string][]hop
	edgesLeft         int
	hopsLeft          int

	// The search passes over the first skip paths, and then collects up to wanted paths in found.
	skip   int64
	wanted int
	found  [][]hop
	// completeHops is the length up to which no path has been missed.
	completeHops int
	// truncated is set once the search has used up edgesLeft or hopsLeft.
	truncated bool
}

func newPathFinder(graph store.Graph, request PathsRequest, source, target string) *pathFinder {
	along, against := request.Direction != "in", request.Direction != "out"
	f := &pathFinder{
		graph: graph, source: source, target: target, maxHops: request.MaxHops, types: map[string]bool{},
		knownEdges: map[string]bool{}, forward: map[string][]hop{}, backward: map[string][]hop{},
		edgesLeft: maxPathEdges, hopsLeft: maxPathHops,
	}
	// No path passes through the source or the target, so each side starts with both marked as reached.
	ends := func() map[string]bool { return map[string]bool{source: true, target: true} }
	f.sides[0] = &searchSide{outgoing: along, incoming: against, frontier: []string{source}, reached: ends()}
	f.sides[1] = &searchSide{outgoing: against, incoming: along, frontier: []string{target}, reached: ends()}
	for _, name := range request.EdgeTypes {
		f.types[strings.ToLower(name)] = true
	}
	return f
}

// find fills f.found with paths in order of length.
func (f *pathFinder) find(ctx context.Context) error {
	if f.source == f.target {
		f.addPath(nil)
		return nil
	}
	for hops := 1; hops <= f.maxHops && len(f.found) < f.wanted; hops++ {
		// Once either frontier is empty, every edge that a path could use is known.
		if len(f.sides[0].frontier) > 0 && len(f.sides[1].frontier) > 0 {
			if err := f.expand(ctx); err != nil || f.truncated {
				return err
			}
		}
		f.extend(nil, f.source, hops, f.distances())
		if f.truncated {
			return nil
		}
		f.completeHops = hops
	}
	return nil
}

// expand reads one more level of edges, on the side that has fewer. It tries both sides with a rising limit, so that
// all the edges of a hub are read only if the other side has about as many.
func (f *pathFinder) expand(ctx context.Context) error {
	sides := f.sides
	if len(sides[1].frontier) < len(sides[0].frontier) {
		sides[0], sides[1] = sides[1], sides[0]
	}
	for limit := 500; ; limit *= 16 {
		limit = min(limit, f.edgesLeft)
		for _, side := range sides {
			edges, complete, err := f.graph.BoundedLinks(ctx, side.frontier, side.outgoing, side.incoming, limit)
			if err != nil {
				return err
			}
			if complete {
				f.advance(side, edges)
				return nil
			}
		}
		if limit == f.edgesLeft {
			f.truncated = true
			return nil
		}
	}
}

// advance adds the edges of a side's frontier to the known ones, and moves the frontier to the new nodes they reach.
func (f *pathFinder) advance(side *searchSide, edges []*model.Entity) {
	f.edgesLeft = max(f.edgesLeft-len(edges), 0)
	previous := make(map[string]bool, len(side.frontier))
	for _, id := range side.frontier {
		previous[id] = true
	}
	side.frontier = nil
	reach := func(id string) {
		if !side.reached[id] {
			side.reached[id] = true
			side.frontier = append(side.frontier, id)
		}
	}
	for _, edge := range edges {
		if len(f.types) > 0 && !f.types[strings.ToLower(edge.Type)] {
			continue
		}
		if side.outgoing && previous[edge.SourceID] {
			reach(edge.TargetID)
		}
		if side.incoming && previous[edge.TargetID] {
			reach(edge.SourceID)
		}
		f.addEdge(edge)
	}
	// The order of paths must not depend on the order in which the store returns edges.
	for _, hops := range f.forward {
		slices.SortFunc(hops, func(a, b hop) int { return strings.Compare(a.edge, b.edge) })
	}
}

// addEdge records a hop for each direction in which a path may follow the edge.
func (f *pathFinder) addEdge(edge *model.Entity) {
	if f.knownEdges[edge.ID] {
		return
	}
	f.knownEdges[edge.ID] = true
	addHop := func(from, to string) {
		f.forward[from] = append(f.forward[from], hop{edge.ID, to})
		f.backward[to] = append(f.backward[to], hop{edge.ID, from})
	}
	if f.sides[0].outgoing {
		addHop(edge.SourceID, edge.TargetID)
	}
	if f.sides[0].incoming {
		addHop(edge.TargetID, edge.SourceID)
	}
}

// distances returns the fewest known hops from each node to the target, without passing through the source.
func (f *pathFinder) distances() map[string]int {
	distance := map[string]int{f.target: 0}
	queue := []string{f.target}
	for len(queue) > 0 {
		node := queue[0]
		queue = queue[1:]
		for _, back := range f.backward[node] {
			if _, seen := distance[back.node]; !seen && back.node != f.source {
				distance[back.node] = distance[node] + 1
				queue = append(queue, back.node)
			}
		}
	}
	return distance
}

// extend takes a partial path that ends at node, and adds every way to reach the target in exactly hops more hops.
func (f *pathFinder) extend(path []hop, node string, hops int, distance map[string]int) {
	if node == f.target {
		if hops == 0 {
			f.addPath(path)
		}
		return
	}
	for _, next := range f.forward[node] {
		f.hopsLeft--
		f.truncated = f.hopsLeft < 0
		if f.truncated || len(f.found) == f.wanted {
			return
		}
		remaining, reachesTarget := distance[next.node]
		if !reachesTarget || remaining >= hops {
			continue
		}
		if !slices.ContainsFunc(path, func(h hop) bool { return h.node == next.node }) {
			f.extend(append(path, next), next.node, hops-1, distance)
		}
	}
}

// addPath adds a complete path to f.found, unless it belongs to an earlier page.
func (f *pathFinder) addPath(path []hop) {
	if f.skip > 0 {
		f.skip--
		return
	}
	f.found = append(f.found, slices.Clone(path))
}
