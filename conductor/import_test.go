package conductor_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func importedNode(id, entityType, properties string) conductor.ImportRecord {
	return conductor.ImportRecord{
		ID: id, EntityType: entityType, Properties: json.RawMessage(properties), Foreign: true,
	}
}

func importedEdge(id, source, target, properties string) conductor.ImportRecord {
	return conductor.ImportRecord{
		ID: id, EdgeType: "LINKS", SourceID: source, TargetID: target, Properties: json.RawMessage(properties),
	}
}

func tryImport(
	a Agent, options conductor.ImportOptions, records ...conductor.ImportRecord,
) (*conductor.ImportReport, error) {
	importer, err := a.Importer(a.T.Context(), options)
	if err != nil {
		return nil, err
	}
	defer importer.Close()
	for i, record := range records {
		record.Line = i + 1
		require.NoError(a.T, importer.Add(record))
	}
	return importer.Finish(a.T.Context())
}

func mustImport(a Agent, options conductor.ImportOptions, records ...conductor.ImportRecord) *conductor.ImportReport {
	a.T.Helper()
	report, err := tryImport(a, options, records...)
	require.NoError(a.T, err)
	return report
}

// graphByID gives each entity's type and properties by id.
func graphByID(a Agent) map[string]string {
	graph := map[string]string{}
	_, err := a.Export(a.T.Context(), conductor.Moment{}, func(e conductor.Entity) error {
		graph[e.ID] = e.EntityType + e.SourceID + e.EdgeType + e.TargetID + string(e.Properties)
		return nil
	})
	require.NoError(a.T, err)
	return graph
}

func TestImportKeepsIDsAndListsWhatCannotGoIn(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("old.example")
		records := []conductor.ImportRecord{
			importedEdge("1", "1", "2", `{"n":9007199254740993}`),
			importedEdge("", "1", "gone", ``),
			importedEdge("loop", "1", "1", ``),
			importedEdge("out", "2", "Domain:OLD.example", ``),
			importedNode("1", "airport", `{"code":"ATL"}`),
			importedNode("2", "location", `{"region":"asia"}`),
			importedNode("3", "domain", `{"domain":"old.example"}`),
			importedNode("4", "domain", `{"domain":"New.example"}`),
			importedNode("1", "airport", `{"code":"ATL"}`),
			importedNode("1", "airport", `{"code":"LHR"}`),
			{ID: "5", EntityType: "Ip", Properties: json.RawMessage(`{"address":"nonsense"}`)},
			importedEdge("to-bad", "1", "5", ``),
		}
		preview := mustImport(ann, conductor.ImportOptions{DryRun: true}, records...)
		require.Len(t, graphByID(ann), 1)

		report := mustImport(ann, conductor.ImportOptions{}, records...)
		assert.Equal(t, map[string]string{
			"domain:old.example": `Domain{"domain":"old.example"}`,
			"1":                  `airport{"code":"ATL"}`, "2": `foreign-location{"region":"asia"}`,
			"3": `foreign-domain{"domain":"old.example"}`, "4": `Domain{"domain":"new.example"}`,
			"edge:1": `1LINKS2{"n":9007199254740993}`, "out": `2LINKSdomain:old.example{}`,
		}, graphByID(ann))
		assert.Equal(t, conductor.ImportCounts{Nodes: 4, Edges: 2, Created: 6, Repeated: 1, Skipped: 5}, report.Counts)
		assert.Equal(t, []string{"airport", "foreign-location", "foreign-domain"}, report.TypesDefined)
		for i, want := range []struct {
			line   int
			reason string
		}{
			{2, `target "gone" does not exist`}, {3, "itself"}, {10, "used at line 5"}, {11, "properties.address"},
			{12, `target "5" was skipped`},
		} {
			assert.Equal(t, want.line, report.Skipped[i].Line)
			assert.Contains(t, report.Skipped[i].Reason, want.reason)
		}
		preview.DryRun = false
		assert.Equal(t, report, preview)

		again := mustImport(ann, conductor.ImportOptions{}, records...)
		assert.Equal(t, conductor.ImportCounts{Nodes: 4, Edges: 2, Unchanged: 6, Repeated: 1, Skipped: 5}, again.Counts)
		_, err := ann.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: report.CorrelationID})
		require.NoError(t, err)
		assert.Len(t, graphByID(ann), 1)
	})
}

