package graphio

import (
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/testservers"
)

// fixtures maps each sample in testdata to the format that it must be detected as.
var fixtures = map[string]*Format{
	"own.json":                jsonFormat,
	"bundle.stix.json":        stixFormat,
	"agent.memory.jsonl":      memoryFormat,
	"typed.graphml":           graphMLFormat,
	"sketch.flowsint.json":    flowsintFormat,
	"old.flowsint.json":       flowsintFormat,
	"selection.flowsint.json": flowsintFormat,
	"own.csv":                 csvFormat,
	"nodes.gremlin.csv":       csvFormat,
	"edges.gremlin.csv":       csvFormat,
	"nodes.gephi.csv":         csvFormat,
	"edges.gephi.csv":         csvFormat,
	"people.neo4j.csv":        csvFormat,
	"places.neo4j.csv":        csvFormat,
	"visits.neo4j.csv":        csvFormat,
	"indicators.txt":          indicatorsFormat,
}

func TestFormatsAreDetectedFromContent(t *testing.T) {
	texts := map[string]*Format{
		`{"edges":[{"id":"e","source":"a"}],"nodes":[]}`: flowsintFormat,
		`{"edges":[],"nodes":[]}`:                        jsonFormat,
		`{"more":false,"objects":[]}`:                    stixFormat,
		`[{"id":"tool--1","type":"tool"}]`:               stixFormat,
		`{"id":"tool--1","type":"tool"}`:                 stixFormat,
		`{"entityType":"a","name":"b"}`:                  memoryFormat,
		"id\nexample.com":                                indicatorsFormat,
		"[March]\nexample.com":                           indicatorsFormat,
		"<a@example.com>":                                indicatorsFormat,
		"~id\n1":                                         csvFormat,
	}
	for name, format := range fixtures {
		texts[fixture(t, name)] = format
	}
	for text, want := range texts {
		format, err := Read("file", strings.NewReader(text), ReadOptions{}, &recordingSink{})
		require.NoError(t, err, text)
		assert.Equal(t, want.Name, format.Name, text)
	}
}

func TestRecordsHaveTheirValuesAndLines(t *testing.T) {
	for name, want := range map[string][]string{
		"nodes.gremlin.csv": {
			`2 [1] airport {"name":"Zürich","runways":3,"lat":47.4647,"open":true,"tags":["hub","a;b"]}`,
			`3 [2] airport {"name":"São Paulo, \"GRU\"","runways":2,"lat":-23.4356,"open":false,` +
				`"labels":["airport","port"]}`,
			`4 [3] country {"name":"España"}`,
		},
		"people.neo4j.csv": {
			`2 [Person:1] Person {"personId":"1","name":"Zoë","born":1964,"scores":[1.5,2],` +
				`"labels":["Person","Actor"]}`,
			`3 [Person:2] Person {"personId":"2","name":"René","born":1967}`,
		},
		"places.neo4j.csv": {`2 [Place:1] Location {"name":"Orléans"}`},
		"visits.neo4j.csv": {
			`2 [] Person:1 -VISITED-> Place:1 {"times":12345678901234567890123}`,
			`3 [] Person:2 -VISITED-> Place:1 {"times":1}`,
		},
		"nodes.gephi.csv": {
			`2 [0] character {"label":"Éponine","type":"character","source":"novel"}`,
			`3 [1] Entity {"label":"Café Musain","source":"novel"}`,
		},
		"edges.gephi.csv": {
			`2 [0] 0 -visits-> 1 {"type":"Undirected","label":"visits","weight":2.5}`,
			`3 [1] 1 -RELATED_TO-> 0 {"type":"Directed","weight":1}`,
		},
		"own.csv": {
			`2 [domain:example.com] Domain {"domain":"example.com","note":"=1+1","score":0.25}`,
			`3 [café] Place {"note":"'tis so"}`, `4 [link] café -HOSTS-> domain:example.com {"note":"déjà vu"}`,
		},
		"typed.graphml": {
			`10 [e0] a -knows-> b {"weight":0.5}`, `11 [a] person {"colour":"R & <B>","count":9007199254740993}`,
			`15 [b::c] Entity {"label":"Inner","colour":"crème","parent":"b"}`,
			`12 [b] Team {"labels":["Team","Group"],"colour":"crème"}`,
			`18 [e1] b::c -IN-> b {}`,
			`19 [bad] skipped: "many" under "count" is not a number`,
			`20 [h] skipped: it is a hyperedge, and an edge has two ends`,
		},
		"sketch.flowsint.json": {
			`3 [4:db:0] domain {"nodeLabel":"shop.example","domain":"shop.example","root":true,` +
				`"flowsint":{"nodeShape":"circle","x":10.0,"y":-2.5}}`,
			`5 [4:db:1] ip {"address":"192.0.2.7","city":null,"nodeLabel":"Café host"}`,
			`6 [4:db:2] ip {"address":"none"}`,
			`8 [5:db:0] 4:db:0 -RESOLVES_TO-> 4:db:1 {"date":null,"type":null,"weight":2}`,
		},
		"old.flowsint.json": {
			`3 [4:db:0] domain {"domain":"shop.example","flowsint":{"position":{"x": 1, "y": 2}}}`,
			`4 [4:db:1] ip {"city":"Orléans","address":"192.0.2.7"}`, `5 [5:db:0] 4:db:0 -RESOLVES_TO-> 4:db:1 {}`,
		},
		"selection.flowsint.json": {`1 [7] Ip {"address":"192.0.2.7"}`},
	} {
		assert.Equal(t, want, mustParse(t, fixture(t, name)).describe(), name)
	}
}

