// Package schemas holds the entity types: which properties a node may have, and how its key becomes its id.
package schemas

import (
	"encoding/json"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"
)

// Definition describes a type as a user gives it.
type Definition struct {
	// Name is the type's name, such as "Campaign". Look-ups ignore its letter case.
	Name string `json:"name"`
	// Schema is a JSON Schema 2020-12 for the properties object.
	Schema json.RawMessage `json:"schema,omitempty"`
	// Key names the property that identifies a node. Without one, ids are generated.
	Key string `json:"key,omitempty"`
}

// Type is an entity type. It is immutable and safe for concurrent use.
type Type struct {
	name     string
	prefix   string // the name in lower case: it starts every id and indexes the registry
	key      keyRule
	required []string

	fields map[string]*kind // built-in types only

	source json.RawMessage // custom types only, and nil without a schema
	schema *jsonschema.Schema
}

// Name returns the canonical spelling, such as "Domain" or "Ip".
func (t *Type) Name() string { return t.name }

// Key returns the key property, or "" if ids are generated.
func (t *Type) Key() string { return t.key.property }

// Required returns the properties that every node must have, the key included.
func (t *Type) Required() []string { return slices.Clone(t.required) }

// Builtin reports whether the type ships with the conductor.
func (t *Type) Builtin() bool { return t.fields != nil }

// Definition describes the type. For a built-in, Schema is a JSON Schema of its fields.
func (t *Type) Definition() Definition {
	definition := Definition{Name: t.name, Key: t.Key(), Schema: slices.Clone(t.source)}
	if t.Builtin() {
		definition.Schema = t.builtinSchema()
	}
	return definition
}

// Check returns a *FieldError for the first property that the type refuses. It never converts a value to another
// type. The properties must be all of a node's, as a valid JSON object without top-level nulls.
func (t *Type) Check(properties json.RawMessage) error {
	object := gjson.ParseBytes(properties)
	if !object.IsObject() {
		return &FieldError{Field: "properties", Problem: "must be a JSON object", Hint: `Send {"name": value} pairs.`}
	}
	if t.Builtin() {
		return t.checkBuiltin(object).orNil()
	}
	return t.checkCustom(object).orNil()
}
