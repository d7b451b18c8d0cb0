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
	// portGap is the preferred minimum distance between two arrows on one side of a box.
	portGap = 10
)

// place gives the cells their coordinates, and returns the size of the whole.
func (g *grid) place(paths []arrowPath) Size {
	const rounds = 40
	for round := range rounds {
		g.sweep(round, func(row []*cell, _ func(*cell) []*link) { alignRow(row) })
	}
	for _, p := range paths {
		g.straighten(p)
	}
	left, right, y := math.Inf(1), math.Inf(-1), margin
	for _, row := range g.rows {
		height := 0
		for _, c := range row {
			left, right = min(left, c.x-float64(c.Width)/2), max(right, c.x+float64(c.Width)/2)
			height = max(height, c.Height)
		}
		g.tops, g.heights = append(g.tops, y), append(g.heights, height)
		y += height + rowGap
	}
	for _, row := range g.rows {
		for _, c := range row {
			c.x += margin - left
		}
	}
	return Size{int(max(right-left, 0)) + 2*margin + 1, y - rowGap + margin}
}

// alignRow moves a row's cells as near to their neighbours as their order and widths allow. Cells that would
// overlap are merged into a group, which goes to the mean of their preferred positions.
func alignRow(row []*cell) {
	type group struct{ sum, count float64 }
	var groups []group
	offsets, offset := make([]float64, len(row)), 0.0
	for i, c := range row {
		offsets[i], offset = offset+float64(c.Width)/2, offset+float64(c.Width+cellGap)
		p := group{c.barycentre(slices.Concat(c.above, c.below)) - offsets[i], 1}
		for last := len(groups) - 1; last >= 0 && groups[last].sum/groups[last].count > p.sum/p.count; last-- {
			p, groups = group{p.sum + groups[last].sum, p.count + groups[last].count}, groups[:last]
		}
		groups = append(groups, p)
	}
	i := 0
	for _, p := range groups {
		for range int(p.count) {
			row[i].x = p.sum/p.count + offsets[i]
			i++
		}
	}
}

// straighten keeps a long arrow in line with its label, as far as the cells beside it allow.
func (g *grid) straighten(p arrowPath) {
	for _, l := range p.segments[1 : len(p.segments)-1] {
		last, c := l.upper, l.lower
		if l.pointsUp {
			last, c = c, last
		}
		row := g.rows[c.row]
		at := slices.Index(row, c)
		c.x = last.x
		if at > 0 {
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

// port returns the point where a link meets a cell. A box spreads its links along its side, in the order of their
// other ends.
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

// pathOf returns an arrow's SVG path, which runs straight through rows and curves only in the gaps between them.
func (g *grid) pathOf(p arrowPath) string {
	var path strings.Builder
	verb := 'M'
	for _, l := range p.segments {
		from, to := g.port(l.upper, l.link), g.port(l.lower, l.link)
		if l.pointsUp {
			from, to = to, from
		}
		middle := (from.y + to.y) / 2
		fmt.Fprintf(&path, "%c%d %dC%d %d %d %d %d %d", verb, from.x, from.y, from.x, middle, to.x, middle, to.x, to.y)
		verb = 'L'
	}
	return path.String()
}
