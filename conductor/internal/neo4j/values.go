package neo4j

import (
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"

	"graphconductor/internal/base/jsonx"
)

// toProperty converts a JSON value to a Neo4j property value, and reports whether Neo4j can hold it exactly.
// specialType, if set, is the type that the property had before adoption. A value that no longer fits that
// type is converted like any other.
func toProperty(raw, specialType string) (any, bool) {
	if specialType != "" {
		parse := func(raw string) (any, bool) { return parseSpecial(specialType, raw) }
		if value, fits := parseValueOrList(raw, parse); fits {
			return value, true
		}
	}
	if value, fits := parseValueOrList(raw, parseScalar); fits {
		return value, true
	}
	if jsonx.IsArray(raw) {
		// JSON does not distinguish 1 from 1.0, so [1, 0.5] is a list of floats.
		return parseValueOrList(raw, parseExactFloat)
	}
	return nil, false
}

// parseValueOrList applies parse to a single value or to each element of a list. Neo4j requires all elements
// of a list to have the same type.
func parseValueOrList(raw string, parse func(string) (any, bool)) (any, bool) {
	if !jsonx.IsArray(raw) {
		return parse(raw)
	}
	list := []any{}
	for element := range jsonx.Elements(raw) {
		value, fits := parse(element)
		if !fits || len(list) > 0 && reflect.TypeOf(value) != reflect.TypeOf(list[0]) {
			return nil, false
		}
		list = append(list, value)
	}
	return list, true
}

func parseScalar(raw string) (any, bool) {
	switch {
	case raw == "true", raw == "false":
		return raw == "true", true
	case jsonx.IsString(raw):
		return parseString(raw)
	case strings.ContainsAny(raw, ".eE"):
		return parseExactFloat(raw)
	}
	integer, err := strconv.ParseInt(raw, 10, 64)
	return integer, err == nil
}

// parseExactFloat accepts a number only if converting it to a float and back gives the same number.
func parseExactFloat(raw string) (any, bool) {
	float, err := strconv.ParseFloat(raw, 64)
	return float, err == nil && jsonx.Equal(raw, strconv.FormatFloat(float, 'g', -1, 64))
}

// parseString decodes a JSON string. It rejects one with an unpaired surrogate, which decoding would replace.
func parseString(raw string) (string, bool) {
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
			i++
			if raw[i] == 'u' {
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
