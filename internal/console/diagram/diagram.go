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

// Layout has a Box for each given box and a Route for each given arrow, in the same order.
type Layout struct {
	Size
	Boxes  []Box
	Routes []Route
}

// maxBends bounds the work: an arrow bends once in each row that it crosses.
const maxBends = 10_000

// Arrange lays out boxes and arrows, starting from the first box. It returns nil if the arrows would need more
// than maxBends bends.
func Arrange(boxes []Size, arrows []Arrow) *Layout {
	levels, visited := rank(len(boxes), arrows)
	bends := 0
	for _, arrow := range arrows {
		bends += 2 * max(levels[arrow.To]-levels[arrow.From], levels[arrow.From]-levels[arrow.To])
	}
	if bends > maxBends {
		return nil
	}
	g, placed, paths := &grid{}, make([]*cell, len(boxes)), make([]arrowPath, len(arrows))
	for _, box := range visited {
		placed[box] = g.add(2*levels[box], boxes[box])
	}
	for i, arrow := range arrows {
		paths[i] = g.addArrow(placed[arrow.From], placed[arrow.To], arrow.Label)
	}
	g.reduceCrossings()
	layout := &Layout{Size: g.place(paths)}
	for _, c := range placed {
		layout.Boxes = append(layout.Boxes, g.boxOf(c))
	}
	for _, p := range paths {
		layout.Routes = append(layout.Routes, Route{g.pathOf(p), g.boxOf(p.label)})
	}
	return layout
}

// rank assigns each box a level below all the boxes that lead to it, ignoring arrows that close a cycle. It also
// returns the order in which a depth-first search visits the boxes.
func rank(count int, arrows []Arrow) (levels, visited []int) {
	targets := make([][]int, count)
	for _, arrow := range arrows {
		targets[arrow.From] = append(targets[arrow.From], arrow.To)
	}
	seen, postIndex, postOrder := make([]bool, count), make([]int, count), []int{}
	var walk func(box int)
	walk = func(box int) {
		if seen[box] {
			return
		}
		seen[box] = true
		visited = append(visited, box)
		for _, target := range targets[box] {
			walk(target)
		}
		postIndex[box] = len(postOrder)
		postOrder = append(postOrder, box)
	}
	for box := range count {
		walk(box)
	}
	levels = make([]int, count)
	// Reverse postorder is a topological order. An arrow to a box that is not earlier in postorder closes a cycle.
	for i := count - 1; i >= 0; i-- {
		for _, target := range targets[postOrder[i]] {
			if postIndex[target] < i {
				levels[target] = max(levels[target], levels[postOrder[i]]+1)
			}
		}
	}
	return levels, visited
}