func TestMemoryInItsOlderForms(t *testing.T) {
	sink := mustParse(t, fixture(t, "agent.memory.jsonl")+
		`{"type":"note"}`+"\n"+`{"type":"relation","from":"a","to":"b"}`)
	lines := sink.describe()
	assert.Equal(t, `1 [Zoë] person {"name":"Zoë","entityType":"person","observations":["likes tea"],"version":1}`,
		lines[0])
	assert.Equal(t, `2 [billing] domain {"name":"billing","entityType":"domain","observations":[]}`, lines[1])
	assert.Contains(t, lines[3], `Entity {"name":"","entityType":"","observations":["one"]}`)
	assert.Equal(t, `5 [] Zoë -works on-> billing {"since":2020}`, lines[4])
	assert.Equal(t, []string{
		`8 [] skipped: its "type" is neither "entity" nor "relation"`,
		`9 [] skipped: it has no "relationType"`,
	}, lines[7:])
	assert.True(t, sink.records[0].Foreign && sink.records[0].Merge && sink.records[4].Merge)
}

func TestSTIXVersionsSortByTime(t *testing.T) {
	sink := mustParse(t, fixture(t, "bundle.stix.json"))
	assert.Contains(t, sink.describe()[0],
		`5 [relationship--1] malware--1 -targets-> location--1 {"type": "relationship"`)
	assert.Less(t, sink.records[1].Revision, sink.records[2].Revision, "00:00:00Z is before 00:00:00.5Z")
	shouted := mustParse(t, strings.Replace(fixture(t, "bundle.stix.json"), `"relationship"`, `"Relationship"`, 1))
	assert.Equal(t, "targets", shouted.records[0].EdgeType)
	assert.Equal(t, "sighting", sink.records[4].EntityType)
	assert.Equal(t, "10 [relationship--2] skipped: it has no target", sink.describe()[5])
}

func TestIndicators(t *testing.T) {
	sink := mustParse(t, fixture(t, "indicators.txt")+
		"- \"a [.] example\",\n0x52908400098527886E0F7030069857D2E4169EE7\n192.0.2.300\nftp://a.example/")
	lines := sink.describe()
	require.Len(t, lines, 18)
	assert.Equal(t, []string{
		`2 [] Domain {"domain":"example.com"}`,
		`3 [] Website {"url":"https://xn--bcher-kva.example/a#top"}`,
		`4 [] Ip {"address":"192.0.2.7"}`,
		`5 [] Ip {"address":"2001:db8::1"}`,
		`6 [] CIDR {"network":"198.51.100.0/24"}`,
		`8 [] Email {"email":"admin@example.org"}`,
		`9 [] ASN {"asn_str":"AS64500"}`, `10 [] Phone {"number":"+12025550100"}`,
		`11 [file:d41d8cd98f00b204e9800998ecf8427e] File {"filename":"d41d8cd98f00b204e9800998ecf8427e",` +
			`"hash_md5":"d41d8cd98f00b204e9800998ecf8427e"}`,
		`12 [] Username {"value":"someone"}`,
		`13 [] Domain {"domain":"example.com"}`,
		`17 [] Domain {"domain":"a.example"}`,
		`18 [] CryptoWallet {"address":"0x52908400098527886e0f7030069857d2e4169ee7"}`,
	}, lines[:13])
	for i, reason := range []string{
		`^14 .*country code`, `^15 .*file name`, `^16 .*is no domain`, `^19 .*no valid Ip`, `^20 .*no valid Website`,
	} {
		assert.Regexp(t, reason, lines[13+i])
	}
}

func TestARecordThatCannotGoInIsListed(t *testing.T) {
	for text, want := range map[string]string{
		"{\"nodes\":[\n7]}":      `2 [] skipped: it is not a JSON object`,
		`{"nodes":[{"id":"a"}]}`: `1 [a] skipped: it has no type`,
		`{"nodes":[{"id":"a","entity_type":"T","age":3}]}`: `1 [a] skipped: "age" is not one of its fields: ` +
			`a property belongs in "properties"`,
		`{"nodes":[],"links":[{"source":"a"}]}`:         `1 [] skipped: the list "links" is not part of this format`,
		`{"edges":[{"source_id":"a","target_id":"b"}]}`: `1 [] skipped: it has no type`,
		"~id,~label,n:int\n1,T,1.5":                     `2 [1] skipped: "1.5" under "n:int" is not a whole number`,
		"~id,~label,n:double\n1,T,1,5": `2 [1] skipped: "5" is in column 4, which has no heading: ` +
			`quote any value that holds ','`,
		"~id,~label,n:int\nTotal,,15": `2 [Total] skipped: it has no type`,
		"~id,~label\n,T":              `2 [] skipped: it has no id`,
		"Source,Target\n\na":          `3 [] skipped: it has no target`,
	} {
		assert.Equal(t, []string{want}, mustParse(t, text).describe(), text)
	}
}

