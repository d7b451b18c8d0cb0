package diagram

import (
	"cmp"
	"slices"
)

// cell is a box, a label, or the point where an arrow crosses a row.
type cell struct {
	Size
	row int
	// x is its middle. Until the cells are placed, it is only its turn in the row.
	x            float64
	above, below []*link
	// isThrough is set where an arrow passes straight through.
	isThrough bool
}

// link is the part of an arrow between two rows.
type link struct{ upper, lower *cell }

// leg is a link in an arrow's own direction.
type leg struct {
	*link
	rises bool
}

type trail struct {
	legs  []leg
	label *cell
}

type grid struct {
	rows [][]*cell
	// tops and heights are the rows', once the cells are placed.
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

// join leads an arrow through every row between its ends. Its label is next to where it starts.
func (g *grid) join(from, to *cell, label Size) trail {
	step := cmp.Or(cmp.Compare(to.row, from.row), 1)
	if from == to {
		label.Width, label.Height = max(label.Width, 4*portGap), max(label.Height, 1)
	}
	t := trail{label: g.add(from.row+step, label)}
	t.label.isThrough = from != to
	cells := []*cell{from, t.label}
	for row := from.row + 2*step; from != to && row != to.row; row += step {
		bend := g.add(row, Size{})
		bend.isThrough, cells = true, append(cells, bend)
	}
	for i, next := range append(cells[1:len(cells):len(cells)], to) {
		l := leg{&link{cells[i], next}, next.row < cells[i].row}
		if l.rises {
			l.upper, l.lower = l.lower, l.upper
		}
		l.upper.below, l.lower.above, t.legs = append(l.upper.below, l.link), append(l.lower.above, l.link), append(t.legs, l)
	}
	return t
}

func (l *link) other(c *cell) *cell {
	if l.upper == c {
		return l.lower
	}
	return l.upper
}

// pull is the mean place of the cells that some links lead to.
func (c *cell) pull(links []*link) float64 {
	if len(links) == 0 {
		return c.x
	}
	sum := 0.0
	for _, l := range links {
		sum += l.other(c).x
	}
	return sum / float64(len(links))
}

// sweep visits the rows downwards in even rounds and upwards in odd ones, each with its side that
// faces the rows already visited.
func (g *grid) sweep(round int, visit func(row []*cell, facing func(*cell) []*link)) {
	for i := range g.rows {
		if round%2 == 0 {
			visit(g.rows[i], func(c *cell) []*link { return c.above })
		} else {
			visit(g.rows[len(g.rows)-1-i], func(c *cell) []*link { return c.below })
		}
	}
}

// untangle sorts each row by where its neighbours are, which takes out most crossings.
func (g *grid) untangle() {
	const rounds = 7
	for round := range rounds {
		g.sweep(round, func(row []*cell, facing func(*cell) []*link) {
			for _, c := range row {
				c.x = c.pull(facing(c))
			}
			slices.SortStableFunc(row, func(a, b *cell) int { return cmp.Compare(a.x, b.x) })
			for turn, c := range row {
				c.x = float64(turn)
			}
		})
	}
}
