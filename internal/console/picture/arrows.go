package picture

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r2"
)

const (
	// mostLabelled is how many edges can carry their type before the words bury the picture.
	mostLabelled = 48
	widestLabel  = 120
	curveSteps   = 100
)

// bends are how far an arrow may bow to pass cards and its twins, the straightest first.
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

func between(a, b r2.Vec, t float64) r2.Vec { return r2.Add(a, r2.Scale(t, r2.Sub(b, a))) }

// blossom gives the point at t if s is t, and else the control point of the part from s to t.
func (c curve) blossom(s, t float64) r2.Vec {
	return between(between(c.from, c.control, s), between(c.control, c.to, s), t)
}

func (c curve) at(t float64) box { return box{Vec: c.blossom(t, t)} }

// bow is the part outside both cards of a curve between their middles.
func bow(source, target box, bend float64) curve {
	along := r2.Unit(r2.Sub(target.Vec, source.Vec))
	whole := curve{source.Vec, r2.Add(between(source.Vec, target.Vec, 0.5), r2.Vec{X: -along.Y * bend, Y: along.X * bend}), target.Vec}
	start, end := 0.0, 1.0
	for start < end && whole.at(start).near(source, 0) {
		start += 1.0 / curveSteps / 4
	}
	for start < end && whole.at(end).near(target, 2) {
		end -= 1.0 / curveSteps / 4
	}
	return curve{whole.at(start).Vec, whole.blossom(start, end), whole.at(end).Vec}
}

// hidden counts the curve's points that are behind a card or off the canvas.
func (c curve) hidden(cards []box) (points int) {
	canvas := box{r2.Vec{X: width / 2, Y: height / 2}, width, height}
	for step := 5; step < curveSteps; step += 5 {
		if point := c.at(float64(step) / curveSteps); point.nearAny(cards, 0) || !point.near(canvas, 0) {
			points++
		}
	}
	return points
}

func route(edges []Edge, places Plan) (arrows []Arrow) {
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
		c := bow(source, target, bend)
		curves = append(curves, c)
		arrows = append(arrows, Arrow{Edge: edge, Path: fmt.Sprintf("M%.0f %.0fQ%.0f %.0f %.0f %.0f", c.from.X, c.from.Y, c.control.X, c.control.Y, c.to.X, c.to.Y)})
	}
	for i := 0; i < len(arrows) && len(arrows) <= mostLabelled; i++ {
		cards = arrows[i].label(curves[i], cards)
	}
	return arrows
}

func clearestBend(source, target box, cards []box, used []float64) (best float64) {
	least := math.MaxInt
	for _, bend := range bends {
		if least == 0 || slices.Contains(used, bend) {
			continue
		}
		if hidden := bow(source, target, bend).hidden(cards); hidden < least {
			best, least = bend, hidden
		}
	}
	return best
}

// label writes the edge's type at the first free spot along it, and returns what is then taken.
func (a *Arrow) label(c curve, taken []box) []box {
	text := Fit(a.Type, smallSize, widestLabel)
	for _, t := range []float64{0.5, 0.62, 0.38, 0.74, 0.26} {
		if spot := (box{c.at(t).Vec, TextWidth(text, smallSize), smallSize}); !spot.nearAny(taken, 6) {
			a.Label, a.X, a.Y = text, int(spot.X), int(spot.Y)
			return append(taken, spot)
		}
	}
	return taken
}
