// Package diagram lays out a directed graph in layers from top to bottom, with room for a label on
// every arrow. Boxes lie in the even rows and labels in the odd ones, so that no two can overlap.
package diagram

// Size is that of a box or a label.
type Size struct{ Width, Height int }

// Box is a size with its top left corner.
type Box struct {
	Size
	X, Y int
}

// Arrow joins two boxes by their indexes. Its Label may be empty.
type Arrow struct {
	From, To int
	Label    Size
}

// Route is how an arrow is drawn. Path is SVG path data.
type Route struct {
	Path  string
	Label Box
}

// Layout has a box and a route for each that was given, in the same order.
type Layout struct {
	Size
	Boxes  []Box
	Routes []Route
}

// mostBends bounds the work: an arrow bends once in each row that it crosses.
const mostBends = 10_000

// Arrange starts from the first box. It gives nil for a graph that is too tangled to draw.
func Arrange(boxes []Size, arrows []Arrow) *Layout {
	levels, visited := rank(len(boxes), arrows)
	bends := 0
	for _, arrow := range arrows {
		bends += 2 * max(levels[arrow.To]-levels[arrow.From], levels[arrow.From]-levels[arrow.To])
	}
	if bends > mostBends {
		return nil
	}
	g, placed, trails := &grid{}, make([]*cell, len(boxes)), make([]trail, len(arrows))
	for _, box := range visited {
		placed[box] = g.add(2*levels[box], boxes[box])
	}
	for i, arrow := range arrows {
		trails[i] = g.join(placed[arrow.From], placed[arrow.To], arrow.Label)
	}
	g.untangle()
	layout := &Layout{Size: g.place(trails)}
	for _, c := range placed {
		layout.Boxes = append(layout.Boxes, g.boxOf(c))
	}
	for _, t := range trails {
		layout.Routes = append(layout.Routes, Route{g.pathOf(t), g.boxOf(t.label)})
	}
	return layout
}

// rank puts each box below all that lead to it, but for arrows that close a cycle. It also gives the
// order in which a walk meets the boxes.
func rank(count int, arrows []Arrow) (levels, visited []int) {
	targets := make([][]int, count)
	for _, arrow := range arrows {
		targets[arrow.From] = append(targets[arrow.From], arrow.To)
	}
	seen, leftAt, left := make([]bool, count), make([]int, count), []int{}
	var walk func(box int)
	walk = func(box int) {
		if seen[box] {
			return
		}
		seen[box], visited = true, append(visited, box)
		for _, target := range targets[box] {
			walk(target)
		}
		leftAt[box], left = len(left), append(left, box)
	}
	for box := range count {
		walk(box)
	}
	levels = make([]int, count)
	for i := count - 1; i >= 0; i-- {
		for _, target := range targets[left[i]] {
			if leftAt[target] < i {
				levels[target] = max(levels[target], levels[left[i]]+1)
			}
		}
	}
	return levels, visited
}
