package diagram

import (
	"fmt"
	"image"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func rectangle(b Box) image.Rectangle { return image.Rect(b.X, b.Y, b.X+b.Width, b.Y+b.Height) }

func ends(t *testing.T, path string) (first, last image.Point) {
	_, err := fmt.Sscanf(path, "M%d %dC", &first.X, &first.Y)
	require.NoError(t, err)
	fields := strings.Fields(path)
	_, err = fmt.Sscan(strings.Join(fields[len(fields)-2:], " "), &last.X, &last.Y)
	require.NoError(t, err)
	return first, last
}

func TestNothingOverlapsAndEveryArrowMeetsItsBoxes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	graphs := 200
	if testing.Short() {
		graphs = 40
	}
	for range graphs {
		boxes, arrows := make([]Size, 1+random.IntN(12)), make([]Arrow, random.IntN(20))
		for i := range boxes {
			boxes[i] = Size{60 + random.IntN(140), 20 + random.IntN(30)}
		}
		for i := range arrows {
			arrows[i] = Arrow{random.IntN(len(boxes)), random.IntN(len(boxes)), Size{random.IntN(200), random.IntN(50)}}
		}
		layout := Arrange(boxes, arrows)
		all := layout.Boxes
		for i, route := range layout.Routes {
			first, last := ends(t, route.Path)
			require.True(t, first.In(rectangle(layout.Boxes[arrows[i].From]).Inset(-2)), route.Path)
			require.True(t, last.In(rectangle(layout.Boxes[arrows[i].To]).Inset(-2)), route.Path)
			all = append(all, route.Label)
		}
		for i, box := range all {
			require.True(t, rectangle(box).In(image.Rect(0, 0, layout.Width, layout.Height)))
			for _, other := range all[:i] {
				require.False(t, rectangle(box).Overlaps(rectangle(other)), "%v and %v", box, other)
			}
		}
	}
}

func TestArrowsPointDownUnlessTheyCloseACycle(t *testing.T) {
	box := Size{100, 40}
	arrows := []Arrow{{From: 0, To: 1}, {From: 0, To: 2}, {From: 2, To: 1}, {From: 1, To: 0}}
	layout := Arrange([]Size{box, box, box}, arrows)
	assert.IsIncreasing(t, []int{layout.Boxes[0].Y, layout.Boxes[2].Y, layout.Boxes[1].Y})
}

func TestAGraphWithTooManyBendsIsRefused(t *testing.T) {
	var arrows []Arrow
	for i := range 499 {
		arrows = append(arrows, Arrow{From: i, To: i + 1})
	}
	assert.NotNil(t, Arrange(make([]Size, 500), arrows))
	for i := range 499 {
		arrows = append(arrows, Arrow{From: i, To: 499})
	}
	assert.Nil(t, Arrange(make([]Size, 500), arrows))
}
