package diagram

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	margin, cellGap, rowGap = 16, 24, 26
	// portGap is the least wanted between two arrows on one side of a box.
	portGap = 10
)

// place gives the cells their coordinates, and returns the size of the whole.
func (g *grid) place(trails []trail) Size {
	const rounds = 40
	for round := range rounds {
		g.sweep(round, func(row []*cell, _ func(*cell) []*link) { settle(row) })
	}
	for _, t := range trails {
		g.straighten(t)
	}
	left, right, y := math.Inf(1), math.Inf(-1), margin
	for _, row := range g.rows {
		height := 0
		for _, c := range row {
			left, right, height = min(left, c.x-float64(c.Width)/2), max(right, c.x+float64(c.Width)/2), max(height, c.Height)
		}
		g.tops, g.heights, y = append(g.tops, y), append(g.heights, height), y+height+rowGap
	}
	for _, row := range g.rows {
		for _, c := range row {
			c.x += margin - left
		}
	}
	return Size{int(max(right-left, 0)) + 2*margin + 1, y - rowGap + margin}
}

// settle moves a row's cells as near to their neighbours as their order and widths allow. Cells that
// would overlap move together as a pack, to the mean of what they want.
func settle(row []*cell) {
	type pack struct{ sum, count float64 }
	var packs []pack
	offsets, offset := make([]float64, len(row)), 0.0
	for i, c := range row {
		offsets[i], offset = offset+float64(c.Width)/2, offset+float64(c.Width+cellGap)
		p := pack{c.pull(slices.Concat(c.above, c.below)) - offsets[i], 1}
		for last := len(packs) - 1; last >= 0 && packs[last].sum/packs[last].count > p.sum/p.count; last-- {
			p, packs = pack{p.sum + packs[last].sum, p.count + packs[last].count}, packs[:last]
		}
		packs = append(packs, p)
	}
	i := 0
	for _, p := range packs {
		for range int(p.count) {
			row[i].x = p.sum/p.count + offsets[i]
			i++
		}
	}
}

// straighten keeps a long arrow in line with its label, as far as the cells beside it allow.
func (g *grid) straighten(t trail) {
	for _, l := range t.legs[1 : len(t.legs)-1] {
		last, c := l.upper, l.lower
		if l.rises {
			last, c = c, last
		}
		row := g.rows[c.row]
		at := slices.Index(row, c)
		if c.x = last.x; at > 0 {
			c.x = max(c.x, row[at-1].x+float64(row[at-1].Width)/2+cellGap)
		}
		if at+1 < len(row) {
			c.x = min(c.x, row[at+1].x-float64(row[at+1].Width)/2-cellGap)
		}
	}
}

func (g *grid) boxOf(c *cell) Box {
	return Box{c.Size, int(c.x) - c.Width/2, g.tops[c.row] + (g.heights[c.row]-c.Height)/2}
}

type point struct{ x, y int }

// port is where a link meets a cell. A box spreads its links along its side, in the order of their other ends.
func (g *grid) port(c *cell, l *link) point {
	top, height := g.tops[c.row], g.heights[c.row]
	at, side := point{int(c.x), top}, c.above
	if l.upper == c {
		at.y, side = top+height, c.below
	}
	if c.isThrough {
		return at
	}
	if inset := (height - c.Height) / 2; l.upper == c {
		at.y -= inset
	} else {
		at.y += inset
	}
	slices.SortStableFunc(side, func(a, b *link) int { return cmp.Compare(a.other(c).x, b.other(c).x) })
	at.x += c.Width*(slices.Index(side, l)+1)/(len(side)+1) - c.Width/2
	return at
}

// pathOf runs straight through rows, and curves only in the gaps between them.
func (g *grid) pathOf(t trail) string {
	var path strings.Builder
	verb := 'M'
	for _, l := range t.legs {
		from, to := g.port(l.upper, l.link), g.port(l.lower, l.link)
		if l.rises {
			from, to = to, from
		}
		middle := (from.y + to.y) / 2
		fmt.Fprintf(&path, "%c%d %dC%d %d %d %d %d %d", verb, from.x, from.y, from.x, middle, to.x, middle, to.x, to.y)
		verb = 'L'
	}
	return path.String()
}
