package blueprint

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/parameters"
)

const (
	flatDialect = `{"parameters":{"model":{"type":"model","order":1},"words":{"type":"integer","advanced":true}},
		"blueprint":{"summarise:{blueprint}":{"model":"{model}",
			"request":"ask:{workspace}:{blueprint}","response":"answer:{workspace}:{blueprint}"}},
		"flow":{"split:{id}":{
			"input":"pages:{workspace}:{id}","output":"ask:{workspace}:{blueprint}","rejects":"rejects:{id}",
			"words":"{words}","note":"{words} words as {json}","overlap":10}},
		"interfaces":{"load":"pages:{workspace}:{id}",
			"summarise":{"request":"ask:{workspace}:{blueprint}","response":"answer:{workspace}:{blueprint}"}}}`
	topicsDialect = `{"parameters":{"model":{"type":"model"},"words":{"type":"integer"}},
		"blueprint":{"summarise:{blueprint}":{"parameters":{"model":"{model}"},
			"topics":{"request":"ask:{workspace}:{blueprint}","response":"answer:{workspace}:{blueprint}"}}},
		"flow":{"split:{id}":{
			"topics":{"input":"pages:{workspace}:{id}","output":"ask:{workspace}:{blueprint}","rejects":"rejects:{id}"},
			"parameters":{"words":"{words}","note":"{words} words as {json}","overlap":10}}},
		"interfaces":{"load":{"flow":"pages:{workspace}:{id}"},
			"summarise":{"request":"ask:{workspace}:{blueprint}","response":"answer:{workspace}:{blueprint}"}}}`
)

func dialects(t testing.TB) []string {
	spec, err := os.ReadFile("testdata/digest.yaml")
	require.NoError(t, err)
	return []string{string(spec), flatDialect, topicsDialect}
}

func TestEveryDialectGivesTheSameInstance(t *testing.T) {
	want := &Instance{
		Processors: []Processor{
			{
				Name: "summarise:digest", Shared: true, Input: "ask:w:digest", Output: "answer:w:digest", Replies: true,
				Queues:   map[string]string{"request": "ask:w:digest", "response": "answer:w:digest"},
				Settings: jsonx.Value(`{"model":"{id}\""}`),
			},
			{
				Name: "split:one", Input: "pages:w:one", Output: "ask:w:digest",
				Queues:   map[string]string{"input": "pages:w:one", "output": "ask:w:digest", "rejects": "rejects:one"},
				Settings: jsonx.Value(`{"words":50,"note":"50 words as {json}","overlap":10}`),
			},
		},
		Interfaces: map[string]Interface{
			"load":      {Request: "pages:w:one"},
			"summarise": {"ask:w:digest", "answer:w:digest"},
		},
		Queues: []string{"answer:w:digest", "ask:w:digest", "pages:w:one", "rejects:one"},
	}
	// A value is never read as a template, and cannot stand in for the server's variables.
	values := map[string]jsonx.Value{"model": []byte(`"{id}\""`), "words": []byte("50"), "workspace": []byte(`"other"`)}
	for _, text := range dialects(t) {
		stored, err := ToJSON([]byte(text))
		require.NoError(t, err)
		b, err := Parse(stored)
		require.NoError(t, err)
		instance, err := b.Expand("w", "one", "digest", values)
		require.NoError(t, err)
		assert.Equal(t, want, instance)
	}
}

