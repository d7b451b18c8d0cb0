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
	// MaxNodes is the most nodes that one picture can show legibly.
	MaxNodes = 32
	// maxLayoutNodes exceeds MaxNodes to leave room for nodes that exist only in earlier snapshots.
	maxLayoutNodes = 44
	width, height  = 1200, 620
	// A layout takes a share of the canvas's width and height that is roomPerNode times the square root of the
	// number of nodes. That keeps a small graph from being stretched into the corners.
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

// Layout holds the position and size of each node's card, by id.
type Layout map[string]box

// Arrange gives each node one position for all the snapshots of a graph. Earlier snapshots in the list have
// priority if there is not room for every node.
func Arrange(snapshots []Graph) Layout {
	nodes, springs := mergeSnapshots(snapshots)
	placed, taken := Layout{}, []box{}
	for i, wanted := range fitToCanvas(springLayout(springs, len(nodes))) {
		if place, found := nearestFree(cardFor(nodes[i], wanted), taken); found {
			placed[nodes[i].ID] = place
			taken = append(taken, place)
		}
	}
	return placed
}

// mergeSnapshots numbers the nodes of all snapshots, and connects the nodes that share an edge in any of them.
func mergeSnapshots(snapshots []Graph) (nodes []Node, springs orderedGraph) {
	springs = orderedGraph{simple.NewUndirectedGraph()}
	numbers := map[string]simple.Node{}
	for _, snapshot := range snapshots {
		for _, node := range snapshot.Nodes {
			if _, seen := numbers[node.ID]; !seen && len(nodes) < maxLayoutNodes {
				numbers[node.ID] = simple.Node(len(nodes))
				nodes = append(nodes, node)
				springs.AddNode(numbers[node.ID])
			}
		}
		for _, edge := range snapshot.Edges {
			source, hasSource := numbers[edge.Source]
			if target, hasTarget := numbers[edge.Target]; hasSource && hasTarget && source != target {
				springs.SetEdge(simple.Edge{F: source, T: target})
			}
		}
	}
	// Unconnected parts would drift apart for ever, so an invisible node ties them together.
	if parts := topo.ConnectedComponents(springs); len(parts) > 1 {
		for _, part := range parts {
			springs.SetEdge(simple.Edge{F: simple.Node(len(nodes)), T: slices.MinFunc(part, byNumber)})
		}
	}
	return nodes, springs
}

// orderedGraph iterates over nodes by number. Gonum's own graph follows map order, which would give a different
// layout each time.
type orderedGraph struct{ *simple.UndirectedGraph }

func (o orderedGraph) Nodes() graph.Nodes        { return inOrder(o.UndirectedGraph.Nodes()) }
func (o orderedGraph) From(id int64) graph.Nodes { return inOrder(o.UndirectedGraph.From(id)) }

func inOrder(nodes graph.Nodes) graph.Nodes {
	return iterator.NewOrderedNodes(slices.SortedFunc(slices.Values(graph.NodesOf(nodes)), byNumber))
}

func byNumber(a, b graph.Node) int { return cmp.Compare(a.ID(), b.ID()) }

// springLayout runs Eades's spring embedder, and returns the positions of the first count nodes.
func springLayout(springs orderedGraph, count int) []r2.Vec {
	points := make([]r2.Vec, count)
	if count < 2 {
		return points
	}
	// The forces of all a hub's springs add up, so a higher rate would throw it off the canvas. Nodes that start
	// close together repel each other strongly too, so the rate starts very low and rises to fullRate.
	const fullRate = 0.5 / maxLayoutNodes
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

// fitToCanvas rotates the points so that their longest axis is horizontal, and scales them to the canvas.
func fitToCanvas(points []r2.Vec) []r2.Vec {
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
		points[i] = p
		low = r2.Vec{X: min(low.X, p.X), Y: min(low.Y, p.Y)}
		high = r2.Vec{X: max(high.X, p.X), Y: max(high.Y, p.Y)}
	}
	share := min(1, roomPerNode*math.Sqrt(float64(len(points))))
	size, middle := r2.Sub(high, low), r2.Scale(0.5, r2.Add(low, high))
	size.X = max(size.X, 1e-9)
	size.Y = max(size.Y, size.X/2) // do not stretch a nearly straight chain vertically
	for i, p := range points {
		points[i] = r2.Vec{
			X: width/2 + (p.X-middle.X)/size.X*share*(width-maxCardWidth),
			Y: height/2 + (p.Y-middle.Y)/size.Y*share*(height-2*cardHeight),
		}
	}
	return points
}
