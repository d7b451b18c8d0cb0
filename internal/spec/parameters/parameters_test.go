package parameters

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

func decode[T any](t *testing.T, text string) (value T) {
	require.NoError(t, json.Unmarshal([]byte(text), &value))
	return value
}

var types = map[string]string{
	"model": `{"type":"string","default":"small","enum":["small",{"id":"large","description":"Slower"}]}`,
	"heat":  `{"type":"float","min":0,"max":1,"default":0.3,"helper":"From 0 to 1","placeholder":0.3}`,
	"count": `{"type":"integer","maximum":9007199254740992}`,
	"code":  `{"type":"string","minLength":2,"maxLength":3,"pattern":"^\\pL+$"}`,
	"key":   `{"type":"string","required":true,"default":null}`,
	"tags":  `{"type":"array"}`,
}

func resolve(t *testing.T, uses, given string) (string, error) {
	definitions := map[string]*Definition{}
	for name, text := range types {
		parsed, err := ParseDefinition(jsonx.Value(text))
		require.NoError(t, err)
		definitions[name] = decode[*Definition](t, jsonx.Encode(parsed))
		require.Equal(t, parsed, definitions[name], "a definition survives being stored")
	}
	values, err := Resolve(decode[map[string]Use](t, uses), definitions, decode[map[string]jsonx.Value](t, given))
	return jsonx.Encode(values), err
}

func TestResolve(t *testing.T) {
	const chain = `{"a":{"type":"model","controlled-by":"b"},"b":{"type":"model","controlled-by":"c"},"c":"model"}`
	for _, c := range [][3]string{
		{`{"m":"model","h":"heat","n":"count"}`, `{}`, `{"h":0.3,"m":"small","n":null}`},
		{`{"h":"heat","n":"count","b":"boolean","s":"string"}`, `{"h":" 1.0","n":"5","b":"True","s":"5"}`,
			`{"b":true,"h":1.0,"n":5,"s":"5"}`},
		{chain, `{"c":"large"}`, `{"a":"large","b":"large","c":"large"}`},
		{chain, `{"c":"large","b":"small"}`, `{"a":"small","b":"small","c":"large"}`},
		{`{"m":{"type":"model","default":"large"}}`, `{"m":null}`, `{"m":"large"}`},
		{`{"c":"code","t":"tags"}`, `{"c":"äöü","t":"[1]"}`, `{"c":"äöü","t":[1]}`},
	} {
		got, err := resolve(t, c[0], c[1])
		require.NoError(t, err)
		assert.Equal(t, c[2], got)
	}
}

func TestResolveNamesTheProblem(t *testing.T) {
	for _, c := range [][3]string{
		{`{"depth":"integer"}`, `{"dept":1}`, `parameters.dept is not a declared parameter; the nearest is "depth"`},
		{`{"p":"models"}`, `{}`, `the nearest is "model"`},
		{`{"p":"model"}`, `{"p":"huge"}`, `parameters.p must be one of "small", "large"`},
		{`{"p":"heat"}`, `{"p":-0.1}`, "at least 0"},
		{`{"p":"count"}`, `{"p":9007199254740993}`, "at most 9007199254740992"},
		{`{"p":"count"}`, `{"p":1.5}`, "a whole number"},
		{`{"p":"number"}`, `{"p":"1,5"}`, "a number"},
		{`{"p":"boolean"}`, `{"p":"yes"}`, "true or false"},
		{`{"p":"string"}`, `{"p":5}`, "text"},
		{`{"p":"code"}`, `{"p":"a"}`, "at least 2 characters"},
		{`{"p":"code"}`, `{"p":"abcd"}`, "at most 3 characters"},
		{`{"p":"code"}`, `{"p":"a1"}`, "pattern"},
		{`{"p":"key"}`, `{}`, "is required"},
		{`{"p":{"type":"string","required":true}}`, `{}`, "is required"},
		{`{"p":{"type":"integer","default":"x"}}`, `{"p":1}`, "parameters.p.default"},
		{`{"id":"string"}`, `{}`, "reserved"},
		{`{"a b":"string"}`, `{}`, "needs a name"},
		{`{"p":{}}`, `{}`, "parameters.p.type"},
		{`{"p":{"type":"string","controlled-by":"q"}}`, `{}`, "not a parameter"},
		{`{"p":{"type":"string","controlled-by":"q"},"q":{"type":"string","controlled-by":"p"}}`, `{}`, "cycle"},
		{`{"p":{"type":"heat","controlled-by":"q"},"q":"count"}`, `{"q":7}`, "takes the value of q, must be at most 1"},
	} {
		_, err := resolve(t, c[0], c[1])
		assert.ErrorContains(t, err, c[2])
	}
}

func TestBadDefinitions(t *testing.T) {
	for text, want := range map[string]string{
		`{}`:                                            "type must be one of",
		`{"type":"string","patern":"a"}`:                `the nearest is "pattern"`,
		`{"type":"string","pattern":"(?<!a)"}`:          "pattern is not an RE2",
		`{"type":"string","minimum":1}`:                 "for numbers",
		`{"type":"number","maxLength":1}`:               "for strings",
		`{"type":"number","min":1,"minimum":1}`:         "keep one",
		`{"type":"number","min":"1"}`:                   "minimum must be a number",
		`{"type":"number","min":2,"max":1}`:             "swap",
		`{"type":"string","minLength":2,"maxLength":1}`: "swap",
		`{"type":"string","minLength":-1}`:              "0 or more",
		`{"type":"string","enum":[]}`:                   "enum is empty",
		`{"type":"string","enum":[{"name":"a"}]}`:       "enum[0]",
		`{"type":"integer","default":3,"max":2}`:        "default must be at most 2",
	} {
		_, err := ParseDefinition(jsonx.Value(text))
		assert.ErrorContains(t, err, want, text)
	}
}

func TestUseRoundTrips(t *testing.T) {
	const text = `{"a":"model","b":{"type":"model","description":"B","order":2,"advanced":true,` +
		`"controlled-by":"a","default":"large"}}`
	assert.Equal(t, text, jsonx.Encode(decode[map[string]Use](t, text)))
}

func FuzzResolve(f *testing.F) {
	for _, text := range types {
		f.Add([]byte(text), []byte(`"1"`))
	}
	f.Fuzz(func(t *testing.T, text, value []byte) {
		definition, err := ParseDefinition(text)
		if err != nil || !json.Valid(value) {
			return
		}
		uses, definitions := map[string]Use{"p": {Type: "own"}}, map[string]*Definition{"own": definition}
		values, err := Resolve(uses, definitions, map[string]jsonx.Value{"p": value})
		if err != nil {
			require.ErrorContains(t, err, "parameters")
			return
		}
		again, err := Resolve(uses, definitions, values)
		require.NoError(t, err)
		require.Equal(t, values, again)
	})
}
