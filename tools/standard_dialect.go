package tools

import (
	"cmp"
	"encoding/json"
	"reflect"
	"time"
	"unicode/utf8"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	// maxPropertyDepth is the engine's limit on nesting in properties, and the limit that callers are told of.
	maxPropertyDepth = 32
	// maxArgumentDepth leaves room for the levels of a batch around such properties.
	maxArgumentDepth = 40
)

// standardPolicy accepts arguments the way that models really send them, and stops at the first problem.
var standardPolicy = policy{
	maxProblems: 1,
	maxItems:    10_000,
	coerce:      true,
	unquote:     jsonx.Unquote,
	mismatch:    standardMismatch,
}

// standardDialect is the dialect of all but the memory tools. Every reply is a JSON object with a status.
type standardDialect struct {
	// statusIndex locates the status field in the tool's output struct. It is nil if the struct has none.
	statusIndex []int
}

// newStandardDialect finds the status field by its JSON name, so an output type needs to do nothing to have its
// status reported.
func newStandardDialect(output reflect.Type) standardDialect {
	status, _ := fieldNamed(output, "status")
	return standardDialect{statusIndex: status.index}
}

func (standardDialect) decode(arguments string, input any, scope *scope) error {
	arguments = orEmptyObject(arguments)
	if jsonx.Depth(arguments) > maxArgumentDepth {
		const hint = "Flatten the value, or store it as text."
		return overLimit("arguments", hint, maxPropertyDepth, "levels of nesting in properties")
	}
	if !utf8.ValidString(arguments) || !json.Valid([]byte(arguments)) {
		return conductor.Invalid("arguments", "Send one JSON object.", "is not valid JSON in UTF-8")
	}
	d := decoder{policy: standardPolicy}
	d.decodeStructs("", arguments, reflect.ValueOf(input).Elem(), reflect.ValueOf(scope).Elem())
	if len(d.problems) > 0 {
		return d.problems[0]
	}
	return nil
}

func (d standardDialect) reply(output any) Reply {
	body := jsonx.Encode(output)
	if d.statusIndex == nil {
		return Reply{Status: conductor.Success, JSON: json.RawMessage(`{"status":"SUCCESS",` + body[1:])}
	}
	status := reflect.ValueOf(output).Elem().FieldByIndex(d.statusIndex).String()
	return Reply{Status: conductor.Status(status), JSON: json.RawMessage(body)}
}

func (standardDialect) refusal(err error) Reply { return Refusal(err) }

func standardMismatch(path, raw string, wanted reflect.Type) *conductor.Error {
	phrase := describeType(wanted)
	return conductor.Invalid(cmp.Or(path, "arguments"), "Send "+phrase+".", "must be %s, not %s", phrase, excerpt(raw))
}

// describeType says what a caller must send for a Go type. Lists need no case, since any value can be a list of one.
func describeType(t reflect.Type) string {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Time]():
		return "a time with its zone, such as 2026-01-31T09:30:00Z"
	case t == rawJSON || kind == reflect.Struct || kind == reflect.Map:
		return "an object"
	case kind == reflect.String:
		return "a string"
	case kind == reflect.Bool:
		return "true or false"
	case kind == reflect.Float64:
		return "a number"
	}
	return "an integer"
}
