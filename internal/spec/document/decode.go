package document

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// maxFaults is as many as a reader can use at once.
const maxFaults = 20

// Fault says which field is wrong. Problem continues a sentence that starts with the path.
type Fault struct{ Path, Problem string }

func (f Fault) Error() string { return strings.TrimSpace(f.Path + " " + f.Problem) }

// Member is the path of an object's member.
func Member(path, name string) string {
	if path == "" {
		return Truncate(name, longestShown)
	}
	return path + "." + Truncate(name, longestShown)
}

// Element is the path of a list's element.
func Element(path string, index int) string { return path + "[" + strconv.Itoa(index) + "]" }

// Decode is json.Unmarshal that reports, under path, unknown keys (letter case counts) and wrong
// types. A null member counts as absent. A field tagged keys:"open" may have keys besides its own.
func Decode(raw, path string, into any) []Fault {
	var c checker
	c.value(raw, path, reflect.TypeOf(into).Elem(), false)
	if c.faults == nil {
		if err := json.Unmarshal([]byte(raw), into); err != nil {
			c.refuse(path, "cannot be read: "+Truncate(err.Error(), 200))
		}
	}
	return c.faults
}

// Shorthand marks a struct that may also be written as a bare string.
type Shorthand interface{ UnmarshalShorthand(text string) }

type checker struct{ faults []Fault }

func (c *checker) refuse(path, problem string) { c.faults = append(c.faults, Fault{path, problem}) }

func (c *checker) value(raw, path string, t reflect.Type, open bool) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if len(c.faults) >= maxFaults || t == reflect.TypeFor[jsonx.Value]() ||
		jsonx.IsString(raw) && reflect.PointerTo(t).Implements(reflect.TypeFor[Shorthand]()) {
		return
	}
	if wanted, fits := kindFor(t.Kind(), raw); !fits {
		c.refuse(path, "must be "+wanted+", not "+Describe(raw))
		return
	}
	switch t.Kind() {
	case reflect.Struct:
		c.fields(raw, path, t, open)
	case reflect.Map:
		for name, value := range jsonx.Members(raw) {
			c.value(value, Member(path, name), t.Elem(), false)
		}
	case reflect.Slice:
		index := 0
		for element := range jsonx.Elements(raw) {
			c.value(element, Element(path, index), t.Elem(), false)
			index++
		}
	}
}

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
			c.value(value, Member(path, name), field.Type, field.Tag.Get("keys") == "open")
		case !known && !open && len(c.faults) < maxFaults:
			c.refuse(Member(path, name), "is not a known key; "+Nearest(name, names))
		}
	}
}
