package conductor

import (
	"context"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// The bounds on one search: edges read from the store, and hops tried in memory.
const (
	mostPathEdges = 100_000
	mostPathHops  = 5_000_000
)

// hop is an edge and the node that it leads to.
type hop struct{ edge, node string }

// front is one end of a bidirectional search.
type front struct {
	leaving, entering bool
	// rim holds the nodes whose edges are not read yet.
	rim     []string
	reached map[string]bool
}

// pathFinder reads edges outwards from both ends, a layer at a time. After n layers in all it has every
// edge of every path of n hops, so it lists those before it reads on.
type pathFinder struct {
	graph          store.Graph
	source, target string
	maxHops        int
	// types is empty to follow all.
	types  map[string]bool
	fronts [2]*front

	known map[string]bool
	// ahead and behind hold the known hops from and to each node.
	ahead, behind map[string][]hop
	edgesLeft     int
	hopsLeft      int

	// found takes the wanted paths after the first skip.
	skip   int64
	wanted int
	found  [][]hop
	// complete is the length up to which no path was missed.
	complete int
	gaveUp   bool
}

func newPathFinder(graph store.Graph, request PathsRequest, source, target string) *pathFinder {
	along, against := request.Direction != "in", request.Direction != "out"
	f := &pathFinder{
		graph: graph, source: source, target: target, maxHops: request.MaxHops, types: map[string]bool{},
		known: map[string]bool{}, ahead: map[string][]hop{}, behind: map[string][]hop{}, edgesLeft: mostPathEdges, hopsLeft: mostPathHops,
	}
	// No path goes through an end, so neither front spreads from the other's.
	f.fronts[0] = &front{leaving: along, entering: against, rim: []string{source}, reached: map[string]bool{source: true, target: true}}
	f.fronts[1] = &front{leaving: against, entering: along, rim: []string{target}, reached: map[string]bool{source: true, target: true}}
	for _, name := range request.EdgeTypes {
		f.types[strings.ToLower(name)] = true
	}
	return f
}

func (f *pathFinder) find(ctx context.Context) error {
	if f.source == f.target {
		f.keep(nil)
		return nil
	}
	for hops := 1; hops <= f.maxHops && len(f.found) < f.wanted; hops++ {
		// Once a front has nowhere to go, every edge that a path could use is known.
		if len(f.fronts[0].rim) > 0 && len(f.fronts[1].rim) > 0 {
			if err := f.spread(ctx); err != nil || f.gaveUp {
				return err
			}
		}
		if f.extend(nil, f.source, hops, f.distances()); f.gaveUp {
			break
		}
		f.complete = hops
	}
	return nil
}

// spread reads one more layer from the cheaper front. It tries both under a rising limit, so that a
// hub is read only if the other front is as large.
func (f *pathFinder) spread(ctx context.Context) error {
	fronts := f.fronts
	if len(fronts[1].rim) < len(fronts[0].rim) {
		fronts[0], fronts[1] = fronts[1], fronts[0]
	}
	for limit := 500; ; limit *= 16 {
		for _, side := range fronts {
			edges, whole, err := f.graph.BoundedLinks(ctx, side.rim, side.leaving, side.entering, min(limit, f.edgesLeft))
			if err != nil || whole {
				f.learn(side, edges)
				return err
			}
		}
		if f.gaveUp = limit >= f.edgesLeft; f.gaveUp {
			return nil
		}
	}
}

func (f *pathFinder) learn(side *front, edges []*model.Entity) {
	f.edgesLeft = max(f.edgesLeft-len(edges), 0)
	rim := make(map[string]bool, len(side.rim))
	for _, id := range side.rim {
		rim[id] = true
	}
	side.rim = nil
	reach := func(id string) {
		if !side.reached[id] {
			side.reached[id], side.rim = true, append(side.rim, id)
		}
	}
	for _, edge := range edges {
		if len(f.types) > 0 && !f.types[strings.ToLower(edge.Type)] {
			continue
		}
		if side.leaving && rim[edge.SourceID] {
			reach(edge.TargetID)
		}
		if side.entering && rim[edge.TargetID] {
			reach(edge.SourceID)
		}
		f.note(edge)
	}
	// The order of paths must not depend on the store's order of edges.
	for _, hops := range f.ahead {
		slices.SortFunc(hops, func(a, b hop) int { return strings.Compare(a.edge, b.edge) })
	}
}

func (f *pathFinder) note(edge *model.Entity) {
	if f.known[edge.ID] {
		return
	}
	f.known[edge.ID] = true
	join := func(from, to string) {
		f.ahead[from], f.behind[to] = append(f.ahead[from], hop{edge.ID, to}), append(f.behind[to], hop{edge.ID, from})
	}
	if f.fronts[0].leaving {
		join(edge.SourceID, edge.TargetID)
	}
	if f.fronts[0].entering {
		join(edge.TargetID, edge.SourceID)
	}
}

// distances gives the fewest known hops from each node to the target, not by way of the source.
func (f *pathFinder) distances() map[string]int {
	distance := map[string]int{f.target: 0}
	for queue := []string{f.target}; len(queue) > 0; queue = queue[1:] {
		for _, back := range f.behind[queue[0]] {
			if _, seen := distance[back.node]; !seen && back.node != f.source {
				distance[back.node], queue = distance[queue[0]]+1, append(queue, back.node)
			}
		}
	}
	return distance
}

// extend keeps each way to finish a path that has come to a node in exactly some more hops.
func (f *pathFinder) extend(path []hop, node string, hops int, distance map[string]int) {
	if node == f.target {
		if hops == 0 {
			f.keep(path)
		}
		return
	}
	for _, next := range f.ahead[node] {
		f.hopsLeft--
		if f.gaveUp = f.hopsLeft < 0; f.gaveUp || len(f.found) == f.wanted {
			return
		}
		left, leads := distance[next.node]
		if leads && left < hops && !slices.ContainsFunc(path, func(h hop) bool { return h.node == next.node }) {
			f.extend(append(path, next), next.node, hops-1, distance)
		}
	}
}

func (f *pathFinder) keep(path []hop) {
	if f.skip--; f.skip < 0 {
		f.found = append(f.found, slices.Clone(path))
	}
}
