package schemafit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

// outline writes mismatches as "path!" if certain and "path?" if not.
func outline(found []Mismatch) string {
	var marks []string
	for _, m := range found {
		marks = append(marks, m.Path+map[bool]string{true: "!", false: "?"}[m.Certain])
	}
	return strings.Join(marks, " ")
}

func closed(properties, required string) string {
	return `{"type":"object","additionalProperties":false,"properties":{` + properties +
		`},"required":[` + required + `]}`
}

const aString, anInteger, aNumber = `{"type":"string"}`, `{"type":"integer"}`, `{"type":"number"}`

func chainOf(value string) string {
	link := closed(`"v":`+value+`,"next":{"$ref":"#/$defs/a~1b"}`, `"v"`)
	return `{"$ref":"#/$defs/a~1b","$defs":{"a/b":` + link + `}}`
}

var cases = [][3]string{
	{aString, aString, ""},
	{aString, ``, ""},
	{``, aString, "?"},
	{aString, anInteger, "!"},
	{anInteger, aNumber, ""},
	{aNumber, anInteger, "?"},
	{`{"type":["string","null"]}`, aString, "?"},
	{`{"type":["string","null"]}`, `{"anyOf":[{"type":"null"},` + aString + `]}`, ""},
	{`{"oneOf":[` + aString + `,` + anInteger + `]}`, `{"type":"array"}`, "! !"},
	{`{"enum":["a","b"]}`, `{"enum":["b","a","c"]}`, ""},
	{`{"enum":["a","z"]}`, `{"enum":["a"]}`, "?"},
	{`{"const":1.0}`, `{"enum":[1]}`, ""},
	{`{"const":9007199254740993}`, `{"maximum":9007199254740992}`, "!"},
	{`{"type":"boolean"}`, `{"enum":[true,false]}`, ""},
	{aString, `{"enum":[1]}`, "!"},
	{`{"type":"number","minimum":5}`, `{"exclusiveMaximum":5}`, "!"},
	{`{"type":"number","minimum":5}`, `{"maximum":5}`, "?"},
	{`{"type":"string","maxLength":2}`, `{"minLength":3}`, "!"},
	{`{"const":"abc"}`, `{"pattern":"^b"}`, "!"},
	{aString, `{"pattern":"^b"}`, "?"},
	{anInteger, `{"multipleOf":2}`, "?"},
	{`{"type":"array","items":` + aString + `}`, `{"items":` + anInteger + `}`, "[]?"},
	{`{"type":"array","minItems":1,"items":` + aString + `}`, `{"items":` + anInteger + `}`, "[]!"},
	{`{"const":[1,"x"]}`, `{"items":[` + anInteger + `,` + anInteger + `]}`, "[1]!"},
	{closed(`"a":`+aString, `"a"`), closed(`"a":`+aString+`,"b":`+aString, `"a"`), ""},
	{closed(`"a":`+aString, ``), `{"required":["a","b"]}`, "b! a?"},
	{closed(`"a":`+aString, ``), closed(`"a":`+anInteger, ``), "a?"},
	{closed(`"a":`+aString, `"a"`), closed(`"b":`+aString, ``), "a!"},
	{`{"type":"object"}`, closed(`"a":`+aString+`,"b":`+aString, ``), "?"},
	{closed(`"a":`+closed(`"b":`+aString, `"b"`), `"a"`),
		`{"properties":{"a":{"properties":{"b":` + anInteger + `}}}}`, "a.b!"},
	{chainOf(anInteger), chainOf(aNumber), ""},
	{chainOf(aString), chainOf(aNumber), "v!"},
	{aString, `{"$ref":"other.json"}`, "?"},
	{aString, `{broken`, "?"},
}

func TestCheck(t *testing.T) {
	for _, c := range cases {
		found := Check(jsonx.Value(c[0]), jsonx.Value(c[1]))
		assert.Equal(t, c[2], outline(found), "%s into %s: %v", c[0], c[1], found)
	}
}

func TestMismatchesReadAsSentences(t *testing.T) {
	output := closed(`"n":`+aNumber+`,"names":`+aString, `"n","names"`)
	input := closed(`"n":`+anInteger+`,"name":`+aString, ``)
	found := Check(jsonx.Value(output), jsonx.Value(input))
	assert.JSONEq(t, `[{"path":"names","problem":"is not accepted; the nearest is \"name\"","certain":true},
		{"path":"n","problem":"may be a fraction, but must be an integer","certain":false}]`, jsonx.Encode(found))
}

func TestLenientReader(t *testing.T) {
	const integers = `{"type":"array","items":` + anInteger + `}`
	for _, c := range [][3]string{
		{`{"const":"5"}`, anInteger, ""},
		{`{"const":"five"}`, anInteger, "!"},
		{aString, anInteger, "?"},
		{`{"const":"True"}`, `{"type":"boolean"}`, ""},
		{anInteger, aString, "?"},
		{`{"type":"boolean"}`, aString, "!"},
		{`{"const":"5"}`, integers, ""},
		{`{"const":"[1,2]"}`, integers, ""},
		{`{"type":"object"}`, integers, "!"},
		{`{"const":{"a":null,"b":""}}`, closed(`"a":`+anInteger+`,"b":`+anInteger, ``), ""},
		{`{"const":{"a":null}}`, closed(`"a":`+anInteger, `"a"`), "a!"},
	} {
		assert.Equal(t, c[2], outline(Compare(Parse(jsonx.Value(c[0])), Parse(jsonx.Value(c[1])), true)), c)
	}
}

func TestAt(t *testing.T) {
	chain := Parse(jsonx.Value(chainOf(`{"type":"array","items":` + aString + `}`)))
	assert.Empty(t, Compare(chain.At([]string{"next", "next", "v", "3"}), Parse(jsonx.Value(aString)), false))
	assert.Equal(t, "!", outline(Compare(chain.At([]string{"next", "v"}), Parse(jsonx.Value(aString)), false)))
	assert.True(t, chain.At([]string{"next", "other"}).Never())
	assert.True(t, chain.At([]string{"v", "first"}).Never())
}

func TestExponentialSchemasAreCutShort(t *testing.T) {
	doubling := func(leaf string) jsonx.Value {
		defs := `"d0":` + leaf
		for i := 1; i <= 60; i++ {
			defs += fmt.Sprintf(`,"d%d":{"anyOf":[{"$ref":"#/$defs/d%d"},{"$ref":"#/$defs/d%[2]d"}]}`, i, i-1)
		}
		return jsonx.Value(`{"$ref":"#/$defs/d60","$defs":{` + defs + `}}`)
	}
	found := Check(doubling(aString), doubling(anInteger))
	assert.Contains(t, found, Mismatch{Problem: "is too complex to compare"})
	assert.False(t, anyCertain(found))
}

func FuzzCheck(f *testing.F) {
	for _, c := range cases {
		f.Add([]byte(c[0]), []byte(c[1]))
	}
	f.Add([]byte(`{"$ref":"#"}`), []byte(`{"items":{"$ref":"#"},"anyOf":[{"$ref":"#"}]}`))
	f.Fuzz(func(t *testing.T, output, input []byte) {
		strict := Check(output, input)
		require.LessOrEqual(t, len(strict), maxMismatches)
		require.LessOrEqual(t, len(Compare(Parse(output).At([]string{"a", "0"}), Parse(input), true)), maxMismatches)
		require.Empty(t, Check(output, jsonx.Value("true")))
	})
}
