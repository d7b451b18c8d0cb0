package console

import (
	"slices"
	"strings"

	"graphconductor/internal/console/diagram"
	"graphconductor/internal/console/picture"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/flow"
)

// These agree with the style sheet and the template.
const (
	stepTextSize, smallTextSize = 13.5, 11
	stepPadding, labelPadding   = 30, 10
	narrowestStep, widestText   = 140, 210
	stepHeight, lineHeight      = 46, 15
	labelLines                  = 4
	// widestFitted is the width past which a chart scrolls rather than shrinks.
	widestFitted = 900
)

var startSize = diagram.Size{Width: 52, Height: 22}

// chart is a workflow as it is drawn.
type chart struct {
	diagram.Size
	Scrolls bool
	// Start is nil while there is no entry.
	Start  *diagram.Box
	Steps  []stepBox
	Arrows []chartArrow
}

// mark sets a step or a transition apart. Its Badge says in text what its Class says in colour.
type mark struct{ Class, Badge string }

// marker gives the mark of a step or a transition.
type marker func(noun, id string) mark

func noMarks(string, string) mark { return mark{} }

type stepBox struct {
	diagram.Box
	mark
	ID, Kind, Link, Title, Label, Caption string
	IsEnd                                 bool
}

type chartArrow struct {
	diagram.Route
	mark
	ID, Link, Title string
	Lines           []string
	IsFallback      bool
}

// fitted cuts text as it will show, and widens a box to hold it.
func fitted(text string, size float64, padding int, box *diagram.Size) string {
	text = picture.Fit(termtext.Safe(shorten(100, text)), size, widestText)
	box.Width = max(box.Width, int(picture.TextWidth(text, size))+padding)
	return text
}

// draw gives nil for a graph without steps, and for one that is too tangled.
func draw(graph *flow.Graph, link linker, markOf marker) *chart {
	if len(graph.Steps) == 0 {
		return nil
	}
	c, boxOf := &chart{}, map[string]int{}
	var sizes []diagram.Size
	var arrows []diagram.Arrow
	if graph.Step(graph.EntryStepID) != nil {
		sizes = append(sizes, startSize)
	}
	for _, step := range graph.Steps {
		box := newStepBox(graph, step, markOf("step", step.ID))
		box.Link = link("step", step.ID)
		boxOf[step.ID], sizes, c.Steps = len(sizes), append(sizes, box.Size), append(c.Steps, box)
	}
	if entry, found := boxOf[graph.EntryStepID]; found {
		arrows, c.Arrows = append(arrows, diagram.Arrow{To: entry}), append(c.Arrows, chartArrow{Title: "Runs start here"})
	}
	for _, t := range graph.Transitions {
		if source := graph.Step(t.Source); source != nil && graph.Step(t.Target) != nil {
			arrow := newArrow(source, t)
			arrow.Link, arrow.mark = link("transition", t.ID), markOf("transition", t.ID)
			arrows, c.Arrows = append(arrows, diagram.Arrow{From: boxOf[t.Source], To: boxOf[t.Target], Label: arrow.Label.Size}), append(c.Arrows, arrow)
		}
	}
	return c.placed(diagram.Arrange(sizes, arrows))
}

func (c *chart) placed(layout *diagram.Layout) *chart {
	if layout == nil {
		return nil
	}
	boxes := layout.Boxes
	if c.Size, c.Scrolls = layout.Size, layout.Width > widestFitted; len(boxes) > len(c.Steps) {
		c.Start, boxes = &boxes[0], boxes[1:]
	}
	for i := range c.Steps {
		c.Steps[i].Box = boxes[i]
	}
	for i := range c.Arrows {
		c.Arrows[i].Route = layout.Routes[i]
	}
	return c
}

func newStepBox(graph *flow.Graph, step flow.Step, m mark) stepBox {
	box := stepBox{mark: m, ID: step.ID, Kind: step.Kind, Title: step.ID + ": " + doer(step)}
	box.IsEnd = !slices.ContainsFunc(graph.Transitions, func(t flow.Transition) bool { return t.Source == step.ID })
	box.Size = diagram.Size{Width: narrowestStep, Height: stepHeight}
	box.Label = fitted(step.ID, stepTextSize, stepPadding+labelPadding+int(picture.TextWidth(m.Badge, smallTextSize)), &box.Size)
	box.Caption = fitted(doer(step), smallTextSize, stepPadding, &box.Size)
	return box
}

func newArrow(source *flow.Step, t flow.Transition) chartArrow {
	lines := whenTaken(source, t)
	arrow := chartArrow{ID: t.ID, Title: shorten(500, strings.TrimSuffix(t.ID+": "+strings.Join(lines, " "), ": ")), IsFallback: isFallback(source, t)}
	if len(lines) > labelLines {
		lines = append(lines[:labelLines-1], "…")
	}
	for _, text := range lines {
		arrow.Lines = append(arrow.Lines, fitted(text, smallTextSize, labelPadding, &arrow.Label.Size))
		arrow.Label.Height = len(arrow.Lines)*lineHeight + 5
	}
	return arrow
}
