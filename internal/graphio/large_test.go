package graphio

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// readPublicGraphs reads third-party graphs that are not in the repository. It skips the test if they are absent.
func readPublicGraphs(t *testing.T, names ...string) (texts []string) {
	folder := filepath.Join(mcptest.Root(), "..", "shared", "data")
	if _, err := os.Stat(folder); err != nil {
		t.Skip("the public graphs are not here: ", err)
	}
	for _, name := range names {
		texts = append(texts, fileText(t, folder, name))
	}
	return texts
}

func TestLargePublicGraphsImportAndRoundTrip(t *testing.T) {
	testservers.SkipUnderRace(t)
	for _, c := range []struct {
		files                           []string
		nodes, edges, repeated, skipped int
		formats                         List
	}{
		{[]string{"ics-attack-17.1.json"}, 284, 1367, 0, 0, List{stixFormat}},
		{[]string{"ics-attack-18.1.json"}, 453, 1373, 0, 0, List{stixFormat, jsonFormat, csvFormat, graphMLFormat}},
		{[]string{"air-routes-latest-edges.csv", "air-routes-latest-nodes.csv"}, 3749, 57645, 0, 0, List{csvFormat}},
		{[]string{"air-routes-small.graphml"}, 47, 1390, 0, 0, List{graphMLFormat, jsonFormat, csvFormat}},
		{
			[]string{"dmetrics-go.memory.jsonl"}, 66, 86, 80 - 66 + 106 - 87, 1,
			List{memoryFormat, jsonFormat, csvFormat, graphMLFormat},
		},
	} {
		t.Run(c.files[0], func(t *testing.T) {
			texts := readPublicGraphs(t, c.files...)
			eachStore(t, func(t *testing.T, w workspace) {
				want := conductor.ImportCounts{
					Nodes: c.nodes, Edges: c.edges, Created: c.nodes + c.edges,
					Repeated: c.repeated, Skipped: c.skipped,
				}
				require.Equal(t, want, w.importTexts(conductor.ImportOptions{}, texts...).Counts)
				want.Created, want.Unchanged = 0, want.Created
				require.Equal(t, want, w.importTexts(conductor.ImportOptions{}, texts...).Counts,
					"a repeat changes nothing")
				w.requireRoundTrips(c.formats...)
			})
		})
	}
}

func TestLargeSyncToANewReleaseOfATTACKCanBeReverted(t *testing.T) {
	testservers.SkipUnderRace(t)
	releases := readPublicGraphs(t, "ics-attack-17.1.json", "ics-attack-18.1.json")
	eachStore(t, func(t *testing.T, w workspace) {
		w.importTexts(conductor.ImportOptions{Source: "attack"}, releases[0])
		before := describeGraph(t, w.graph())

		report := w.importTexts(conductor.ImportOptions{Source: "attack", Sync: true}, releases[1])
		assert.Equal(t,
			conductor.ImportCounts{Nodes: 453, Edges: 1373, Created: 413, Deleted: 238, Updated: 147, Unchanged: 1266},
			report.Counts)
		diff, err := w.Diff(t.Context(), conductor.DiffRequest{CorrelationID: report.CorrelationID})
		require.NoError(t, err)
		assert.Equal(t, []int{413, 238, 147}, []int{diff.TotalAdded, diff.TotalRemoved, diff.TotalChanged})
		fresh := w.open("fresh")
		fresh.importTexts(conductor.ImportOptions{}, releases[1])
		requireSame(t, describeGraph(t, fresh.graph()), describeGraph(t, w.graph()), "after the sync")

		_, err = w.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: report.CorrelationID})
		require.NoError(t, err)
		requireSame(t, before, describeGraph(t, w.graph()), "after the revert")
	})
}
