package document

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// maxErrors limits how many errors Decode reports, so that the list stays readable.
const maxErrors = 20

// FieldError says which field is wrong. Problem continues a sentence that starts with the path.
type FieldError struct{ Path, Problem string }

func (e FieldError) Error() string { return strings.TrimSpace(e.Path + " " + e.Problem) }

// MemberPath returns the path of the named member of the object at path.
func MemberPath(path, name string) string {
	if path == "" {
		return Truncate(name, maxQuotedBytes)
	}
	return path + "." + Truncate(name, maxQuotedBytes)
}

// ElementPath returns the path of an element of the list at path.
func ElementPath(path string, index int) string { return path + "[" + strconv.Itoa(index) + "]" }

// Decode is a strict json.Unmarshal. It reports unknown keys and wrong types, with paths that start at path, and
// decodes only if there are none. Keys are case-sensitive, and a null member counts as absent. A struct field
// tagged keys:"open" may contain unknown keys.
func Decode(raw, path string, into any) []FieldError {
	var c checker
	c.value(raw, path, reflect.TypeOf(into).Elem(), false)
	if c.errs == nil {
		if err := json.Unmarshal([]byte(raw), into); err != nil {
			c.add(path, "cannot be read: "+Truncate(err.Error(), 200))
		}
	}
	return c.errs
}

// Shorthand marks a struct that may also be written as a bare string.
type Shorthand interface{ UnmarshalShorthand(text string) }

// checker compares raw JSON with a Go type and collects the differences.
type checker struct{ errs []FieldError }

func (c *checker) add(path, problem string) { c.errs = append(c.errs, FieldError{path, problem}) }

func (c *checker) value(raw, path string, t reflect.Type, open bool) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if len(c.errs) >= maxErrors || t == reflect.TypeFor[jsonx.Value]() ||
		jsonx.IsString(raw) && reflect.PointerTo(t).Implements(reflect.TypeFor[Shorthand]()) {
		return
	}
	if wanted, fits := kindFor(t.Kind(), raw); !fits {
		c.add(path, "must be "+wanted+", not "+Describe(raw))
		return
	}
	switch t.Kind() {
	case reflect.Struct:
		c.fields(raw, path, t, open)
	case reflect.Map:
		for name, value := range jsonx.Members(raw) {
			c.value(value, MemberPath(path, name), t.Elem(), false)
		}
	case reflect.Slice:
		index := 0
		for element := range jsonx.Elements(raw) {
			c.value(element, ElementPath(path, index), t.Elem(), false)
			index++
		}
	}
}

// kindFor describes the JSON value that a Go kind needs, and reports whether raw is such a value.
func kindFor(kind reflect.Kind, raw string) (wanted string, fits bool) {
	switch kind {
	case reflect.String:
		return "text in quotes", jsonx.IsString(raw)
	case reflect.Bool:
		return "true or false", raw == "true" || raw == "false"
	case reflect.Int:
		_, err := strconv.ParseInt(raw, 10, 32)
		return "a whole number of at most nine digits", err == nil
	case reflect.Float64:
		_, err := strconv.ParseFloat(raw, 64)
		return "a number", err == nil
	case reflect.Slice:
		return "a list", jsonx.IsArray(raw)
	}
	return "an object", jsonx.IsObject(raw)
}

func (c *checker) fields(raw, path string, t reflect.Type, open bool) {
	var names []string
	fields := map[string]reflect.StructField{}
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			names, fields[name] = append(names, name), field
		}
	}
	for name, value := range jsonx.Members(raw) {
		switch field, known := fields[name]; {
		case known && value != "null":
			c.value(value, MemberPath(path, name), field.Type, field.Tag.Get("keys") == "open")
		case !known && !open && len(c.errs) < maxErrors:
			c.add(MemberPath(path, name), "is not a known key; "+Nearest(name, names))
		}
	}
}
