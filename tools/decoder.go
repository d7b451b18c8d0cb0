package tools

import (
	"encoding/json"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/suggest"
)

const (
	maxExcerptBytes = 80
	splitHint       = "Split it over several calls, under one correlation_id."
)

// policy holds everything in which the dialects decode arguments differently.
type policy struct {
	// maxProblems is the number of problems at which decoding stops.
	maxProblems int
	// maxItems limits the length of a list or a map.
	maxItems int
	// coerce accepts a number for a string, a single value for a list, and a string that holds an object for a struct.
	coerce bool
	// ignoreUnknown skips an argument that matches no field, instead of refusing it.
	ignoreUnknown bool
	// keepEmpty treats null, "" and [] as values, and a missing argument as a value of the wrong type. Otherwise they
	// all mean that the argument was left out, which is a problem only if it is required.
	keepEmpty bool
	// unquote returns the text of a JSON string.
	unquote func(raw string) string
	// mismatch returns the problem for a value that does not fit the wanted type. raw is "" for a missing value.
	mismatch func(path, raw string, wanted reflect.Type) *conductor.Error
}

// decoder fills Go values from valid JSON text and collects the problems that it finds. It is more lenient than
// encoding/json, because models and hosts often send a value in the wrong JSON type. In its methods, path is the
// value's name in error messages, such as payload.operations[0].
type decoder struct {
	policy
	problems []*conductor.Error
}

func (d *decoder) stopped() bool { return len(d.problems) >= d.maxProblems }

func (d *decoder) report(problem *conductor.Error) {
	if !d.stopped() {
		d.problems = append(d.problems, problem)
	}
}

func (d *decoder) reportMismatch(path, raw string, into reflect.Value) {
	d.report(d.mismatch(path, raw, into.Type()))
}

func (d *decoder) decodeValue(path, raw string, into reflect.Value) {
	switch target := into.Addr().Interface().(type) {
	case *json.RawMessage:
		if raw = unwrap(raw); !setRawObject(raw, target) {
			d.reportMismatch(path, raw, into)
		}
		return
	case *jsonx.Value:
		*target = anyValue(raw)
		return
	case *time.Time:
		if !setTime(raw, target) {
			d.reportMismatch(path, raw, into)
		}
		return
	}
	switch into.Kind() {
	case reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		d.decodeValue(path, raw, into.Elem())
	case reflect.Struct:
		d.decodeStructs(path, raw, into)
	case reflect.Slice:
		d.decodeList(path, raw, into)
	case reflect.Map:
		d.decodeMap(path, unwrap(raw), into)
	case reflect.String:
		d.decodeString(path, raw, into)
	default:
		if raw = unwrap(raw); !setScalar(raw, into) {
			d.reportMismatch(path, raw, into)
		}
	}
}

// decodeStructs fills one or more structs from the members of a single object.
func (d *decoder) decodeStructs(path, raw string, targets ...reflect.Value) {
	if d.coerce {
		raw = unwrap(raw)
	}
	if !jsonx.IsObject(raw) {
		d.reportMismatch(path, raw, targets[0])
		return
	}
	if path != "" {
		path += "."
	}
	for name, value := range d.members(raw, targets) {
		d.decodeMember(path, name, value, targets)
		if d.stopped() {
			return
		}
	}
	if !d.keepEmpty {
		d.checkRequired(path, targets)
	}
}

// members yields the members of an object in the order in which they were sent. If unknown arguments are ignored, it
// yields one for each field of the targets instead, with "" for a field that the object lacks.
func (d *decoder) members(raw string, targets []reflect.Value) iter.Seq2[string, string] {
	if !d.ignoreUnknown {
		return jsonx.Members(raw)
	}
	return func(yield func(string, string) bool) {
		object := jsonx.ParseObject(raw)
		for _, name := range fieldNames(targets) {
			if !yield(name, object.Get(name)) {
				return
			}
		}
	}
}

func (d *decoder) decodeMember(prefix, name, raw string, targets []reflect.Value) {
	for _, target := range targets {
		f, found := fieldNamed(target.Type(), name)
		if !found {
			continue
		}
		if d.keepEmpty || !isOmitted(f, raw) {
			d.decodeValue(prefix+name, raw, target.FieldByIndex(f.index))
		}
		return
	}
	d.report(unknownArgument(prefix, name, fieldNames(targets)))
}

