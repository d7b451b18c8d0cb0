package model

import (
	"encoding/json"
	"slices"

	"graphconductor/internal/base/jsonx"
)

// Kinds of effect.
const (
	EffectSet       = "set"
	EffectUnset     = "unset"
	EffectAdd       = "add"
	EffectRemove    = "remove"
	EffectIncrement = "increment"
)

// Effect is one write to one property. The journal keeps effects, not only their results, so that
// a revert can take one agent's contribution out from among others'.
type Effect struct {
	Kind     string          `json:"do"`
	Property string          `json:"property"`
	Value    json.RawMessage `json:"value,omitempty"`
	// Idle means that it changed nothing when written. It still asserts its value.
	Idle bool `json:"idle,omitempty"`
}

// Commutes reports whether the effect merges with others of its sort instead of overwriting.
func (e Effect) Commutes() bool { return e.Kind != EffectSet && e.Kind != EffectUnset }

// Assign returns the effect that gives a property a raw value, or removes it if that is "".
func Assign(property, value string) Effect {
	if value == "" {
		return Effect{Kind: EffectUnset, Property: property}
	}
	return Effect{Kind: EffectSet, Property: property, Value: json.RawMessage(value)}
}

// Fits reports whether the effect makes sense on a property's raw value ("" if absent).
func (e Effect) Fits(old string) bool {
	switch {
	case old == "" || !e.Commutes():
		return true
	case e.Kind == EffectIncrement:
		_, ok := jsonx.Add(old, string(e.Value))
		return ok
	}
	return jsonx.IsArray(old)
}

// Apply changes the properties and reports whether anything differs. It never fails, because a
// replay may meet a value that the effect does not fit: that value counts as absent.
func (e Effect) Apply(properties *jsonx.Object) bool {
	old := properties.Get(e.Property)
	value := e.result(old)
	if value == old || !e.editsList() && jsonx.Equal(old, value) {
		return false
	}
	properties.Set(e.Property, value)
	return true
}

func (e Effect) editsList() bool { return e.Kind == EffectAdd || e.Kind == EffectRemove }

func (e Effect) result(old string) string {
	switch e.Kind {
	case EffectIncrement:
		if sum, ok := jsonx.Add(old, string(e.Value)); ok {
			return sum
		}
	case EffectAdd:
		return union(old, string(e.Value))
	case EffectRemove:
		return difference(old, string(e.Value))
	}
	return string(e.Value)
}

func union(list, added string) string {
	if !jsonx.IsArray(list) {
		list = "[]"
	}
	missing := canonicalSet(added)
	for element := range jsonx.Elements(list) {
		delete(missing, jsonx.Canonical(element))
	}
	var parts []string
	if list != "[]" {
		parts = append(parts, list[1:len(list)-1])
	}
	for element := range jsonx.Elements(added) {
		if canonical := jsonx.Canonical(element); missing[canonical] {
			delete(missing, canonical)
			parts = append(parts, element)
		}
	}
	return jsonx.Array(parts)
}

func difference(list, removed string) string {
	if !jsonx.IsArray(list) {
		return list
	}
	unwanted := canonicalSet(removed)
	return jsonx.Array(slices.DeleteFunc(slices.Collect(jsonx.Elements(list)), func(element string) bool {
		return unwanted[jsonx.Canonical(element)]
	}))
}

func canonicalSet(list string) map[string]bool {
	set := map[string]bool{}
	for element := range jsonx.Elements(list) {
		set[jsonx.Canonical(element)] = true
	}
	return set
}
