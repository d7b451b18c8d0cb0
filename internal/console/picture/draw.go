package picture

import (
	"hash/crc32"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r2"
)

// Drawing is one moment of a graph, in the canvas's units.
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

// Draw puts a moment's nodes where the plan has them, and any others beside a neighbour. A node
// for which there is no room is left out.
func (p Plan) Draw(moment Graph) Drawing {
	drawing, places := Drawing{Width: width, Height: height}, p.placesOf(moment)
	for _, node := range moment.Nodes {
		place, shown := places[node.ID]
		if !shown {
			continue
		}
		caption, room := node.Type, place.w-cardPadding
		if node.Holder != "" {
			caption = "held by " + node.Holder
		}
		drawing.Cards = append(drawing.Cards, Card{
			Node: node, X: int(place.X - place.w/2), Y: int(place.Y - place.h/2), Width: int(place.w), Height: int(place.h),
			Label: Fit(node.Name, nameSize, room), Caption: Fit(caption, smallSize, room),
		})
	}
	drawing.Arrows = route(moment.Edges, places)
	return drawing
}

func (p Plan) placesOf(moment Graph) Plan {
	places := Plan{}
	for _, node := range moment.Nodes {
		if place, planned := p[node.ID]; planned {
			places[node.ID] = place
		}
	}
	for _, node := range moment.Nodes {
		if _, planned := p[node.ID]; planned {
			continue
		}
		wanted := cardFor(node, places.beside(node, moment.Edges))
		// Keeping off absent nodes' places too lets it stay put when they return.
		place, found := nearestFree(wanted, append(places.boxes(), p.boxes()...))
		if !found {
			place, found = nearestFree(wanted, places.boxes())
		}
		if found {
			places[node.ID] = place
		}
	}
	return places
}

func (p Plan) boxes() []box { return slices.Collect(maps.Values(p)) }

// beside is a point near a node's first placed neighbour, in a direction that follows from its id.
func (p Plan) beside(node Node, edges []Edge) r2.Vec {
	anchor := r2.Vec{X: width / 2, Y: height / 2}
	for _, edge := range edges {
		other := map[string]string{edge.Source: edge.Target, edge.Target: edge.Source}[node.ID]
		if place, placed := p[other]; placed {
			anchor = place.Vec
			break
		}
	}
	sin, cos := math.Sincos(float64(crc32.ChecksumIEEE([]byte(node.ID))))
	return r2.Add(anchor, r2.Vec{X: cos * width / 4, Y: sin * height / 4})
}
