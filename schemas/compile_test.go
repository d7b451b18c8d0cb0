package schemas_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/schemas"
)

const findingSchema = `{
	"$ref": "#/$defs/base", "additionalProperties": false,
	"$defs": {"base": {"required": ["title"]}},
	"properties": {
		"c.v*e": {"type": ["string", "integer"]},
		"title": {"type": "string", "minLength": 2},
		"score": {"type": "number", "minimum": 0.5, "maximum": 9007199254740992},
		"state": {"enum": ["open", "closed"]},
		"tags": {"items": {"type": "string"}, "uniqueItems": true},
		"hosts": {"additionalProperties": {"items": {"required": ["name"]}}},
		"parent": {"$ref": "#"}
	}}`

func TestCustomTypeDescribesItself(t *testing.T) {
	finding := compile(t, "Threat finding", findingSchema, "c.v*e")
	assert.False(t, finding.Builtin())
	assert.Equal(t, []string{"title", "c.v*e"}, finding.Required())
	definition := finding.Definition()
	assert.Equal(t, "Threat finding", definition.Name)
	assert.Equal(t, "c.v*e", definition.Key)
	assert.JSONEq(t, findingSchema, string(definition.Schema))

	clear(definition.Schema)
	clear(finding.Required())
	assert.JSONEq(t, findingSchema, string(finding.Definition().Schema))
	assert.Contains(t, finding.Required(), "title")
}

func TestCustomTypeWithoutSchemaTakesAnyObject(t *testing.T) {
	free := compile(t, "stix:note", "null", "")
	assert.Nil(t, free.Definition().Schema)
	assert.NoError(t, free.Check(json.RawMessage(`{"a":1e999999999}`)))
}

func TestCheckCustomType(t *testing.T) {
	finding := compile(t, "Finding", findingSchema, "c.v*e")
	const base = `{"c.v*e":5,"title":"ok",`
	require.NoError(t, finding.Check(json.RawMessage(base+`"score":9007199254740992,"parent":{"title":"up"}}`)))
	for _, c := range []struct{ properties, field, words string }{
		{`{"title":"ok"}`, "c.v*e", "is required"},
		{`{"c.v*e":" ","title":"ok"}`, "c.v*e", "blank"},
		{`{"c.v*e":5}`, "title", "is required"},
		{base + `"score":"1"}`, "score", "must be a number, not a string"},
		{base + `"score":0.25}`, "score", "at least 0.5"},
		{base + `"score":9007199254740993}`, "score", "at most 9007199254740992"},
		{base + `"score":1e999999999}`, "score", "exponent"},
		{base + `"tags":["a",0e-999999999]}`, "tags[1]", "exponent"},
		{base + `"score":` + strings.Repeat("9", 500_000) + `}`, "score", "digits"},
		{base + `"state":"x"}`, "state", `one of ["open","closed"]`},
		{base + `"tags":["a","b",3]}`, "tags[2]", "must be a string"},
		{base + `"tags":["a","a"]}`, "tags", "repeat"},
		{base + `"hosts":{"0":[{}]}}`, "hosts.0[0].name", "is required"},
		{base + `"parent":{"title":"x"}}`, "parent.title", "at least 2"},
		{base + `"other":1}`, "other", "not allowed"},
	} {
		t.Run(c.field, func(t *testing.T) {
			assertRefused(t, finding.Check(json.RawMessage(c.properties)), c.field, c.words)
		})
	}
	assertRefused(t, compile(t, "T", `{"minProperties":1}`, "").Check(json.RawMessage(`{}`)),
		"properties", "minProperties")
	assertRefused(t, compile(t, "T", `{"$ref":"#"}`, "").Check(json.RawMessage(`{}`)), "properties", "cycle")
}

func doublingReferences(levels int) string {
	var defs strings.Builder
	for level := range levels {
		fmt.Fprintf(&defs, `"d%d":{"allOf":[{"$ref":"#/$defs/d%[2]d"},{"$ref":"#/$defs/d%[2]d"}]},`, level, level+1)
	}
	return fmt.Sprintf(`{"$ref":"#/$defs/d0","$defs":{%s"d%d":{}}}`, defs.String(), levels)
}

func TestCompileRefuses(t *testing.T) {
	for _, c := range []struct{ name, schema, key, field, words string }{
		{"", "", "", "name", "1 to 128"},
		{strings.Repeat("é", 65), "", "", "name", "1 to 128"},
		{" T", "", "", "name", "outer spaces"},
		{"a\x00b", "", "", "name", "control"},
		{"a:b", "", "id", "name", `":"`},
		{"T", `{`, "", "schema", "not valid JSON"},
		{"T", `true`, "", "schema", "JSON object"},
		{"T", `{"type":"array"}`, "", "schema", "describe an object"},
		{"T", `{"properties":{"a":{"type":"text"}}}`, "", "schema", "properties.a.type"},
		{"T", `{"properties":{"a":{"pattern":"("}}}`, "", "schema", "properties.a.pattern"},
		{"T", `{"$ref":"#/$defs/absent"}`, "", "schema", "#/$defs/absent"},
		{"T", `{"properties":{"a":{"maximum":1e999999999}}}`, "", "schema", "properties.a.maximum"},
		{"T", `{"title":"` + strings.Repeat("x", 64<<10) + `"}`, "", "schema", "64 KiB"},
		{"T", strings.Repeat(`{"not":`, 5000) + `{}` + strings.Repeat(`}`, 5000), "", "schema", "nested"},
		{"T", doublingReferences(80), "", "schema", "expands"},
		{"T", "", "a\nb", "key", "control"},
		{"T", `{"properties":{"id":{"type":"array"}}}`, "id", "key", "string or an integer"},
		{"T", `{"additionalProperties":false}`, "id", "key", "Declare it"},
	} {
		t.Run(c.field+" "+c.words, func(t *testing.T) {
			_, err := schemas.Compile(schemas.Definition{Name: c.name, Schema: json.RawMessage(c.schema), Key: c.key})
			assertRefused(t, err, c.field, c.words)
		})
	}
}

func TestCompileLoadsNoFileOrURL(t *testing.T) {
	path := filepath.Join(t.TempDir(), "part.json")
	require.NoError(t, os.WriteFile(path, []byte(`{}`), 0o600))
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	defer server.Close()

	for _, keyword := range []string{"$ref", "$dynamicRef", "$schema"} {
		for _, target := range []string{"file://" + filepath.ToSlash(path), server.URL} {
			schema := fmt.Appendf(nil, `{%q:%q}`, keyword, target)
			_, err := schemas.Compile(schemas.Definition{Name: "T", Schema: schema})
			assertRefused(t, err, "schema", "never loaded")
		}
	}
	assert.Zero(t, requests.Load())
}
