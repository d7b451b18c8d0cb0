package picture

import (
	"math"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/gonum/spatial/r2"
)

const (
	cardHeight                 = 38
	minCardWidth, maxCardWidth = 112, 200
	// cardPadding is the part of a card's width that is not text.
	cardPadding = 28
	cardGap     = 12
	// The sizes of a card's name and of small text, as in the style sheet.
	nameSize, smallSize = 12, 10
)

// box is a rectangle, given by its centre, width and height.
type box struct {
	r2.Vec
	w, h float64
}

func cardFor(node Node, at r2.Vec) box {
	text := max(TextWidth(node.Name, nameSize), TextWidth(node.Type, smallSize))
	return box{at, min(max(math.Ceil(text)+cardPadding, minCardWidth), maxCardWidth), cardHeight}
}

// near reports whether two boxes overlap or are less than gap apart.
func (b box) near(other box, gap float64) bool {
	return math.Abs(b.X-other.X) < (b.w+other.w)/2+gap && math.Abs(b.Y-other.Y) < (b.h+other.h)/2+gap
}

func (b box) nearAny(others []box, gap float64) bool {
	return slices.ContainsFunc(others, func(other box) bool { return b.near(other, gap) })
}

// nearestFree moves a card the least distance that clears the others and keeps it on the canvas.
func nearestFree(card box, taken []box) (best box, found bool) {
	const step = 6
	least := math.Inf(1)
	for y := card.h/2 + cardGap; y <= height-card.h/2-cardGap; y += step {
		for x := card.w/2 + cardGap; x <= width-card.w/2-cardGap; x += step {
			tried := box{r2.Vec{X: x, Y: y}, card.w, card.h}
			if distance := r2.Norm2(r2.Sub(tried.Vec, card.Vec)); distance < least && !tried.nearAny(taken, cardGap) {
				best, least, found = tried, distance, true
			}
		}
	}
	return best, found
}

// TextWidth estimates the width of text at a font size. It errs on the wide side, since the server cannot know the
// browser's font.
func TextWidth(text string, size float64) (total float64) {
	for _, r := range text {
		switch {
		case strings.ContainsRune("iljtfrI.,:;'|!-()/ ", r):
			total += 0.38
		case strings.ContainsRune("mwMW@%…", r) || r >= 0x2e80:
			total++
		case unicode.IsUpper(r):
			total += 0.72
		default:
			total += 0.62
		}
	}
	return total * size
}

// Fit shortens text to a width, and marks the cut.
func Fit(text string, size, room float64) string {
	if TextWidth(text, size) <= room {
		return text
	}
	room -= TextWidth("…", size)
	for at, r := range text {
		if room -= TextWidth(string(r), size); room < 0 {
			return strings.TrimSpace(text[:at]) + "…"
		}
	}
	return text
}
