// Package jsonx edits and compares JSON text without decoding it, so that numbers, key order and
// escapes survive. Every function expects valid JSON.
package jsonx

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Object is a JSON object that keeps its members in order, each value as raw text.
type Object struct {
	names  []string
	values map[string]string
}

// ParseObject splits an object into members. Empty text is an empty object.
func ParseObject(raw string) *Object {
	object := &Object{values: map[string]string{}}
	for name, value := range Members(raw) {
		object.Set(name, value)
	}
	return object
}

// Get returns a member's raw value, or "" if there is none.
func (o *Object) Get(name string) string { return o.values[name] }

// Set replaces a member in place or appends it. The value "" removes it.
func (o *Object) Set(name, value string) {
	if _, exists := o.values[name]; !exists {
		o.names = append(o.names, name)
	}
	o.values[name] = value
}

// All yields the members in order.
func (o *Object) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, name := range o.names {
			if value := o.values[name]; value != "" && !yield(name, value) {
				return
			}
		}
	}
}

// Differences returns the names of the members that differ between the objects, or that only one of them has.
func (o *Object) Differences(other *Object) []string {
	var names []string
	for name, value := range o.All() {
		if !Equal(value, other.Get(name)) {
			names = append(names, name)
		}
	}
	for name := range other.All() {
		if o.Get(name) == "" {
			names = append(names, name)
		}
	}
	return names
}

// String returns the object as compact JSON.
func (o *Object) String() string {
	var text strings.Builder
	text.WriteByte('{')
	for name, value := range o.All() {
		if text.Len() > 1 {
			text.WriteByte(',')
		}
		text.WriteString(Quote(name))
		text.WriteByte(':')
		text.WriteString(value)
	}
	text.WriteByte('}')
	return text.String()
}

// Members yields the names and raw values of an object.
func Members(raw string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		gjson.Parse(raw).ForEach(func(name, value gjson.Result) bool { return yield(name.Str, value.Raw) })
	}
}

// Elements yields the raw values of an array.
func Elements(raw string) iter.Seq[string] {
	return func(yield func(string) bool) {
		gjson.Parse(raw).ForEach(func(_, value gjson.Result) bool { return yield(value.Raw) })
	}
}

// Array joins raw values into a JSON array.
func Array(elements []string) string { return "[" + strings.Join(elements, ",") + "]" }

// IsObject, IsArray, IsString and IsNumber tell a trimmed value's kind from its first byte.
func IsObject(raw string) bool { return strings.HasPrefix(raw, "{") }
func IsArray(raw string) bool  { return strings.HasPrefix(raw, "[") }
func IsString(raw string) bool { return strings.HasPrefix(raw, `"`) }
func IsNumber(raw string) bool { return raw != "" && (raw[0] == '-' || raw[0] >= '0' && raw[0] <= '9') }

// Quote writes text as a JSON string.
func Quote(text string) string {
	if !slices.ContainsFunc([]byte(text), func(b byte) bool { return b < ' ' || b > '~' || b == '"' || b == '\\' }) {
		return `"` + text + `"`
	}
	return Encode(text)
}

// Unquote reads a JSON string.
func Unquote(raw string) string { return gjson.Parse(raw).Str }

// Marshal is json.Marshal without HTML escaping.
func Marshal(value any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	return out.Bytes()[:out.Len()-1], nil
}

// Encode is Marshal for the program's own values, which always have a JSON form. It panics on others.
func Encode(value any) string {
	encoded, err := Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(encoded)
}

// Depth returns how deeply objects and arrays are nested. A scalar has depth 0.
func Depth(raw string) int {
	depth, maxDepth, inString := 0, 0, false
	for i := 0; i < len(raw); i++ {
		switch c := raw[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '{' || c == '[':
			depth++
			maxDepth = max(maxDepth, depth)
		case c == '}' || c == ']':
			depth--
		}
	}
	return maxDepth
}
