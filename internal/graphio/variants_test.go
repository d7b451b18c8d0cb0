package graphio

import (
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"graphconductor/internal/graphio/charset"
)

func encode(t *testing.T, as encoding.Encoding, text string) string {
	text, err := as.NewEncoder().String(text)
	require.NoError(t, err)
	return text
}

func TestEveryFormatInEveryUnicodeFormAndLineEnd(t *testing.T) {
	forms := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	}
	for name := range fixtures {
		clean := fixture(t, name)
		want := mustParse(t, clean).describe()
		for _, form := range forms {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				var sink recordingSink
				text := encode(t, form, strings.ReplaceAll(clean, "\n", end))
				_, err := Read("file", iotest.OneByteReader(strings.NewReader(text)), ReadOptions{}, &sink)
				require.NoError(t, err, "%s %v %q", name, form, end)
				assert.Equal(t, want, sink.describe(), "%s %v %q", name, form, end)
			}
		}
	}
}

func TestCharactersAndLineEndsThatSpanBuffers(t *testing.T) {
	const rows = 30_000
	text := "~id,a\r\n" + strings.Repeat("1,é漢😀\r\n", rows)
	sink := mustParse(t, text+"\x1a")
	require.Len(t, sink.records, rows)
	for i, record := range sink.records {
		require.True(t, record.Line == i+2 && string(record.Properties) == `{"a":"é漢😀"}`, record)
	}
	_, err := parse(text+"2,\xe9\r\n", ReadOptions{})
	assert.ErrorContains(t, err, "line 30002: byte 0xE9")
}

func TestACodePageMustBeNamedOrDeclared(t *testing.T) {
	for name, c := range map[string]struct {
		page encoding.Encoding
		text string
	}{
		"windows-1252": {charmap.Windows1252, "Zoë €"},
		"1252":         {charmap.Windows1252, "Zoë"},
		"CP1251":       {charmap.Windows1251, "Зоя"},
		"cp850":        {charmap.CodePage850, "Zoë"},
		"437":          {charmap.CodePage437, "Zoë"},
		"cp932":        {japanese.ShiftJIS, "表示"},
	} {
		text := encode(t, c.page, "id,name\n1,"+c.text)
		_, err := parse(text, ReadOptions{})
		assert.ErrorContains(t, err, "line 2: byte 0x", name)
		given, err := charset.Lookup(name)
		require.NoError(t, err)
		sink, err := parse(text, ReadOptions{Encoding: given})
		require.NoError(t, err)
		assert.Equal(t, []string{`2 [1] Entity {"name":"` + c.text + `"}`}, sink.describe(), name)
	}
	_, err := parse("id,name\n1,\x81", ReadOptions{Encoding: japanese.ShiftJIS})
	assert.ErrorContains(t, err, "line 2: it has bytes that mean nothing in this encoding")

	clean := fixture(t, "typed.graphml")
	declared := encode(t, charmap.ISO8859_1, strings.Replace(clean, "UTF-8", "ISO-8859-1", 1))
	assert.Equal(t, mustParse(t, clean), mustParse(t, declared))
}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	const want = ` [1] Domain {"domain":"a.example","lat":-1234.5}`
	for text, line := range map[string]string{
		"~id,~label,domain,lat:double\n1,Domain,a.example,-1234.5":                                       "2",
		"~id;~label;domain;lat:double\n1;Domain;a.example;-1234,5\n":                                     "2",
		"~id\t~label\tdomain\tlat:double\n1\tDomain\ta.example\t-1.234,5\n":                              "2",
		"sep=!\n~id!~label!domain!lat:double\n1!Domain!a.example!-1,234.5\n":                             "3",
		"Hosts, \"March\",,\n,,,\n~id,~label,domain,lat:double\n\n,,,\n1,Domain,a.example,-1234.5":       "6",
		"~ID, ~Label, domain, lat : Double\n1, Domain, \"a.example\", -1234.5\n":                         "2",
		"ID,Entity Type,domain,lat:double,,\n1,Domain,a.example,\"-1 234,5\",,\n":                        "2",
		",_id,_labels,domain,lat:double,more\n0,1,:Domain,a.example,-１２３４.５\n":                           "2",
		"```\n:ID,:LABEL,domain,lat:float\n:ID,:LABEL,domain,lat:float\n1,Domain,a.example,-1234.5\n```": "4",
	} {
		assert.Equal(t, []string{line + want}, mustParse(t, text).describe(), text)
	}
	assert.Equal(t, []string{`2 [] Domain {"SIZE":"5\" disk","domain":"a.example"}`},
		mustParse(t, "ENTITY_TYPE,DOMAIN,SIZE\nDomain,a.example,5\" disk").describe())
}

func TestNumbersAreRightOrRefused(t *testing.T) {
	for _, c := range []struct {
		typ                    valueType
		text, plain, withComma string
	}{
		{numberType, "+007.50", "7.50", "7.50"},
		{numberType, "-.5e-3", "-0.5e-3", "-0.5e-3"},
		{numberType, "0,125", "0.125", "0.125"},
		{numberType, "1,234", "ambiguous", "1.234"},
		{numberType, "1.234", "1.234", "1.234"},
		{numberType, "1,234,567", "1234567", "1234567"},
		{numberType, "NaN", `"NaN"`, `"NaN"`},
		{numberType, ".e5", "not a number", "not a number"},
		{numberType, "1,2,3", "not a number", "not a number"},
		{integerType, "12.0", "12", "12"},
		{integerType, "12,390", "12390", "ambiguous"},
		{integerType, "12.390", "ambiguous", "12390"},
		{integerType, "1.23457E+17", "rounded", "rounded"},
		{integerType, "0", "0", "0"},
		{booleanType, " TRUE", "true", "true"},
	} {
		for decimalComma, want := range map[bool]string{false: c.plain, true: c.withComma} {
			if value, err := c.typ.parse(c.text, decimalComma); err != nil {
				assert.ErrorContains(t, err, want, c.text)
			} else {
				assert.Equal(t, want, value, c.text)
			}
		}
	}
}