func TestParseNamesTheProblem(t *testing.T) {
	for text, want := range map[string]string{
		`description: empty`:                                    "no processor",
		`flows: {a: {input: q}}`:                                `flows is not a known key; the nearest is "flow"`,
		`flow: {a: q}`:                                          "flow.a must be an object",
		`flow: {a: {input: 5}}`:                                 "flow.a.input must be a queue's name",
		`flow: {a: {input: q, setings: {x: 1}}}`:                `the nearest is "settings"`,
		`flow: {a: {input: q, settings: []}}`:                   "flow.a.settings must be an object",
		`flow: {a: {input: q, ouptut: r}}`:                      "typo for output",
		`flow: {a: {topics: {Input: q}}}`:                       "typo for input",
		`flow: {a: {input: q, topics: {input: r}}}`:             "twice",
		`flow: {a: {size: 1, parameters: {size: 2}}}`:           "twice",
		`flow: {a: {input: q, output: q}}`:                      "reads and writes",
		`flow: {a: {input: ""}}`:                                "1 to 512 bytes",
		`flow: {a: {input: "q\n"}}`:                             "control characters",
		`flow: {a: {input: "q:{worksapce}"}}`:                   `the nearest is "{workspace}"`,
		`class: {a: {input: "q:{id}"}}`:                         "cannot use {id}",
		`class: {"a:{id}": {input: q}}`:                         "cannot use {id}",
		`class: {a: {input: q, settings: {x: ["{id}"]}}}`:       "cannot use {id}",
		"class: {a: {input: q}}\nflow: {a: {input: r}}":         "as another processor does",
		"flow: {a: {input: q}}\ninterfaces: {i: {response: r}}": "interfaces.i must be",
		"flow: {a: {input: q}}\nparameters: {class: string}":    "reserved",

		"flow: {a: {input: q}}\nparameters: {p: {tpye: x}}": `parameters.p.tpye is not a known key; ` +
			`the nearest is "type"`,
	} {
		_, err := ToJSON([]byte(text))
		assert.ErrorContains(t, err, want, text)
	}
}

func TestValuesMustMakeNames(t *testing.T) {
	b, err := Parse([]byte("parameters: {p: string}\nflow: {a: {input: 'q:{p}', settings: {x: '{p}{p}{p}{p}{p}'}}}"))
	require.NoError(t, err)
	for _, c := range [][2]string{
		{"null", "give that parameter"}, {"[1]", "give that parameter"}, {`"\u0000"`, "control characters"},
		{jsonx.Quote(strings.Repeat("x", 511)), "512 bytes"}, {jsonx.Quote(strings.Repeat("x", 1<<20)), "4 MiB"},
	} {
		_, err := b.Expand("w", "i", "c", map[string]jsonx.Value{"p": []byte(c[0])})
		assert.ErrorContains(t, err, c[1])
	}
}

func TestRenderedTrustGraphBlueprints(t *testing.T) {
	path := os.Getenv("TRUSTGRAPH_CONFIG")
	if path == "" {
		t.Skip("set TRUSTGRAPH_CONFIG to a rendered TrustGraph config.json")
	}
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	config, definitions := jsonx.ParseObject(string(text)), map[string]*parameters.Definition{}
	for name, raw := range jsonx.Members(config.Get("parameter-type")) {
		definitions[name], err = parameters.ParseDefinition(jsonx.Value(raw))
		require.NoError(t, err, name)
	}
	require.NotEmpty(t, config.Get("flow-blueprint"))
	for name, raw := range jsonx.Members(config.Get("flow-blueprint")) {
		b, err := Parse([]byte(raw))
		require.NoError(t, err, name)
		values, err := parameters.Resolve(b.Parameters, definitions, nil)
		require.NoError(t, err, name)
		instance, err := b.Expand("w", "one", name, values)
		require.NoError(t, err, name)
		for _, queue := range instance.Queues {
			assert.Regexp(t, `^(non-)?persistent://[^{}]+$`, queue)
		}
		for _, processor := range instance.Processors {
			assert.NotContains(t, string(processor.Settings), "persistent://")
		}
		t.Logf("%s: %d processors, %d queues, %d interfaces",
			name, len(instance.Processors), len(instance.Queues), len(instance.Interfaces))
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range dialects(f) {
		f.Add([]byte(text), "value")
	}
	f.Fuzz(func(t *testing.T, text []byte, value string) {
		stored, err := ToJSON(text)
		if err != nil {
			return
		}
		b, err := Parse(stored)
		require.NoError(t, err)
		values := map[string]jsonx.Value{}
		for name := range b.Parameters {
			values[name] = jsonx.Value(jsonx.Quote(value))
		}
		instance, err := b.Expand("w", "i", "c", values)
		if err != nil {
			return
		}
		require.True(t, slices.IsSorted(instance.Queues))
		for _, processor := range instance.Processors {
			require.True(t, json.Valid(processor.Settings))
			for _, queue := range processor.Queues {
				require.Contains(t, instance.Queues, queue)
			}
		}
	})
}