func TestImportJoinsRepeats(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		with := func(record conductor.ImportRecord, merge bool, revision string) conductor.ImportRecord {
			record.Merge, record.Revision, record.Foreign = merge, revision, false
			return record
		}
		records := []conductor.ImportRecord{
			with(importedNode("m", "note", `{"list":[1,2],"first":1}`), true, ""),
			with(importedNode("m", "note", `{"list":[2,3],"first":2,"more":3}`), true, ""),
			with(importedNode("v", "note", `{"v":1}`), false, "1"),
			with(importedNode("v", "note", `{"v":2}`), false, "2"),
			with(importedNode("a", "Domain", `{"domain":"same.example","a":1}`), false, ""),
			with(importedNode("b", "Domain", `{"domain":"SAME.example","b":2}`), false, ""),
			importedEdge("", "m", "b", `{"w":1}`), importedEdge("", "m", "b", `{"w":2}`),
			importedEdge("", "m", "b", `{"w":2}`),
		}
		assert.Equal(t, conductor.ImportCounts{Nodes: 3, Edges: 2, Created: 5, Repeated: 3, Skipped: 1},
			mustImport(ann, conductor.ImportOptions{}, records...).Counts)
		want := []string{
			`note{"list":[1,2,3],"first":1,"more":3}`, `note{"v":2}`, `Domain{"domain":"same.example","a":1,"b":2}`,
			`mLINKSa{"w":1}`, `mLINKSa{"w":2}`,
		}
		assert.ElementsMatch(t, want, slices.Collect(maps.Values(graphByID(ann))))
		again := mustImport(ann, conductor.ImportOptions{}, records...).Counts
		assert.Zero(t, again.Created+again.Updated)
	})
}

func TestSyncRemovesOnlyWhatItsSourceBrought(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, feed := env.Agent("ann", "editor"), conductor.ImportOptions{Source: "feed", Sync: true}
		mustImport(ann, conductor.ImportOptions{Source: "feed:other"}, importedNode("theirs", "thing", `{"a":1}`))
		mustImport(ann, feed, importedNode("stays", "thing", `{"old":1,"edited":1,"same":1}`),
			importedNode("goes", "thing", `{}`),
			importedNode("theirs", "thing", `{"a":1,"extra":1}`), importedNode("end", "thing", `{}`),
			importedEdge("moved", "stays", "goes", ``), importedEdge("cut", "stays", "theirs", ``))
		ann.Do("update_node", `{"id":"stays","properties":{"edited":2,"mine":1}}`)
		before := graphByID(ann)

		report := mustImport(ann, feed, importedNode("stays", "thing", `{"same":1,"new":1}`),
			importedNode("end", "thing", `{}`),
			importedEdge("moved", "stays", "end", ``), importedEdge("dangles", "stays", "goes", ``))
		assert.Equal(t, map[string]string{
			"stays":  `thing{"edited":2,"same":1,"mine":1,"new":1}`,
			"theirs": `thing{"a":1}`,
			"end":    `thing{}`,
			"moved":  `staysLINKSend{}`,
		}, graphByID(ann))
		assert.Equal(t, conductor.ImportCounts{Nodes: 2, Edges: 1, Updated: 3, Unchanged: 1, Deleted: 2, Skipped: 1},
			report.Counts)

		_, err := ann.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: report.CorrelationID})
		require.NoError(t, err)
		assert.Equal(t, before, graphByID(ann))

		_, err = tryImport(ann, conductor.ImportOptions{Sync: true})
		RequireStatus(t, conductor.ValidationError, err)
		_, err = tryImport(env.Agent("bob", "enrichment"), conductor.ImportOptions{})
		RequireStatus(t, conductor.PermissionDenied, err)
	})
}

func TestAnInterruptedImportResumesInItsOwnRun(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		var records []conductor.ImportRecord
		for i := range 3 {
			records = append(records, importedNode(fmt.Sprint("n", i), "thing", `{"v":1}`),
				importedEdge("", fmt.Sprint("n", i), fmt.Sprint("n", (i+1)%3), ``))
		}
		cut, err := tryImport(ann,
			conductor.ImportOptions{BeforeWrite: func(_ context.Context, placed []conductor.Placement) error {
				if placed[0].Kind == "edge" {
					return errors.New("the power went")
				}
				return nil
			}}, records...)
		require.Error(t, err)
		require.Len(t, graphByID(ann), 3)

		resumed := mustImport(ann, conductor.ImportOptions{}, records...)
		assert.Equal(t, cut.CorrelationID, resumed.CorrelationID)
		assert.Equal(t, conductor.ImportCounts{Nodes: 3, Edges: 3, Created: 3, Unchanged: 3}, resumed.Counts)

		ann.Do("update_node", `{"id":"n0","properties":{"v":2}}`)
		assert.NotEqual(t, cut.CorrelationID, mustImport(ann, conductor.ImportOptions{}, records...).CorrelationID,
			"a finished run is not taken up again")
	})
}

func TestSyncKeepsWhatATypoOrAnothersEdgeHolds(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, feed := env.Agent("ann", "editor"), conductor.ImportOptions{Source: "feed", Sync: true}
		file := func(address string) []conductor.ImportRecord {
			host := conductor.ImportRecord{
				ID: "host", EntityType: "Ip", Properties: json.RawMessage(`{"address":"` + address + `"}`),
			}
			return []conductor.ImportRecord{
				importedNode("site", "thing", `{}`), host, importedEdge("", "site", "host", ``),
			}
		}
		mustImport(ann, feed, append(file("::1"), importedNode("dropped", "thing", `{}`))...)
		env.Agent("bob", "editor").Link("dropped", "site")
		before := graphByID(ann)

		report := mustImport(ann, feed, file("typo")...)
		assert.Equal(t, before, graphByID(ann))
		require.Len(t, report.Skipped, 3)
		assert.Equal(t, "dropped", report.Skipped[0].ID)
		assert.Contains(t, report.Skipped[0].Reason, "others made")
	})
}
