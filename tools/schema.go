package tools

import (
	"encoding/json"
	"reflect"
	"slices"
	"sync"

	"github.com/invopop/jsonschema"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
)

var rawJSON, anyJSON = reflect.TypeFor[json.RawMessage](), reflect.TypeFor[jsonx.Value]()

// workflowGraph is a recursive type, so inlining its schema would never end.
var workflowGraph = reflect.TypeFor[workflows.Graph]()

var (
	inputSchemas      = &schemaCache{build: inputSchema}
	outputSchemas     = &schemaCache{build: outputSchema}
	fullOutputSchemas = &schemaCache{build: fullOutputSchema}
	memorySchemas     = &schemaCache{build: memorySchema}
)

// schemaCache builds one kind of schema, at most once for each Go type in the life of the process.
type schemaCache struct {
	build  func(reflect.Type) json.RawMessage
	byType sync.Map // reflect.Type to func() json.RawMessage
}

// lazy returns a function that builds the schema of t on its first call.
func (c *schemaCache) lazy(t reflect.Type) func() json.RawMessage {
	get, _ := c.byType.LoadOrStore(t, sync.OnceValue(func() json.RawMessage { return c.build(t) }))
	return get.(func() json.RawMessage)
}

// reflectSchema builds the schema of t with every type inlined, since several hosts cannot follow $ref. Free-form
// JSON and the opaque types become a plain object, because the schema "true" makes some clients drop every tool.
func reflectSchema(t reflect.Type, opaque ...reflect.Type) *jsonschema.Schema {
	reflector := jsonschema.Reflector{DoNotReference: true, Anonymous: true}
	reflector.Mapper = func(inner reflect.Type) *jsonschema.Schema {
		switch {
		case inner == rawJSON || inner == anyJSON || inner == workflowGraph || slices.Contains(opaque, inner):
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

// inputSchema describes a tool's arguments: the fields of t and those of scope.
func inputSchema(t reflect.Type) json.RawMessage {
	schema := reflectSchema(t)
	for name, property := range reflectSchema(reflect.TypeFor[scope]()).Properties.FromOldest() {
		schema.Properties.Set(name, property)
	}
	return json.RawMessage(jsonx.Encode(schema))
}

// outputSchema accepts both a tool's reply and a refusal, since clients check either against it. It gives only the
// types of the top-level fields.
func outputSchema(t reflect.Type) json.RawMessage {
	schema := reflectSchema(t)
	schema.AdditionalProperties = nil
	for _, f := range fieldsOf(t) {
		if t.FieldByIndex(f.index).Type == anyJSON {
			// The field has no single type, and some hosts fail on a property without one.
			schema.Properties.Delete(f.name)
		}
	}
	for _, property := range schema.Properties.FromOldest() {
		keepOnlyType(property)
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
		case inner == workflowGraph:
			return &jsonschema.Schema{Type: "object"}
		case inner == rawJSON || inner == anyJSON:
			return &jsonschema.Schema{Description: "Any JSON."}
		case inner.Kind() == reflect.Map && inner.Elem().Kind() == reflect.Pointer:
			entry := reflector.ReflectFromType(inner.Elem())
			entry.Version = ""
			nullable := &jsonschema.Schema{AnyOf: []*jsonschema.Schema{entry, {Type: "null"}}}
			return &jsonschema.Schema{Type: "object", AdditionalProperties: nullable}
		}
		return nil
	}
	schema := reflector.ReflectFromType(t)
	schema.Version = ""
	successes := []any{conductor.Success, conductor.Duplicate, conductor.Queued}
	schema.Properties.Set("status", &jsonschema.Schema{Type: "string", Enum: successes})
	for _, f := range fieldsOf(t) {
		// The fields of an embedded pointer are missing when it is nil.
		if embedded := t.Field(f.index[0]); embedded.Anonymous && embedded.Type.Kind() == reflect.Pointer {
			schema.Required = slices.DeleteFunc(schema.Required, func(name string) bool { return name == f.name })
		}
	}
	if !slices.Contains(schema.Required, "status") {
		schema.Required = append(schema.Required, "status")
	}
	return json.RawMessage(jsonx.Encode(schema))
}

// memorySchema describes the input or output of a memory tool, and leaves every object open.
func memorySchema(t reflect.Type) json.RawMessage {
	reflector := jsonschema.Reflector{DoNotReference: true, Anonymous: true, AllowAdditionalProperties: true}
	schema := reflector.ReflectFromType(t)
	schema.Version = ""
	return json.RawMessage(jsonx.Encode(schema))
}

// keepOnlyType drops everything but the type from a schema. That leaves every object open, so that a later release
// can add fields, and it keeps tools/list small.
func keepOnlyType(schema *jsonschema.Schema) {
	*schema = jsonschema.Schema{Type: schema.Type, Items: schema.Items}
	if schema.Items != nil {
		keepOnlyType(schema.Items)
	}
}
