package diagram

import (
	"cmp"
	"slices"
)

// cell is a box, a label, or the point where an arrow crosses a row.
type cell struct {
	Size
	row int
	// x is the cell's horizontal centre. Until the cells are placed, it is only the cell's index in its row.
	x            float64
	above, below []*link
	// isThrough is set where an arrow passes straight through.
	isThrough bool
}

// link is the part of an arrow between two rows.
type link struct{ upper, lower *cell }

// segment is a link together with the direction in which its arrow runs.
type segment struct {
	*link
	pointsUp bool
}

// arrowPath is an arrow's way through the grid, from its source to its target.
type arrowPath struct {
	segments []segment
	label    *cell
}

type grid struct {
	rows [][]*cell
	// tops and heights hold each row's position and height, once the cells are placed.
	tops, heights []int
}

func (g *grid) add(row int, size Size) *cell {
	for len(g.rows) <= row {
		g.rows = append(g.rows, nil)
	}
	c := &cell{Size: size, row: row, x: float64(len(g.rows[row]))}
	g.rows[row] = append(g.rows[row], c)
	return c
}

// addArrow adds a cell for the arrow in every row between its ends, and links them. The first of those cells holds
// the label.
func (g *grid) addArrow(from, to *cell, label Size) arrowPath {
	step := cmp.Or(cmp.Compare(to.row, from.row), 1)
	if from == to {
		label.Width, label.Height = max(label.Width, 4*portGap), max(label.Height, 1)
	}
	path := arrowPath{label: g.add(from.row+step, label)}
	path.label.isThrough = from != to
	cells := []*cell{from, path.label}
	for row := from.row + 2*step; from != to && row != to.row; row += step {
		bend := g.add(row, Size{})
		bend.isThrough = true
		cells = append(cells, bend)
	}
	cells = append(cells, to)
	for i, next := range cells[1:] {
		l := segment{&link{cells[i], next}, next.row < cells[i].row}
		if l.pointsUp {
			l.upper, l.lower = l.lower, l.upper
		}
		l.upper.below = append(l.upper.below, l.link)
		l.lower.above = append(l.lower.above, l.link)
		path.segments = append(path.segments, l)
	}
	return path
}

func (l *link) other(c *cell) *cell {
	if l.upper == c {
		return l.lower
	}
	return l.upper
}

// barycentre returns the mean x of the cells at the other ends of some links, or the cell's own x if there are
// none.
func (c *cell) barycentre(links []*link) float64 {
	if len(links) == 0 {
		return c.x
	}
	sum := 0.0
	for _, l := range links {
		sum += l.other(c).x
	}
	return sum / float64(len(links))
}

// sweep visits the rows downwards in even rounds and upwards in odd ones. facing returns a cell's links to the row
// that was visited just before.
func (g *grid) sweep(round int, visit func(row []*cell, facing func(*cell) []*link)) {
	for i := range g.rows {
		if round%2 == 0 {
			visit(g.rows[i], func(c *cell) []*link { return c.above })
		} else {
			visit(g.rows[len(g.rows)-1-i], func(c *cell) []*link { return c.below })
		}
	}
}

// reduceCrossings sorts each row by the barycentre of its cells' neighbours, which removes most crossings.
func (g *grid) reduceCrossings() {
	const rounds = 7
	for round := range rounds {
		g.sweep(round, func(row []*cell, facing func(*cell) []*link) {
			for _, c := range row {
				c.x = c.barycentre(facing(c))
			}
			slices.SortStableFunc(row, func(a, b *cell) int { return cmp.Compare(a.x, b.x) })
			for i, c := range row {
				c.x = float64(i)
			}
		})
	}
}
