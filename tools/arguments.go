package tools

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/suggest"
)

const (
	// deepestArguments leaves room for a batch around properties at their own limit of 32.
	deepestArguments = 40
	longestList      = 10_000
	longestQuote     = 80
)

func refuse(status conductor.Status, field, hint, problem string) *conductor.Error {
	return &conductor.Error{Status: status, Message: field + ": " + problem, Hint: hint, Details: map[string]any{"field": field}}
}

func invalid(field, hint, problem string) error {
	return refuse(conductor.ValidationError, field, hint, problem)
}

func overLimit(field, limit string, most int, hint string) error {
	return refuse(conductor.LimitExceeded, field, hint, fmt.Sprintf("is past the limit of %d %s", most, limit)).With("limit", limit).With("max", most)
}

func excerpt(text string) string {
	if len(text) > longestQuote {
		return strings.ToValidUTF8(text[:longestQuote], "") + "…"
	}
	return text
}

// decodeArguments fills structs from one JSON object, reading it as models really send it.
func decodeArguments(raw string, targets ...any) error {
	if raw = strings.TrimSpace(raw); isBlank(raw) {
		raw = "{}"
	}
	if jsonx.Depth(raw) > deepestArguments {
		return overLimit("arguments", "levels of nesting in properties", 32, "Flatten the value, or store it as text.")
	}
	if !utf8.ValidString(raw) || !json.Valid([]byte(raw)) {
		return invalid("arguments", "Send one JSON object.", "is not valid JSON in UTF-8")
	}
	values := make([]reflect.Value, len(targets))
	for i, target := range targets {
		values[i] = reflect.ValueOf(target).Elem()
	}
	return decodeStructs("", raw, values...)
}

func isBlank(raw string) bool { return raw == "" || raw == "null" || raw == `""` }

// literalFields hold users' ids, where the text "null" is itself. Elsewhere it is a null that a
// host has quoted.
var literalFields = []string{"id", "source_id", "target_id", "key"}

type field struct {
	name     string
	index    []int
	required bool
}

var fieldsByType sync.Map

func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldsByType.Load(t); ok {
		return cached.([]field)
	}
	var fields []field
	for _, visible := range reflect.VisibleFields(t) {
		if name, options, _ := strings.Cut(visible.Tag.Get("json"), ","); name != "" {
			// A missing payload is the engine's to judge, since a sole target id can stand for it.
			fields = append(fields, field{name, visible.Index, options == "" && visible.Type.Kind() != reflect.Struct})
		}
	}
	fieldsByType.Store(t, fields)
	return fields
}

func decodeStructs(path, raw string, targets ...reflect.Value) error {
	if raw = unwrap(raw); !jsonx.IsObject(raw) {
		return mistyped(cmp.Or(path, "arguments"), "an object", raw)
	}
	if path != "" {
		path += "."
	}
	for name, value := range jsonx.Members(raw) {
		target, found := findField(name, targets)
		if !found.isSet() {
			return unknownArgument(path, name, targets)
		}
		if isBlank(value) || value == `"null"` && !found.required && !slices.Contains(literalFields, name) {
			continue
		}
		if err := decodeValue(path+name, value, target.FieldByIndex(found.index)); err != nil {
			return err
		}
	}
	for _, target := range targets {
		for _, f := range fieldsOf(target.Type()) {
			if f.required && target.FieldByIndex(f.index).IsZero() {
				return invalid(path+f.name, "Add it; the tool's input schema says what it takes.", "is required")
			}
		}
	}
	return nil
}

func (f field) isSet() bool { return f.name != "" }

func findField(name string, targets []reflect.Value) (reflect.Value, field) {
	for _, target := range targets {
		for _, f := range fieldsOf(target.Type()) {
			if f.name == name {
				return target, f
			}
		}
	}
	return reflect.Value{}, field{}
}

func unknownArgument(path, name string, targets []reflect.Value) error {
	var names []string
	for _, target := range targets {
		for _, f := range fieldsOf(target.Type()) {
			names = append(names, f.name)
		}
	}
	nearest := suggest.Nearest(name, names, 1)[0]
	hint := fmt.Sprintf("The nearest is %s. Known here: %s.", nearest, strings.Join(names, ", "))
	if _, inPayload := findField(name, []reflect.Value{reflect.ValueOf(conductor.Payload{})}); inPayload.isSet() && slices.Contains(names, "payload") {
		hint = "Put it inside payload. " + hint
	} else if slices.Contains(names, "add_to_set") {
		hint += " An entity's own values go inside properties."
	}
	return refuse(conductor.ValidationError, path+excerpt(name), hint, "is not a known argument").With("nearest", nearest)
}
