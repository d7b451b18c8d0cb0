package tools

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"time"

	"graphconductor/internal/base/jsonx"
)

func isBlank(raw string) bool { return raw == "" || raw == "null" || raw == `""` }

// orEmptyObject trims a call's arguments, and returns an empty object if there are none.
func orEmptyObject(arguments string) string {
	arguments = strings.TrimSpace(arguments)
	if isBlank(arguments) {
		return "{}"
	}
	return arguments
}

// unwrap returns the JSON inside a string that holds JSON. It returns any other value unchanged.
func unwrap(raw string) string {
	if jsonx.IsString(raw) {
		if inner := strings.TrimSpace(jsonx.Unquote(raw)); json.Valid([]byte(inner)) {
			return inner
		}
	}
	return raw
}

// anyValue reads an argument that takes any JSON. It unwraps a string only if that holds an object or an array, since
// "7" may well be meant as text.
func anyValue(raw string) jsonx.Value {
	if inner := unwrap(raw); jsonx.IsObject(inner) || jsonx.IsArray(inner) {
		return jsonx.Value(inner)
	}
	return jsonx.Value(raw)
}

// setRawObject stores an object's text unchanged, since property values are never coerced, and reports whether raw is
// an object. It stores nothing for an empty object, which is how some models leave an argument out.
func setRawObject(raw string, into *json.RawMessage) bool {
	if !jsonx.IsObject(raw) {
		return false
	}
	if strings.TrimSpace(raw[1:len(raw)-1]) != "" {
		*into = json.RawMessage(raw)
	}
	return true
}

// setTime stores an RFC 3339 time, in which a space may replace the T, and reports whether raw is one.
func setTime(raw string, into *time.Time) bool {
	text := strings.Replace(strings.TrimSpace(jsonx.Unquote(raw)), " ", "T", 1)
	parsed, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		return false
	}
	*into = parsed
	return true
}

// setScalar stores a bool, a float or an integer, and reports whether raw is of that type.
func setScalar(raw string, into reflect.Value) bool {
	switch into.Kind() {
	case reflect.Bool:
		word := strings.ToLower(strings.Trim(raw, `"`))
		if word != "true" && word != "false" {
			return false
		}
		into.SetBool(word == "true")
	case reflect.Float64:
		number, err := strconv.ParseFloat(raw, 64)
		if err != nil {
			return false
		}
		into.SetFloat(number)
	default:
		plain, _ := jsonx.Add("0", raw) // adding zero turns 2.0 and 1e3 into plain integers
		number, err := strconv.ParseInt(plain, 10, 64)
		if err != nil || into.OverflowInt(number) {
			return false
		}
		into.SetInt(number)
	}
	return true
}
