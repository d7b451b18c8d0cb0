package tools

import (
	"encoding/json"
	"reflect"
	"slices"

	"github.com/invopop/jsonschema"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
)

var rawJSON, anyJSON = reflect.TypeFor[json.RawMessage](), reflect.TypeFor[jsonx.Value]()

// recursive holds itself, so inlining it would never end.
var recursive = reflect.TypeFor[workflows.Graph]()

// reflectSchema inlines everything, since several hosts cannot follow $ref. An opaque type becomes
// a plain object: a bare "true" makes some clients drop every tool.
func reflectSchema(t reflect.Type, opaque ...reflect.Type) *jsonschema.Schema {
	reflector := jsonschema.Reflector{DoNotReference: true, Anonymous: true}
	reflector.Mapper = func(inner reflect.Type) *jsonschema.Schema {
		switch {
		case inner == rawJSON || inner == anyJSON || inner == recursive || slices.Contains(opaque, inner):
			return &jsonschema.Schema{Type: "object"}
		case inner.Kind() == reflect.Map && inner.Elem() == anyJSON:
			return &jsonschema.Schema{Type: "object"}
		case inner == reflect.TypeFor[conductor.Operation]() && inner != t:
			// An operation's payload is described one level up, and inlining it would never end.
			return reflectSchema(inner, reflect.TypeFor[conductor.Payload]())
		}
		return nil
	}
	schema := reflector.ReflectFromType(t)
	schema.Version = ""
	return schema
}

func inputSchema(t reflect.Type) json.RawMessage {
	schema := reflectSchema(t)
	for name, property := range reflectSchema(reflect.TypeFor[scope]()).Properties.FromOldest() {
		schema.Properties.Set(name, property)
	}
	return json.RawMessage(jsonx.Encode(schema))
}

// outputSchema admits both the tool's reply and an error, since clients check either against it.
func outputSchema(t reflect.Type) json.RawMessage {
	schema := reflectSchema(t)
	schema.AdditionalProperties = nil
	for _, f := range fieldsOf(t) {
		if t.FieldByIndex(f.index).Type == anyJSON {
			schema.Properties.Delete(f.name) // it has no one type, and hosts stumble over a property without
		}
	}
	for _, property := range schema.Properties.FromOldest() {
		outline(property)
	}
	schema.Properties.Set("status", &jsonschema.Schema{Type: "string"})
	schema.Properties.Set("message", &jsonschema.Schema{Type: "string"})
	schema.Properties.Set("hint", &jsonschema.Schema{Type: "string"})
	schema.Properties.Set("details", &jsonschema.Schema{Type: "object"})
	schema.Required = []string{"status"}
	return json.RawMessage(jsonx.Encode(schema))
}

// fullOutputSchema describes a successful reply to its full depth, and leaves every object open.
func fullOutputSchema(t reflect.Type) json.RawMessage {
	reflector := jsonschema.Reflector{DoNotReference: true, Anonymous: true, AllowAdditionalProperties: true}
	reflector.Mapper = func(inner reflect.Type) *jsonschema.Schema {
		switch {
		case inner == recursive:
			return &jsonschema.Schema{Type: "object"}
		case inner == rawJSON || inner == anyJSON:
			return &jsonschema.Schema{Description: "Any JSON."}
		case inner.Kind() == reflect.Map && inner.Elem().Kind() == reflect.Pointer:
			entry := reflector.ReflectFromType(inner.Elem())
			entry.Version = ""
			return &jsonschema.Schema{Type: "object", AdditionalProperties: &jsonschema.Schema{AnyOf: []*jsonschema.Schema{entry, {Type: "null"}}}}
		}
		return nil
	}
	schema := reflector.ReflectFromType(t)
	schema.Version = ""
	schema.Properties.Set("status", &jsonschema.Schema{Type: "string", Enum: []any{conductor.Success, conductor.Duplicate, conductor.Queued}})
	for _, f := range fieldsOf(t) {
		if embedded := t.Field(f.index[0]); embedded.Anonymous && embedded.Type.Kind() == reflect.Pointer { // a nil one has no members
			schema.Required = slices.DeleteFunc(schema.Required, func(name string) bool { return name == f.name })
		}
	}
	if !slices.Contains(schema.Required, "status") {
		schema.Required = append(schema.Required, "status")
	}
	return json.RawMessage(jsonx.Encode(schema))
}

// outline keeps only a field's type. That leaves every object open, so that a later release can add
// fields, and it keeps tools/list small.
func outline(schema *jsonschema.Schema) {
	*schema = jsonschema.Schema{Type: schema.Type, Items: schema.Items}
	if schema.Items != nil {
		outline(schema.Items)
	}
}
