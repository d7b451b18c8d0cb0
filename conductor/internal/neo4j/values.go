package neo4j

import (
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"

	"graphconductor/internal/base/jsonx"
)

// valueOf returns a JSON value as a Neo4j property, if Neo4j can hold it exactly. kind names the
// type that it had before adoption, if JSON lacks that type; a value that no longer fits it is plain.
func valueOf(raw, kind string) (any, bool) {
	if kind != "" {
		if value, fits := convert(raw, func(raw string) (any, bool) { return parseKind(kind, raw) }); fits {
			return value, true
		}
	}
	if value, fits := convert(raw, scalarOf); fits {
		return value, true
	}
	if jsonx.IsArray(raw) {
		// JSON does not tell 1 from 1.0, so [1, 0.5] is a list of floats.
		return convert(raw, floatOf)
	}
	return nil, false
}

// convert reads one value, or a list of values of one type.
func convert(raw string, one func(string) (any, bool)) (any, bool) {
	if !jsonx.IsArray(raw) {
		return one(raw)
	}
	list := []any{}
	for element := range jsonx.Elements(raw) {
		value, fits := one(element)
		if !fits || len(list) > 0 && reflect.TypeOf(value) != reflect.TypeOf(list[0]) {
			return nil, false
		}
		list = append(list, value)
	}
	return list, true
}

func scalarOf(raw string) (any, bool) {
	switch {
	case raw == "true", raw == "false":
		return raw == "true", true
	case jsonx.IsString(raw):
		return textOf(raw)
	case strings.ContainsAny(raw, ".eE"):
		return floatOf(raw)
	}
	integer, err := strconv.ParseInt(raw, 10, 64)
	return integer, err == nil
}

// floatOf takes a number only if the float prints as the same number again.
func floatOf(raw string) (any, bool) {
	float, err := strconv.ParseFloat(raw, 64)
	return float, err == nil && jsonx.Equal(raw, strconv.FormatFloat(float, 'g', -1, 64))
}

// textOf refuses a string with half of a surrogate pair, which decoding would replace.
func textOf(raw string) (string, bool) {
	if !jsonx.IsString(raw) {
		return "", false
	}
	text := jsonx.Unquote(raw)
	return text, !strings.Contains(raw, `\u`) || !hasLoneSurrogate(raw) && utf8.ValidString(text)
}

func hasLoneSurrogate(raw string) bool {
	wantsLow := false
	for i := 0; i < len(raw); i++ {
		var unit uint64
		if raw[i] == '\\' {
			if i++; raw[i] == 'u' {
				unit, _ = strconv.ParseUint(raw[i+1:i+5], 16, 16)
				i += 4
			}
		}
		if isLow := unit&0xFC00 == 0xDC00; isLow != wantsLow {
			return true
		}
		wantsLow = unit&0xFC00 == 0xD800
	}
	return false
}
