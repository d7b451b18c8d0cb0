package tools

import (
	"reflect"
	"strings"
	"sync"
)

// field is a struct field that has a JSON name.
type field struct {
	name     string
	index    []int
	required bool
}

var fieldsByType sync.Map // reflect.Type to []field

// fieldsOf returns the JSON fields of a struct type, including those of embedded structs.
func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldsByType.Load(t); ok {
		return cached.([]field)
	}
	var fields []field
	for _, visible := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(visible.Tag.Get("json"), ",")
		if name == "" {
			continue
		}
		// A struct is never required here. The engine decides whether a command needs its payload, since a single
		// target id can take the payload's place.
		required := options == "" && visible.Type.Kind() != reflect.Struct
		fields = append(fields, field{name, visible.Index, required})
	}
	fieldsByType.Store(t, fields)
	return fields
}

// fieldNamed returns the field of a struct type that has the given JSON name.
func fieldNamed(t reflect.Type, name string) (field, bool) {
	for _, f := range fieldsOf(t) {
		if f.name == name {
			return f, true
		}
	}
	return field{}, false
}

// fieldNames returns the JSON names of the fields of several structs, in order.
func fieldNames(structs []reflect.Value) []string {
	var names []string
	for _, s := range structs {
		for _, f := range fieldsOf(s.Type()) {
			names = append(names, f.name)
		}
	}
	return names
}
