package schemafit

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) value(depth int) string {
	switch kind := g.IntN(4); {
	case depth > 0 && kind == 0:
		return jsonx.Array([]string{g.value(depth - 1), g.value(depth - 1)}[:g.IntN(3)])
	case depth > 0 && kind <= 2:
		members := jsonx.ParseObject("")
		for range g.IntN(3) {
			members.Set(g.pick("a", "b", "c"), g.value(depth-1))
		}
		return members.String()
	}
	return g.pick("null", "true", "false", "0", "1", "2", "1.5", "-1", `""`, `"a"`, `"ab"`)
}

func (g generator) schema(depth int) string {
	keywords := jsonx.ParseObject("")
	keywords.Set("type", g.pick("", "", `"string"`, `"integer"`, `"number"`, `"boolean"`,
		`"object"`, `"object"`, `"array"`, `["string","null"]`))
	for range g.IntN(4) {
		switch choice := g.IntN(6 + 6*min(depth, 1)); choice {
		case 0:
			keywords.Set("enum", jsonx.Array([]string{g.value(1), g.value(0)}))
		case 1, 2:
			keyword := g.pick("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum",
				"minLength", "maxLength", "minItems", "maxItems")
			keywords.Set(keyword, g.pick("0", "1", "2"))
		case 3:
			keywords.Set("required", g.pick(`["a"]`, `["b"]`, `["a","b"]`))
		case 4:
			keywords.Set("additionalProperties", "false")
		case 5:
			keywords.Set("pattern", g.pick(`"^a"`, `"b"`))
		case 6, 7:
			keywords.Set("properties", `{"a":`+g.schema(depth-1)+`,"`+g.pick("b", "c")+`":`+g.schema(depth-1)+`}`)
		case 8, 9:
			keywords.Set(g.pick("items", "items", "additionalProperties", "not"), g.schema(depth-1))
		default:
			keyword := g.pick("anyOf", "anyOf", "allOf", "prefixItems")
			keywords.Set(keyword, jsonx.Array([]string{g.schema(depth - 1), g.schema(depth - 1)}))
		}
	}
	return keywords.String()
}

func parsed(t *testing.T, raw string) any {
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(raw))
	require.NoError(t, err)
	return value
}

func accepted(t *testing.T, schema string, values []any) []bool {
	compiler := jsonschema.NewCompiler()
	require.NoError(t, compiler.AddResource("mem:///schema", parsed(t, schema)))
	compiled, err := compiler.Compile("mem:///schema")
	require.NoError(t, err)
	verdicts := make([]bool, len(values))
	for i, value := range values {
		verdicts[i] = compiled.Validate(value) == nil
	}
	return verdicts
}

// The results are checked with a real validator: if there is no mismatch every value must fit, and if there is a
// certain one no value may.
func TestVerdictsAgreeWithAValidator(t *testing.T) {
	g := generator{rand.New(rand.NewPCG(8, 8))}
	values, schemas, verdicts := make([]any, 400), make([]string, 300), make([][]bool, 300)
	for i := range values {
		values[i] = parsed(t, g.value(2))
	}
	read := make([]*Schema, len(schemas))
	for i := range schemas {
		schemas[i] = g.schema(2)
		read[i], verdicts[i] = Parse(jsonx.Value(schemas[i])), accepted(t, schemas[i], values)
	}
	fitting, certain := 0, 0
	for out := range schemas {
		for in := range schemas {
			found := Compare(read[out], read[in], false)
			for i, value := range values {
				if verdicts[out][i] && (len(found) == 0 && !verdicts[in][i] || anyCertain(found) && verdicts[in][i]) {
					t.Fatalf("%s into %s gave %v, which the value %v refutes", schemas[out], schemas[in], found, value)
				}
			}
			if len(found) == 0 {
				fitting++
			} else if anyCertain(found) {
				certain++
			}
		}
	}
	require.Greater(t, min(fitting, certain), 5000, "both verdicts are well exercised")
}
