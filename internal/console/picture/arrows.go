package picture

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r2"
)

const (
	// A picture with more than maxLabelledEdges has no edge labels, since they would hide the graph.
	maxLabelledEdges = 48
	maxLabelWidth    = 120
	curveSteps       = 100
)

// bends are the offsets by which an arrow may curve to avoid cards and parallel arrows, the straightest first.
var bends = []float64{0, 40, -40, 80, -80, 120, -120}

// Arrow is an edge.
type Arrow struct {
	Edge
	// Path is SVG path data.
	Path string
	// Label is centred on X and Y, and is "" where there is no room for it.
	Label string
	X, Y  int
}

// curve is a quadratic Bézier curve.
type curve struct{ from, control, to r2.Vec }

// lerp interpolates linearly from a, where t is 0, to b, where t is 1.
func lerp(a, b r2.Vec, t float64) r2.Vec { return r2.Add(a, r2.Scale(t, r2.Sub(b, a))) }

// blossom evaluates the curve's polar form. If s equals t, that is the point at t. Otherwise it is the control
// point of the part of the curve from s to t.
func (c curve) blossom(s, t float64) r2.Vec {
	return lerp(lerp(c.from, c.control, s), lerp(c.control, c.to, s), t)
}

func (c curve) at(t float64) box { return box{Vec: c.blossom(t, t)} }

// curveBetween returns a curve from the centre of one card to that of another, without the parts inside the cards.
func curveBetween(source, target box, bend float64) curve {
	along := r2.Unit(r2.Sub(target.Vec, source.Vec))
	control := r2.Add(lerp(source.Vec, target.Vec, 0.5), r2.Vec{X: -along.Y * bend, Y: along.X * bend})
	whole := curve{source.Vec, control, target.Vec}
	start, end := 0.0, 1.0
	for start < end && whole.at(start).near(source, 0) {
		start += 1.0 / curveSteps / 4
	}
	for start < end && whole.at(end).near(target, 2) {
		end -= 1.0 / curveSteps / 4
	}
	return curve{whole.at(start).Vec, whole.blossom(start, end), whole.at(end).Vec}
}

// hiddenPoints samples the curve, and counts the points that are behind a card or off the canvas.
func (c curve) hiddenPoints(cards []box) (points int) {
	canvas := box{r2.Vec{X: width / 2, Y: height / 2}, width, height}
	for step := 5; step < curveSteps; step += 5 {
		if point := c.at(float64(step) / curveSteps); point.nearAny(cards, 0) || !point.near(canvas, 0) {
			points++
		}
	}
	return points
}

// routeEdges draws an arrow for each edge whose ends are both placed and differ.
func routeEdges(edges []Edge, places Layout) (arrows []Arrow) {
	cards, used := places.boxes(), map[[2]string][]float64{}
	var curves []curve
	for _, edge := range edges {
		source, hasSource := places[edge.Source]
		target, hasTarget := places[edge.Target]
		if !hasSource || !hasTarget || edge.Source == edge.Target {
			continue
		}
		forth, back := [2]string{edge.Source, edge.Target}, [2]string{edge.Target, edge.Source}
		bend := clearestBend(source, target, cards, used[forth])
		used[forth], used[back] = append(used[forth], bend), append(used[back], -bend)
		c := curveBetween(source, target, bend)
		curves = append(curves, c)
		path := fmt.Sprintf("M%.0f %.0fQ%.0f %.0f %.0f %.0f",
			c.from.X, c.from.Y, c.control.X, c.control.Y, c.to.X, c.to.Y)
		arrows = append(arrows, Arrow{Edge: edge, Path: path})
	}
	if len(arrows) > maxLabelledEdges {
		return arrows
	}
	for i := range arrows {
		cards = arrows[i].placeLabel(curves[i], cards)
	}
	return arrows
}

// clearestBend returns the bend that hides the least of an arrow, among those not yet used between the two cards.
func clearestBend(source, target box, cards []box, used []float64) (best float64) {
	least := math.MaxInt
	for _, bend := range bends {
		if least == 0 || slices.Contains(used, bend) {
			continue
		}
		if hidden := curveBetween(source, target, bend).hiddenPoints(cards); hidden < least {
			best, least = bend, hidden
		}
	}
	return best
}

// placeLabel puts the edge's type at the first free spot along its curve, and returns taken with that spot added.
func (a *Arrow) placeLabel(c curve, taken []box) []box {
	text := Fit(a.Type, smallSize, maxLabelWidth)
	for _, t := range []float64{0.5, 0.62, 0.38, 0.74, 0.26} {
		if spot := (box{c.at(t).Vec, TextWidth(text, smallSize), smallSize}); !spot.nearAny(taken, 6) {
			a.Label, a.X, a.Y = text, int(spot.X), int(spot.Y)
			return append(taken, spot)
		}
	}
	return taken
}