func (d *decoder) checkRequired(prefix string, targets []reflect.Value) {
	const hint = "Add it; the tool's input schema says what it takes."
	for _, target := range targets {
		for _, f := range fieldsOf(target.Type()) {
			if f.required && target.FieldByIndex(f.index).IsZero() {
				d.report(conductor.Invalid(prefix+f.name, hint, "is required"))
			}
		}
	}
}

func (d *decoder) decodeList(path, raw string, into reflect.Value) {
	list := unwrap(raw)
	if !jsonx.IsArray(list) {
		if !d.coerce {
			d.reportMismatch(path, raw, into)
			return
		}
		list = "[" + raw + "]"
	}
	into.SetZero()
	if d.keepEmpty {
		into.Set(reflect.MakeSlice(into.Type(), 0, 0))
	}
	for element := range jsonx.Elements(list) {
		at := into.Len()
		if at == d.maxItems {
			d.report(overLimit(path, splitHint, d.maxItems, "operations or items a list"))
			return
		}
		into.Grow(1)
		into.SetLen(at + 1)
		d.decodeValue(path+"["+strconv.Itoa(at)+"]", element, into.Index(at))
		if d.stopped() {
			return
		}
	}
}

func (d *decoder) decodeMap(path, raw string, into reflect.Value) {
	if !jsonx.IsObject(raw) {
		d.reportMismatch(path, raw, into)
		return
	}
	into.Set(reflect.MakeMap(into.Type()))
	for name, member := range jsonx.Members(raw) {
		if into.Len() == d.maxItems {
			d.report(overLimit(path, splitHint, d.maxItems, "entries"))
			return
		}
		value := reflect.New(into.Type().Elem()).Elem()
		d.decodeValue(path+"."+excerpt(name), member, value)
		if d.stopped() {
			return
		}
		into.SetMapIndex(reflect.ValueOf(name), value)
	}
}

func (d *decoder) decodeString(path, raw string, into reflect.Value) {
	switch {
	case jsonx.IsString(raw):
		into.SetString(d.unquote(raw))
	case d.coerce && jsonx.IsNumber(raw):
		into.SetString(raw)
	default:
		d.reportMismatch(path, raw, into)
	}
}

// idFields hold ids that users choose, so the string "null" is a real value in them.
var idFields = []string{"id", "source_id", "target_id", "key"}

// isOmitted reports whether raw stands for leaving the argument out. In most optional fields that includes the string
// "null", since some hosts put quotes around a null.
func isOmitted(f field, raw string) bool {
	return isBlank(raw) || raw == `"null"` && !f.required && !slices.Contains(idFields, f.name)
}

// unknownArgument refuses a name that is not among the known ones, and suggests what the caller may have meant.
func unknownArgument(prefix, name string, known []string) *conductor.Error {
	nearest := suggest.Nearest(name, known, 1)[0]
	hint := fmt.Sprintf("The nearest is %s. Known here: %s.", nearest, strings.Join(known, ", "))
	_, inPayload := fieldNamed(reflect.TypeFor[conductor.Payload](), name)
	switch {
	case inPayload && slices.Contains(known, "payload"):
		hint = "Put it inside payload. " + hint
	case slices.Contains(known, "add_to_set"): // the object is a payload
		hint += " An entity's own values go inside properties."
	}
	return conductor.Invalid(prefix+excerpt(name), hint, "is not a known argument").With("nearest", nearest)
}

// overLimit refuses an argument that exceeds a limit, and puts the limit and its unit in the details.
func overLimit(path, hint string, limit int, unit string) *conductor.Error {
	return conductor.Refuse(conductor.LimitExceeded, hint, "%s: is past the limit of %d %s", path, limit, unit).
		With("field", path).With("limit", unit).With("max", limit)
}

// excerpt shortens a caller's text for use in an error message.
func excerpt(text string) string {
	if len(text) > maxExcerptBytes {
		return strings.ToValidUTF8(text[:maxExcerptBytes], "") + "…"
	}
	return text
}
