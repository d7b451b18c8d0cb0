package console

import (
	"slices"
	"strings"

	"graphconductor/internal/console/diagram"
	"graphconductor/internal/console/picture"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/flow"
)

// These sizes must match assets/workflows.css and the "chart" template.
const (
	stepTextSize, smallTextSize = 13.5, 11
	stepPadding, labelPadding   = 30, 10
	minStepWidth, maxTextWidth  = 140, 210
	stepHeight, lineHeight      = 46, 15
	maxLabelLines               = 4
	// maxScaledWidth is the width above which a chart scrolls instead of being scaled down.
	maxScaledWidth = 900
)

var startSize = diagram.Size{Width: 52, Height: 22}

// chart is a workflow as it is drawn.
type chart struct {
	diagram.Size
	Scrolls bool
	// Start is the marker that points at the entry step. It is nil if the workflow has no entry step.
	Start  *diagram.Box
	Steps  []stepBox
	Arrows []chartArrow
}

// highlight makes a step or a transition stand out. Class is a CSS class that colours it, and Badge says the same
// in text.
type highlight struct{ Class, Badge string }

// highlightFunc returns the highlight of a part, which is "step" or "transition".
type highlightFunc func(part, id string) highlight

func noHighlights(string, string) highlight { return highlight{} }

type stepBox struct {
	diagram.Box
	highlight
	ID, Kind, Link, Title, Label, Caption string
	IsEnd                                 bool
}

type chartArrow struct {
	diagram.Route
	highlight
	ID, Link, Title string
	Lines           []string
	IsFallback      bool
}

// fitText shortens text to at most maxTextWidth, and widens box to hold it.
func fitText(text string, size float64, padding int, box *diagram.Size) string {
	text = picture.Fit(termtext.Safe(shorten(100, text)), size, maxTextWidth)
	box.Width = max(box.Width, int(picture.TextWidth(text, size))+padding)
	return text
}

// newChart lays out a workflow. It returns nil if the graph has no steps or is too complex to draw.
func newChart(graph *flow.Graph, link linkFunc, highlightOf highlightFunc) *chart {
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
		box := newStepBox(graph, step, highlightOf("step", step.ID))
		box.Link = link("step", step.ID)
		boxOf[step.ID] = len(sizes)
		sizes = append(sizes, box.Size)
		c.Steps = append(c.Steps, box)
	}
	if entry, found := boxOf[graph.EntryStepID]; found {
		arrows = append(arrows, diagram.Arrow{To: entry})
		c.Arrows = append(c.Arrows, chartArrow{Title: "Runs start here"})
	}
	for _, t := range graph.Transitions {
		source := graph.Step(t.Source)
		if source == nil || graph.Step(t.Target) == nil {
			continue
		}
		arrow := newArrow(source, t)
		arrow.Link, arrow.highlight = link("transition", t.ID), highlightOf("transition", t.ID)
		arrows = append(arrows, diagram.Arrow{From: boxOf[t.Source], To: boxOf[t.Target], Label: arrow.Label.Size})
		c.Arrows = append(c.Arrows, arrow)
	}
	return c.withLayout(diagram.Arrange(sizes, arrows))
}

// withLayout copies a layout's positions into the chart. It returns nil if there is no layout.
func (c *chart) withLayout(layout *diagram.Layout) *chart {
	if layout == nil {
		return nil
	}
	boxes := layout.Boxes
	c.Size, c.Scrolls = layout.Size, layout.Width > maxScaledWidth
	if len(boxes) > len(c.Steps) { // the first box is the start marker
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

func newStepBox(graph *flow.Graph, step flow.Step, h highlight) stepBox {
	box := stepBox{highlight: h, ID: step.ID, Kind: step.Kind, Title: step.ID + ": " + describeStep(step)}
	box.IsEnd = !slices.ContainsFunc(graph.Transitions, func(t flow.Transition) bool { return t.Source == step.ID })
	box.Size = diagram.Size{Width: minStepWidth, Height: stepHeight}
	badgeWidth := int(picture.TextWidth(h.Badge, smallTextSize))
	box.Label = fitText(step.ID, stepTextSize, stepPadding+labelPadding+badgeWidth, &box.Size)
	box.Caption = fitText(describeStep(step), smallTextSize, stepPadding, &box.Size)
	return box
}

func newArrow(source *flow.Step, t flow.Transition) chartArrow {
	lines := describeTransition(source, t)
	title := strings.TrimSuffix(t.ID+": "+strings.Join(lines, " "), ": ")
	arrow := chartArrow{ID: t.ID, Title: shorten(500, title), IsFallback: isFallback(source, t)}
	if len(lines) > maxLabelLines {
		lines = append(lines[:maxLabelLines-1], "…")
	}
	for _, text := range lines {
		arrow.Lines = append(arrow.Lines, fitText(text, smallTextSize, labelPadding, &arrow.Label.Size))
		arrow.Label.Height = len(arrow.Lines)*lineHeight + 5
	}
	return arrow
}
