package document

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func TestReadKeepsOrderAndDigits(t *testing.T) {
	for text, want := range map[string]string{
		`{ "z": 12345678901234567890123, "a": 1.50 }`:   `{"z":12345678901234567890123,"a":1.50}`,
		"z: 12345678901234567890123\na: 1.50\nb: 1e999": `{"z":12345678901234567890123,"a":1.50,"b":1e999}`,

		"a: [+1, .5, -.5, 5., '5', no, True, ~, 2026-01-02]": `{"a":[1,0.5,-0.5,5,"5","no",true,null,"2026-01-02"]}`,

		"a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}\nc: {<<: [*a]}\n": `{"a":{"x":1,"y":2},"b":{"y":3,"x":1},` +
			`"c":{"x":1,"y":2}}`,

		"---\r\na: |\r\n  x\r\n  y\r\n---\r\n": `{"a":"x\ny\n"}`,
		"```yaml\na: 1\n```\n":                 `{"a":1}`,
		"{a: 1, b: [x]}":                       `{"a":1,"b":["x"]}`,
		"\ufeff{\"a\": 1}":                     `{"a":1}`,
		`"a: 1"`:                               `{"a":1}`,
	} {
		got, err := Read([]byte(text))
		require.NoError(t, err, text)
		assert.Equal(t, want, got)
	}
}

func TestReadTakesUTF16(t *testing.T) {
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		text, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().Bytes([]byte("a: café\r\n"))
		require.NoError(t, err)
		got, err := Read(text)
		require.NoError(t, err)
		assert.Equal(t, `{"a":"café"}`, got)
	}
}

func TestReadNamesTheCause(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 20; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 8))
	}
	for _, bad := range [][2]string{
		{"", "empty"}, {"# nothing\n", "empty"}, {"[1]", "must be an object"},
		{"{\n\"a\": 1 // one\n}", "line 2 is not valid JSON"},
		{`{"a": [{"b": 1, "b": 2}]}`, "a[0].b is given twice"},
		{"a: 1\na: 2", `line 2 gives the key "a" twice`},
		{"a: 1\n---\nb: 2", "second YAML document"},
		{"a: 1\nb: {model}", "line 2 has a placeholder"},
		{"a: {{ctx.x}}", "put it in quotes"},
		{"a: 010", "ambiguous number"}, {"a: .inf", "ambiguous number"},
		{"a: !!binary aGk=", "YAML tag"},
		{"a: {<<: 1, b: 2}", "not a mapping"},
		{"a:\n\tb: 1", "indent with spaces"},
		{"a: 1\nb: caf\xe9", "line 2 is not UTF-8"},
		{"a: &a [*a]", "nests deeper"},
		{`{"a":` + strings.Repeat("[", 200), "nests deeper"},
		{bomb, "aliases"},
		{strings.Repeat(" ", MaxBytes+1), "larger than 1 MiB"},
	} {
		_, err := Read([]byte(bad[0]))
		assert.ErrorContains(t, err, bad[1], Truncate(bad[0], 60))
	}
}

func TestPatternIsBounded(t *testing.T) {
	for pattern, want := range map[string]string{
		"a(?=b)":                      "lookaround",
		strings.Repeat("a", 2000):     "longer",
		strings.Repeat("a{1000}", 10): "repeats too much",
	} {
		_, err := CompilePattern(pattern)
		assert.ErrorContains(t, err, want)
	}
}

func FuzzRead(f *testing.F) {
	seeds := []string{`{"a":[1,"x",null]}`, "a: &a {x: .5}\nb: {<<: *a, y: !!str 1}", "? [a]\n: b", `"a: 1"`}
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		raw, err := Read(text)
		if err != nil {
			require.Less(t, len(err.Error()), 10_000)
			return
		}
		require.True(t, json.Valid([]byte(raw)), raw)
		again, err := Read([]byte(raw))
		require.NoError(t, err)
		require.Equal(t, raw, again)
	})
}
