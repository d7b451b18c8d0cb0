// Package picture lays out a small graph as labelled cards on a canvas of fixed size. The same
// graph always gives the same picture, and no card or label overlaps another.
package picture

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/iterator"
	"gonum.org/v1/gonum/graph/layout"
	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"
	"gonum.org/v1/gonum/spatial/r2"
)

const (
	// MaxNodes is how many stay readable at once.
	MaxNodes = 32
	// mostPlanned leaves room for nodes that only the past has.
	mostPlanned   = 44
	width, height = 1200, 620
	// roomPerNode keeps a few nodes from being flung to the corners: the share of the canvas's
	// width and height that a layout takes grows with the root of their number.
	roomPerNode = 0.24
)

// Node is a node to draw.
type Node struct {
	ID, Name, Type string
	// Holder is the agent that has claimed it.
	Holder   string
	IsCentre bool
}

// Edge is drawn if both of its ends are.
type Edge struct{ ID, Type, Source, Target string }

// Graph lists its nodes most important first.
type Graph struct {
	Nodes []Node
	Edges []Edge
}

// Plan is the place of each node, by id.
type Plan map[string]box

// Arrange gives one place to each node of a graph's moments, the most important moment first.
func Arrange(moments []Graph) Plan {
	nodes, springs := unite(moments)
	plan, taken := Plan{}, []box{}
	for i, wanted := range stretch(settle(springs, len(nodes))) {
		if place, found := nearestFree(cardFor(nodes[i], wanted), taken); found {
			plan[nodes[i].ID], taken = place, append(taken, place)
		}
	}
	return plan
}

// unite numbers the nodes of all moments, and joins those that an edge ever did.
func unite(moments []Graph) (nodes []Node, springs ordered) {
	springs = ordered{simple.NewUndirectedGraph()}
	numbers := map[string]simple.Node{}
	for _, moment := range moments {
		for _, node := range moment.Nodes {
			if _, seen := numbers[node.ID]; !seen && len(nodes) < mostPlanned {
				numbers[node.ID] = simple.Node(len(nodes))
				nodes = append(nodes, node)
				springs.AddNode(numbers[node.ID])
			}
		}
		for _, edge := range moment.Edges {
			source, hasSource := numbers[edge.Source]
			if target, hasTarget := numbers[edge.Target]; hasSource && hasTarget && source != target {
				springs.SetEdge(simple.Edge{F: source, T: target})
			}
		}
	}
	// Unconnected parts would drift apart for ever, so an unseen node ties them together.
	if parts := topo.ConnectedComponents(springs); len(parts) > 1 {
		for _, part := range parts {
			springs.SetEdge(simple.Edge{F: simple.Node(len(nodes)), T: slices.MinFunc(part, byNumber)})
		}
	}
	return nodes, springs
}

// ordered iterates by number, where gonum's own graph follows a map and so differs each time.
type ordered struct{ *simple.UndirectedGraph }

func (o ordered) Nodes() graph.Nodes        { return inOrder(o.UndirectedGraph.Nodes()) }
func (o ordered) From(id int64) graph.Nodes { return inOrder(o.UndirectedGraph.From(id)) }

func inOrder(nodes graph.Nodes) graph.Nodes {
	return iterator.NewOrderedNodes(slices.SortedFunc(slices.Values(graph.NodesOf(nodes)), byNumber))
}

func byNumber(a, b graph.Node) int { return cmp.Compare(a.ID(), b.ID()) }

// settle runs Eades's spring embedder, and returns the places of the first count nodes.
func settle(springs ordered, count int) []r2.Vec {
	points := make([]r2.Vec, count)
	if count < 2 {
		return points
	}
	// A hub feels all its springs at once, and at a higher rate would be flung away. So would nodes
	// that start close together, unless the first steps are tiny.
	const fullRate = 0.5 / mostPlanned
	eades := layout.EadesR2{Updates: 900, Repulsion: 0.4, Rate: fullRate / 1000, Src: rand.NewPCG(1, 1)}
	optimizer := layout.NewOptimizerR2(springs, eades.Update)
	for optimizer.Update() {
		eades.Rate = min(eades.Rate*1.1, fullRate)
	}
	for i := range points {
		points[i] = optimizer.Coord2(int64(i))
	}
	return points
}

// stretch turns the points' longest axis level, and fits them to the canvas.
func stretch(points []r2.Vec) []r2.Vec {
	var longest r2.Vec
	for _, a := range points {
		for _, b := range points {
			if span := r2.Sub(b, a); r2.Norm2(span) > r2.Norm2(longest) {
				longest = span
			}
		}
	}
	low, high := r2.Vec{X: math.Inf(1), Y: math.Inf(1)}, r2.Vec{X: math.Inf(-1), Y: math.Inf(-1)}
	for i := range points {
		p := r2.Rotate(points[i], -math.Atan2(longest.Y, longest.X), r2.Vec{})
		points[i], low, high = p, r2.Vec{X: min(low.X, p.X), Y: min(low.Y, p.Y)}, r2.Vec{X: max(high.X, p.X), Y: max(high.Y, p.Y)}
	}
	share := min(1, roomPerNode*math.Sqrt(float64(len(points))))
	size, middle := r2.Sub(high, low), r2.Scale(0.5, r2.Add(low, high))
	size.X = max(size.X, 1e-9)
	size.Y = max(size.Y, size.X/2) // a chain stays level
	for i, p := range points {
		points[i] = r2.Vec{
			X: width/2 + (p.X-middle.X)/size.X*share*(width-widestCard),
			Y: height/2 + (p.Y-middle.Y)/size.Y*share*(height-2*cardHeight),
		}
	}
	return points
}
