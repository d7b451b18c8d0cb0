package graphio

import (
	"encoding/csv"
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"pgregory.net/rapid"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

var lossless = List{jsonFormat, graphMLFormat, csvFormat}

// awkwardTexts are strings that some format must escape. They are used as ids, types, property names and values.
var awkwardTexts = []string{
	"", " ", " a ", "a\x00b", "a\r\nb", "a\nb", "\ta", "=1+1", "+1", "-1", "@a", "＝1",
	"'", "'=1", `'"a"`, `"a"`, `"`, "a,b;c", ":A:B", "a;b",
	"<a>&amp;]]>", "\x1b[31m", "\ufeffa", "a\n\ufeffb", "\ufffd", "\uffff", "\u202e", "a\x1a",
	"007", "true", "null", "[1]", "```", "sep=;", "é漢👩‍🔬",
	"id", "ID", "entity_type", "Edge Type", "source_id", "properties", "labelV", "labelE",
	"labels", "label", "type", "source", "parent", "total",
	"~id", ":ID", "_id", "_labels", "a:int", "a", "A", "Domain:Example.COM", "domain:example.com", "edge:1",
}

var awkwardValues = []string{
	"0", "-0", "-5", "1.0", "1.234", "1E400", "123456789012345678901234567890", "0.1000000000000000000001",
	"true", "false",
	"[]", "{}", `[null,{"a":[1,"\u0000"]}]`, `"\ud800"`, `["\ud800","` + "\uffff" + `"]`, `"\u00e9\/"`,
}

func allValues() []string {
	values := append([]string{}, awkwardValues...)
	for _, text := range awkwardTexts {
		values = append(values, jsonx.Quote(text))
	}
	return values
}

// awkwardGraph returns a graph in which every awkward value occurs under every awkward name.
func awkwardGraph() Graph {
	var nodes, edges []conductor.Entity
	values := allValues()
	for i := range values {
		properties := jsonx.ParseObject("")
		for j, name := range awkwardTexts {
			properties.Set(name, values[(i+j)%len(values)])
		}
		id := fmt.Sprint("n", i)
		if i < len(awkwardTexts) && awkwardTexts[i] != "" && !strings.Contains(awkwardTexts[i], "\x00") {
			id = awkwardTexts[i]
		}
		nodes = append(nodes, conductor.Entity{
			ID: id, EntityType: entityTypeOrDefault(id), Properties: rawOf(properties),
		})
		if i > 0 {
			edges = append(edges, conductor.Entity{
				ID: id + "→", EdgeType: id + "\r.", SourceID: id, TargetID: nodes[i-1].ID,
				Properties: rawOf(properties),
			})
		}
	}
	return graphOf(append(nodes, edges...)...)
}

func TestAnyGraphSurvivesExportAndImport(t *testing.T) {
	text, _ := export(t, jsonFormat, awkwardGraph())
	eachStore(t, func(t *testing.T, w workspace) {
		report := w.importTexts(conductor.ImportOptions{}, text)
		require.Empty(t, report.Skipped)
		require.Len(t, describeGraph(t, w.graph()), 2*len(allValues())-1)
		w.requireRoundTrips(lossless...)

		folder := t.TempDir()
		require.NoError(t, WriteCSVFolder(folder, w.graph()))
		other := w.open("folder")
		other.importTexts(conductor.ImportOptions{}, fileText(t, folder, "edges.csv"), fileText(t, folder, "nodes.csv"))
		requireSame(t, describeGraph(t, w.graph()), describeGraph(t, other.graph()), "nodes.csv and edges.csv")
	})
}

func requireReadsBack(t require.TestingT, graph Graph) {
	for _, format := range lossless {
		text, _ := export(t, format, graph)
		sink, err := parse(text, ReadOptions{})
		require.NoError(t, err, text)
		require.Empty(t, sink.skipped, text)
		var entities []conductor.Entity
		for _, r := range sink.records {
			entities = append(entities, conductor.Entity{
				ID: r.ID, EntityType: r.EntityType, EdgeType: r.EdgeType,
				SourceID: r.SourceID, TargetID: r.TargetID, Properties: r.Properties,
			})
		}
		require.Equal(t, describeGraph(t, graph), describeGraph(t, graphOf(entities...)), text)
	}
}

func TestRandomEntitiesAreReadAsTheyWereWritten(t *testing.T) {
	require.NoError(t, flag.Set("rapid.seed", "1"))
	require.NoError(t, flag.Set("rapid.nofailfile", "true"))
	// jsonx compares strings that contain U+FFFD by their spelling, so only awkwardTexts supplies that character.
	text := rapid.OneOf(
		rapid.String().Filter(func(s string) bool { return !strings.Contains(s, "\ufffd") }),
		rapid.SampledFrom(awkwardTexts))
	name := text.Filter(func(s string) bool { return s != "" })
	value := rapid.OneOf(rapid.Map(text, jsonx.Quote), rapid.SampledFrom(awkwardValues))
	properties := rapid.Custom(func(t *rapid.T) []byte {
		object := jsonx.ParseObject("")
		for range rapid.IntRange(0, 4).Draw(t, "count") {
			object.Set(text.Draw(t, "name"), value.Draw(t, "value"))
		}
		return rawOf(object)
	})
	rapid.Check(t, func(t *rapid.T) {
		requireReadsBack(t, graphOf(
			conductor.Entity{
				ID: name.Draw(t, "id"), EntityType: name.Draw(t, "type"), Properties: properties.Draw(t, "node"),
			},
			conductor.Entity{
				ID: name.Draw(t, "id"), EdgeType: name.Draw(t, "type"), Properties: properties.Draw(t, "edge"),
				SourceID: name.Draw(t, "source"), TargetID: name.Draw(t, "target"),
			}))
	})
}

func TestEmptyAndVeryWideGraphsAreReadBack(t *testing.T) {
	requireReadsBack(t, graphOf())
	properties := jsonx.ParseObject("")
	for i := range 3 * maxColumns {
		properties.Set(fmt.Sprint("p", i), "1")
	}
	wide := graphOf(conductor.Entity{ID: "a", EntityType: "T", Properties: rawOf(properties)})
	requireReadsBack(t, wide)
	text, _ := export(t, csvFormat, wide)
	assert.Equal(t, maxColumns, strings.Count(text, ":long"))
}

func TestNoCellIsAFormula(t *testing.T) {
	text, _ := export(t, csvFormat, awkwardGraph())
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	require.NoError(t, err)
	for _, row := range rows {
		for _, cell := range row {
			if !gjson.Valid(cell) { // -5 is a number
				require.NotRegexp(t, `^\s*[=+\-@＝]|^[\t\r]`, cell)
			}
		}
	}
	assert.Contains(t, text, ",'=1+1,")
}

func TestNoFormatPrintsControlCharacters(t *testing.T) {
	for _, format := range Writable {
		text, _ := export(t, format, awkwardGraph())
		assert.False(t, strings.ContainsAny(text, "\x00\x1b\r\u202e"), format.Name)
	}
}

func TestMermaidHasUsersTextOnlyInQuotedLabels(t *testing.T) {
	text, _ := export(t, mermaidFormat, awkwardGraph())
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	require.Len(t, lines, 2*len(allValues()))
	assert.Equal(t, "flowchart LR", lines[0])
	const name, label = `n[0-9a-f]{16}`, `"([\pL\pN .,:_-]|#\d+;)+"`
	for _, line := range lines[1:] {
		assert.Regexp(t, `^  `+name+`(\[`+label+`\]| -->\|`+label+`\| `+name+`)$`, line)
	}
}

func TestWhatCameInAFormatSurvivesIt(t *testing.T) {
	eachStore(t, func(t *testing.T, w workspace) {
		for name, format := range map[string]*Format{
			"bundle.stix.json": stixFormat, "agent.memory.jsonl": memoryFormat,
			"sketch.flowsint.json": flowsintFormat, "old.flowsint.json": flowsintFormat,
			"selection.flowsint.json": flowsintFormat,
		} {
			w := w.open(strings.ReplaceAll(name, ".", "-"))
			require.Positive(t, w.importTexts(conductor.ImportOptions{}, fixture(t, name)).Counts.Created)
			w.requireRoundTrips(format, csvFormat)
		}
	})
}

func TestATypeInTwoSpellingsGetsOneWhateverTheOrder(t *testing.T) {
	const small = `{"type":"entity","name":"a","entityType":"task"}`
	const capital = `{"type":"entity","name":"b","entityType":"Task"}`
	eachStore(t, func(t *testing.T, w workspace) {
		assert.Equal(t, []string{"Task"}, w.importTexts(conductor.ImportOptions{}, small+capital).TypesDefined)
		assert.Equal(t, []string{"Task"},
			w.open("other").importTexts(conductor.ImportOptions{}, capital+small).TypesDefined)
	})
}

func TestOtherNodesInTheFormatsOfOtherTools(t *testing.T) {
	graph := graphOf(
		conductor.Entity{ID: "domain:a.example", EntityType: "Domain", Properties: []byte(`{"domain":"a.example"}`)},
		conductor.Entity{
			ID: "tool--1", EntityType: "tool",
			Properties: []byte(`{"type":"tool","id":"tool--1","name":"Saw","created":"2017"}`),
		},
		conductor.Entity{
			ID: "e", EdgeType: "USES", SourceID: "domain:a.example", TargetID: "tool--1",
			Properties: []byte(`{"source":"dns"}`),
		})

	text, omitted := export(t, stixFormat, graph)
	assert.Equal(t, Omitted{Nodes: 1, Edges: 1}, omitted)
	assert.JSONEq(t, `["bundle","2.0",["Saw"]]`, gjson.Get(text, "[type,spec_version,objects.#.name]").Raw)
	assert.Regexp(t, `^bundle--[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab]`, gjson.Get(text, "id").Str)

	text, _ = export(t, memoryFormat, graph)
	lines := []string{
		`{"type":"entity","name":"domain:a.example","entityType":"Domain","observations":[],"domain":"a.example"}`,
		`{"type":"entity","name":"tool--1","entityType":"tool","observations":[],` +
			`"_type":"tool","id":"tool--1","_name":"Saw","created":"2017"}`,
		`{"type":"relation","from":"domain:a.example","to":"tool--1","relationType":"USES","source":"dns"}`,
	}
	assert.Equal(t, strings.Join(lines, "\n")+"\n", text)

	text, _ = export(t, flowsintFormat, graph)
	assert.JSONEq(t,
		`{"id":"domain:a.example","nodeLabel":"a.example","nodeType":"domain",`+
			`"nodeProperties":{"domain":"a.example"}}`,
		gjson.Get(text, "nodes.0").Raw)
	assert.JSONEq(t, `["domain:a.example","tool--1","USES","dns"]`,
		gjson.Get(text, "edges.0.[source,target,label,_source]").Raw)
}