func TestAFileThatCannotBeParsedNamesTheLineAndCause(t *testing.T) {
	const entity = `{"type":"entity","name":"a"}` + "\n"
	const externalEntity = "<!DOCTYPE graphml [<!ENTITY e SYSTEM \"testdata/own.csv\">]>\n" +
		"<graphml><graph><node id=\"a\"><desc>&e;</desc></node></graph></graphml>"
	for text, want := range map[string]string{
		" \n":                                   "it is empty",
		"PK\x03\x04":                            "it is a ZIP archive",
		"name,notes\na,b":                       "line 1: this is not JSON, GraphML",
		"```json\n{}\n```":                      "line 1: it is inside a Markdown code block",
		`{"a":1}`:                               `line 1: this JSON has no "nodes"`,
		"{\"nodes\":[\n{\"id\":\n\n NaN}]}":     "line 4: this is not valid JSON: invalid character 'N'",
		"{\"nodes\":[\n{},\n]}":                 "line 3: this is not valid JSON",
		"{\"nodes\":[{}\n":                      "line 2: the file ends",
		"{\"nodes\":\n{}}":                      "line 2: expected [",
		entity + `{"type":"ent` + "\n" + entity: "line 2: this is not valid JSON",
		entity + `{"type":"entity"`:             "line 2: the JSON value that starts here has no end",
		"a.example\ncaf\xe9.example": "line 2: byte 0xE9 is not UTF-8: " +
			"name the file's code page, as in --encoding",
		"~id,a\n1,\"b\n2,c": "line 2: a cell opens a quote and never closes it",
		"~id,a\n1,\"b\n2,\"c\"": "line 2: a quoted cell has text after its closing quote " +
			"on line 3",
		"Title\n~id,a,a\n":                           `line 2: the header has a second column for "a"`,
		":START_ID,:TYPE\n":                          "line 1: the header has only one end",
		"~id,a:double\n1,2\n2,\"1,234\"":             `line 3: "1,234" under "a:double" is ambiguous`,
		"<gexf/>":                                    `line 1: this XML is "gexf", not GraphML`,
		"<graphml>\n<graph>\n</graphml>":             "line 3: this is not valid XML",
		"<graphml>" + strings.Repeat("<graph>", 999): "line 1: the XML is nested over",
		`<?xml version="1.0" encoding="klingon"?>`:   `the encoding "klingon" is not known`,
		externalEntity:                               "line 2: this is not valid XML: invalid character entity &e;",
	} {
		_, err := parse(text, ReadOptions{})
		assert.ErrorContains(t, err, "file: "+want, text)
	}
}

// repeatedByte is a reader that yields one byte value forever.
type repeatedByte byte

func (b repeatedByte) Read(into []byte) (int, error) {
	for i := range into {
		into[i] = byte(b)
	}
	return len(into), nil
}

func TestLargeRecordPastTheLimitIsNotHeldInMemory(t *testing.T) {
	testservers.SkipUnderRace(t)
	const size = 8 * maxRecordBytes
	read := func(before, after string) (*recordingSink, error) {
		var sink recordingSink
		var start, end runtime.MemStats
		runtime.ReadMemStats(&start)
		filler := io.LimitReader(repeatedByte('x'), size)
		file := io.MultiReader(strings.NewReader(before), filler, strings.NewReader(after))
		_, err := Read("file", file, ReadOptions{}, &sink)
		runtime.ReadMemStats(&end)
		assert.Less(t, end.TotalAlloc-start.TotalAlloc, uint64(size), before)
		return &sink, err
	}
	for before, after := range map[string]string{
		`{"nodes":[{"id":"big","entity_type":"T","properties":{"a":"`: "\"}},\n" + `{"id":"b","entity_type":"T"}]}`,
		"~id,~label,a\nbig,T,\"": "\"\nb,T",
		"a.example\n":            "\n",
	} {
		sink, err := read(before, after)
		require.NoError(t, err)
		assert.Len(t, sink.records, 1, before)
		require.Len(t, sink.skipped, 1, before)
		assert.Equal(t, strings.Contains(before, "big"), sink.skipped[0].ID == "big",
			"a sync spares what was skipped, by its id")
	}
	_, err := read("<graphml>\n<node><data>", "</data></node></graphml>")
	assert.ErrorContains(t, err, "line 2: a value is over 8 MiB")
}
