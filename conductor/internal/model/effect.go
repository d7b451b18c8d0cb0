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

// Effect is one write to one property. The journal stores effects as well as their results, so that a revert can
// remove one agent's write and keep those of others.
type Effect struct {
	Kind     string          `json:"do"`
	Property string          `json:"property"`
	Value    json.RawMessage `json:"value,omitempty"`
	// NoOp is true if the effect changed nothing when it was written. It is kept because it still asserts its
	// value, which matters if an earlier write of that value is reverted.
	NoOp bool `json:"idle,omitempty"`
}

// Commutes reports whether the effect is a set operation or an increment. Those combine with other writes of the
// same kind, whereas a set or unset overwrites them.
func (e Effect) Commutes() bool { return e.Kind != EffectSet && e.Kind != EffectUnset }

// Assign returns the effect that sets a property to a JSON value, or that unsets it if value is "".
func Assign(property, value string) Effect {
	if value == "" {
		return Effect{Kind: EffectUnset, Property: property}
	}
	return Effect{Kind: EffectSet, Property: property, Value: json.RawMessage(value)}
}

// Fits reports whether the effect can be applied to a property whose JSON value is old ("" if absent). An
// increment needs a number, and a set operation needs a list.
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

// Apply applies the effect and reports whether the value changed. It never fails, because a replay after a revert
// may meet a value that the effect does not fit. An add or increment then treats the value as absent, and a remove
// leaves it alone.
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

// result returns the JSON value that the effect makes of old, or "" if the property is then absent.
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

// union appends to a JSON list the elements of added that it lacks, comparing elements by value.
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

// difference removes from a JSON list the elements that are in removed, comparing elements by value.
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
