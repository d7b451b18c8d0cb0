package picture

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/spatial/r2"
)

// randomGraph returns a star or an arbitrary graph, with names of any length.
func randomGraph(seed uint64, prefix string) (g Graph) {
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range 1 + random.IntN(MaxNodes) {
		name := strings.Repeat("Wi東", random.IntN(12))
		g.Nodes = append(g.Nodes, Node{ID: fmt.Sprint(prefix, i), Name: name, Type: "Domain"})
	}
	pick := func(among int) string { return g.Nodes[random.IntN(among)].ID }
	sources := []int{1, len(g.Nodes)}[seed%2]
	for range random.IntN(3 * len(g.Nodes)) {
		g.Edges = append(g.Edges, Edge{Type: "RESOLVES_TO", Source: pick(sources), Target: pick(len(g.Nodes))})
	}
	return g
}

func requireLegible(t *testing.T, drawing Drawing) {
	var taken []box
	for _, card := range drawing.Cards {
		isOnCanvas := card.X >= 0 && card.Y >= 0 && card.X+card.Width <= width && card.Y+card.Height <= height
		require.True(t, isOnCanvas, "%+v", card)
		require.LessOrEqual(t, TextWidth(card.Label, nameSize), float64(card.Width-cardPadding)+0.01)
		w, h := float64(card.Width), float64(card.Height)
		taken = append(taken, box{r2.Vec{X: float64(card.X) + w/2, Y: float64(card.Y) + h/2}, w, h})
	}
	for _, arrow := range drawing.Arrows {
		require.NotContains(t, arrow.Path, "NaN")
		if arrow.Label != "" {
			centre := r2.Vec{X: float64(arrow.X), Y: float64(arrow.Y)}
			taken = append(taken, box{centre, TextWidth(arrow.Label, smallSize), smallSize})
		}
	}
	for i, one := range taken {
		require.False(t, one.nearAny(taken[:i], 0), "%+v overlaps", one)
	}
}

func TestAPictureIsWholeLegibleAndAlwaysTheSame(t *testing.T) {
	seeds := uint64(8)
	if testing.Short() {
		seeds = 2 // one star and one arbitrary graph
	}
	for seed := range seeds {
		now, past := randomGraph(seed, "now"), randomGraph(seed+100, "past")
		layout := Arrange([]Graph{now, past})
		drawing := layout.Draw(now)
		require.Len(t, drawing.Cards, len(now.Nodes))
		require.Equal(t, drawing, Arrange([]Graph{now, past}).Draw(now))
		for _, snapshot := range []Graph{now, past, randomGraph(seed, "unplanned")} {
			requireLegible(t, layout.Draw(snapshot))
		}
	}
}

func TestNodesKeepTheirPlacesAsOthersComeAndGo(t *testing.T) {
	a, b, late := Node{ID: "a"}, Node{ID: "b"}, Node{ID: "late"}
	layout := Arrange([]Graph{{Nodes: []Node{a, b}, Edges: []Edge{{Source: "a", Target: "b"}}}})
	all := layout.Draw(Graph{Nodes: []Node{a, b, late}}).Cards
	assert.Equal(t, all[1:], layout.Draw(Graph{Nodes: []Node{b, late}}).Cards)
	assert.Empty(t, Arrange(nil).Draw(Graph{}).Cards)
}

func TestEdgesBetweenTheSameNodesStayApart(t *testing.T) {
	g := Graph{
		Nodes: []Node{{ID: "a"}, {ID: "b"}},
		Edges: []Edge{{"1", "X", "a", "b"}, {"2", "Y", "a", "b"}, {"3", "Z", "b", "a"}},
	}
	heights := map[int]bool{}
	for _, arrow := range Arrange([]Graph{g}).Draw(g).Arrows {
		heights[arrow.Y] = true
	}
	assert.Len(t, heights, 3)
}

func TestAHubSitsAmongItsNeighbours(t *testing.T) {
	g := Graph{Nodes: []Node{{ID: "hub"}}}
	for i := range MaxNodes - 1 {
		g.Nodes = append(g.Nodes, Node{ID: fmt.Sprint(i)})
		g.Edges = append(g.Edges, Edge{Source: "hub", Target: fmt.Sprint(i)})
	}
	hub := Arrange([]Graph{g})["hub"]
	assert.InDelta(t, width/2, hub.X, width/10)
	assert.InDelta(t, height/2, hub.Y, height/10)
}
