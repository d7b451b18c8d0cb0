package tools

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"time"

	"graphconductor/internal/base/jsonx"
)

// unwrap returns the JSON inside a string that holds JSON, and any other value as it is.
func unwrap(raw string) string {
	if jsonx.IsString(raw) {
		if inner := strings.TrimSpace(jsonx.Unquote(raw)); json.Valid([]byte(inner)) {
			return inner
		}
	}
	return raw
}

func mistyped(field, wanted, raw string) error {
	return invalid(field, "Send "+wanted+".", "must be "+wanted+", not "+excerpt(raw))
}

func decodeValue(path, raw string, into reflect.Value) error {
	switch target := into.Addr().Interface().(type) {
	case *json.RawMessage:
		return decodeRawObject(path, unwrap(raw), target)
	case *jsonx.Value:
		*target = decodeAny(raw)
		return nil
	case *time.Time:
		return decodeTime(path, raw, target)
	}
	switch into.Kind() {
	case reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return decodeValue(path, raw, into.Elem())
	case reflect.Struct:
		return decodeStructs(path, raw, into)
	case reflect.Slice:
		return decodeList(path, raw, into)
	case reflect.Map:
		return decodeMap(path, unwrap(raw), into)
	case reflect.String:
		return decodeText(path, raw, into)
	}
	return decodeScalar(path, unwrap(raw), into)
}

// decodeAny unwraps only an object or an array, since "7" may well be meant as text.
func decodeAny(raw string) jsonx.Value {
	if inner := unwrap(raw); jsonx.IsObject(inner) || jsonx.IsArray(inner) {
		return jsonx.Value(inner)
	}
	return jsonx.Value(raw)
}

// decodeRawObject keeps the text as it is, since property values are never coerced. An empty object
// is how some models leave an argument out.
func decodeRawObject(path, raw string, into *json.RawMessage) error {
	if !jsonx.IsObject(raw) {
		return mistyped(path, "an object", raw)
	}
	if strings.TrimSpace(raw[1:len(raw)-1]) != "" {
		*into = json.RawMessage(raw)
	}
	return nil
}

func decodeTime(path, raw string, into *time.Time) error {
	parsed, err := time.Parse(time.RFC3339Nano, strings.Replace(strings.TrimSpace(jsonx.Unquote(raw)), " ", "T", 1))
	if err != nil {
		return mistyped(path, "a time with its zone, such as 2026-01-31T09:30:00Z", raw)
	}
	*into = parsed
	return nil
}

func decodeText(path, raw string, into reflect.Value) error {
	switch {
	case jsonx.IsString(raw):
		into.SetString(jsonx.Unquote(raw))
	case jsonx.IsNumber(raw):
		into.SetString(raw)
	default:
		return mistyped(path, "a string", raw)
	}
	return nil
}

func decodeScalar(path, raw string, into reflect.Value) error {
	switch into.Kind() {
	case reflect.Bool:
		word := strings.ToLower(strings.Trim(raw, `"`))
		if word != "true" && word != "false" {
			return mistyped(path, "true or false", raw)
		}
		into.SetBool(word == "true")
	case reflect.Float64:
		number, err := strconv.ParseFloat(raw, 64)
		if err != nil {
			return mistyped(path, "a number", raw)
		}
		into.SetFloat(number)
	default:
		plain, _ := jsonx.Add("0", raw) // 2.0 and 1e3 are integers too
		number, err := strconv.ParseInt(plain, 10, 64)
		if err != nil || into.OverflowInt(number) {
			return mistyped(path, "an integer", raw)
		}
		into.SetInt(number)
	}
	return nil
}

// decodeList takes a lone value for a list of one.
func decodeList(path, raw string, into reflect.Value) error {
	list := unwrap(raw)
	if !jsonx.IsArray(list) {
		list = "[" + raw + "]"
	}
	into.SetZero()
	for element := range jsonx.Elements(list) {
		at := into.Len()
		if at == longestList {
			return overLimit(path, "operations or items a list", longestList, "Split it over several calls, under one correlation_id.")
		}
		into.Grow(1)
		into.SetLen(at + 1)
		if err := decodeValue(path+"["+strconv.Itoa(at)+"]", element, into.Index(at)); err != nil {
			return err
		}
	}
	return nil
}

func decodeMap(path, raw string, into reflect.Value) error {
	if !jsonx.IsObject(raw) {
		return mistyped(path, "an object", raw)
	}
	into.Set(reflect.MakeMap(into.Type()))
	for name, member := range jsonx.Members(raw) {
		if into.Len() == longestList {
			return overLimit(path, "entries", longestList, "Split it over several calls, under one correlation_id.")
		}
		value := reflect.New(into.Type().Elem()).Elem()
		if err := decodeValue(path+"."+excerpt(name), member, value); err != nil {
			return err
		}
		into.SetMapIndex(reflect.ValueOf(name), value)
	}
	return nil
}
