package graphio

import (
	"bufio"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/graphio/charset"
	"graphconductor/internal/graphio/jsonscan"
)

// fuzzReader checks that any input gives either an error or well-formed records. A nil format is detected.
func fuzzReader(f *testing.F, format *Format) {
	for name, fixtureFormat := range fixtures {
		if format == nil || fixtureFormat == format {
			f.Add(fixture(f, name))
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		sink, err := parse(text, ReadOptions{Format: format})
		if err != nil {
			require.ErrorContains(t, err, "file: ")
		}
		for _, r := range sink.records {
			require.True(t, r.Line >= 1 && r.Line <= len(text), "line %d", r.Line)
			require.NotEqual(t, r.EntityType == "", r.EdgeType == "", "a record is a node or an edge")
			require.True(t, r.Properties == nil || json.Valid(r.Properties) && utf8.Valid(r.Properties),
				string(r.Properties))
		}
		for _, skipped := range sink.skipped {
			require.True(t, skipped.Line >= 1 && skipped.Reason != "", skipped)
		}
	})
}

func FuzzDetect(f *testing.F)     { fuzzReader(f, nil) }
func FuzzJSON(f *testing.F)       { fuzzReader(f, jsonFormat) }
func FuzzSTIX(f *testing.F)       { fuzzReader(f, stixFormat) }
func FuzzMemory(f *testing.F)     { fuzzReader(f, memoryFormat) }
func FuzzFlowsint(f *testing.F)   { fuzzReader(f, flowsintFormat) }
func FuzzGraphML(f *testing.F)    { fuzzReader(f, graphMLFormat) }
func FuzzCSV(f *testing.F)        { fuzzReader(f, csvFormat) }
func FuzzIndicators(f *testing.F) { fuzzReader(f, indicatorsFormat) }

func FuzzCharset(f *testing.F) {
	for _, seed := range []string{
		"a\r\nb\r", "\xff\xfea\x00\r\x00", "a\x00,\x00b\x00", "\xef\xbb\xbfé\x1a",
		"<?xml version='1.0' encoding='latin1'?>\xe9",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		if reader, err := charset.NewReader(strings.NewReader(raw), nil); err == nil {
			text, _ := io.ReadAll(reader) // the text read before an error must be valid too
			require.True(t, utf8.Valid(text) && !strings.ContainsAny(string(text), "\r\x00"), "%q", text)
		}
	})
}

func FuzzScannerAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range append(allValues(), "1,\n2", "1,", `{"a":"}\""}`, "1 2", "tru") {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, elements string) {
		text := "[" + strings.NewReplacer("\r", "\n", "\x00", "?").Replace(elements) + "]"
		scanner := jsonscan.New(bufio.NewReader(strings.NewReader(text)), maxRecordBytes)
		var read []string
		err := scanner.Array(func(value jsonscan.Value) error {
			read = append(read, value.Raw)
			return nil
		})
		rest, _ := scanner.Peek() // a string has no read errors
		valid := json.Valid([]byte(text))
		require.Equal(t, valid, err == nil && rest == 0, err)
		if valid {
			require.True(t, jsonx.Equal(text, jsonx.Array(read)))
		}
	})
}

func FuzzNumber(f *testing.F) {
	for _, seed := range append(awkwardValues, "1.234,5", "+.5", "1 000") {
		f.Add(seed, false)
	}
	f.Fuzz(func(t *testing.T, text string, decimalComma bool) {
		value, err := numberType.parse(text, decimalComma)
		require.True(t, err != nil || value == "" || json.Valid([]byte(value)), value)
		if jsonx.IsNumber(text) && json.Valid([]byte(text)) {
			require.Equal(t, strings.TrimSpace(text), value, "a JSON number stays as it is")
		}
	})
}
