package picture

import (
	"hash/crc32"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r2"
)

// Drawing is one snapshot of a graph, in the canvas's units.
type Drawing struct {
	Width, Height int
	Cards         []Card
	Arrows        []Arrow
}

// Card is a node. X and Y are its top left corner.
type Card struct {
	Node
	X, Y, Width, Height int
	// Label and Caption are its two lines, cut to fit.
	Label, Caption string
}

// Draw puts a snapshot's nodes at their positions in the layout, and any node that the layout lacks beside a
// neighbour. A node for which there is no room is left out.
func (l Layout) Draw(snapshot Graph) Drawing {
	drawing, places := Drawing{Width: width, Height: height}, l.placesOf(snapshot)
	for _, node := range snapshot.Nodes {
		place, shown := places[node.ID]
		if !shown {
			continue
		}
		caption, room := node.Type, place.w-cardPadding
		if node.Holder != "" {
			caption = "held by " + node.Holder
		}
		drawing.Cards = append(drawing.Cards, Card{
			Node: node, X: int(place.X - place.w/2), Y: int(place.Y - place.h/2),
			Width: int(place.w), Height: int(place.h),
			Label: Fit(node.Name, nameSize, room), Caption: Fit(caption, smallSize, room),
		})
	}
	drawing.Arrows = routeEdges(snapshot.Edges, places)
	return drawing
}

// placesOf returns the positions of a snapshot's nodes, including those that the layout lacks.
func (l Layout) placesOf(snapshot Graph) Layout {
	places := Layout{}
	for _, node := range snapshot.Nodes {
		if place, known := l[node.ID]; known {
			places[node.ID] = place
		}
	}
	for _, node := range snapshot.Nodes {
		if _, known := l[node.ID]; known {
			continue
		}
		wanted := cardFor(node, places.beside(node, snapshot.Edges))
		// Prefer to avoid the positions of absent nodes too, so that this node need not move when they return.
		place, found := nearestFree(wanted, append(places.boxes(), l.boxes()...))
		if !found {
			place, found = nearestFree(wanted, places.boxes())
		}
		if found {
			places[node.ID] = place
		}
	}
	return places
}

func (l Layout) boxes() []box { return slices.Collect(maps.Values(l)) }

// beside returns a point near the node's first neighbour that has a position. The direction comes from a hash of
// the node's id, so it is the same every time.
func (l Layout) beside(node Node, edges []Edge) r2.Vec {
	anchor := r2.Vec{X: width / 2, Y: height / 2}
	for _, edge := range edges {
		other := map[string]string{edge.Source: edge.Target, edge.Target: edge.Source}[node.ID]
		if place, placed := l[other]; placed {
			anchor = place.Vec
			break
		}
	}
	sin, cos := math.Sincos(float64(crc32.ChecksumIEEE([]byte(node.ID))))
	return r2.Add(anchor, r2.Vec{X: cos * width / 4, Y: sin * height / 4})
}
