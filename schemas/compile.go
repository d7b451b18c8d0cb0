package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"
)

const (
	maxNameBytes   = 128
	maxSchemaBytes = 64 << 10
	// maxDepth is the deepest nesting of a schema, or of a value that a schema checks.
	maxDepth   = 64
	schemaURL  = "type:///schema.json"
	schemaHint = `Give a JSON Schema 2020-12 for the properties object, such as {"properties": {"port": {"type": "integer"}}}.`
)

// Compile builds a user's own type. An error is a *FieldError for "name", "schema" or "key".
// Whether the name is free is for the caller to decide.
func Compile(definition Definition) (*Type, error) {
	if err := checkName(definition); err != nil {
		return nil, err.under("name")
	}
	t := &Type{name: definition.Name, prefix: strings.ToLower(definition.Name)}
	if err := t.setSchema(definition.Schema); err != nil {
		return nil, err.under("schema")
	}
	if err := t.setKey(definition.Key); err != nil {
		return nil, err.under("key")
	}
	return t, nil
}

func checkName(definition Definition) *FieldError {
	name := definition.Name
	switch {
	case name == "" || len(name) > maxNameBytes:
		return refuse(fmt.Sprintf("must be 1 to %d bytes long, not %d", maxNameBytes, len(name)), `Use a short name such as "Campaign".`)
	case !isClean(name) || strings.TrimSpace(name) != name:
		return notA("valid UTF-8 without control characters or outer spaces", name, "Remove them from the name.")
	case definition.Key != "" && strings.Contains(name, ":"):
		return refuse(`must not contain ":" when the type has a key`, `In an id, ":" ends the type's name. Use "-" or "_" instead.`)
	default:
		return nil
	}
}

func (t *Type) setSchema(source json.RawMessage) *FieldError {
	source = bytes.TrimSpace(source)
	if len(source) == 0 || string(source) == "null" {
		return nil
	}
	if len(source) > maxSchemaBytes {
		return refuse(fmt.Sprintf("must be at most 64 KiB, not %d bytes", len(source)), "Shorten descriptions, or share parts through $defs.")
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, source); err != nil {
		return refuse("is not valid JSON: "+err.Error(), schemaHint)
	}
	schema, err := compileSchema(compact.Bytes())
	if err != nil {
		return err
	}
	t.source, t.schema = compact.Bytes(), schema
	for _, part := range unconditional(schema, nil) {
		if !allowsAny(part, "object") {
			return refuse("must describe an object", schemaHint)
		}
		t.require(part.Required...)
	}
	return nil
}

func compileSchema(source []byte) (*jsonschema.Schema, *FieldError) {
	parsed := gjson.ParseBytes(source)
	if !parsed.IsObject() {
		return nil, refuse("must be a JSON object, not "+describe(parsed), schemaHint)
	}
	if err := checkBounds(parsed, maxDepth); err != nil {
		return nil, refuse("is refused: "+clip(err.Field)+" "+err.Problem, err.Hint)
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(source))
	if err != nil {
		return nil, schemaRefusal(err, nil)
	}
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft2020)
	// A loader that knows no scheme; the default one reads files.
	compiler.UseLoader(jsonschema.SchemeURLLoader{})
	if err := compiler.AddResource(schemaURL, document); err != nil {
		return nil, schemaRefusal(err, document)
	}
	schema, err := compiler.Compile(schemaURL)
	if err != nil {
		return nil, schemaRefusal(err, document)
	}
	return schema, checkReferences(schema)
}

func schemaRefusal(err error, document any) *FieldError {
	if load, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return refuse("refers to "+quoted(strings.TrimPrefix(load.URL, "type:///"))+", but files and URLs are never loaded",
			`Put the part under $defs and refer to it as "#/$defs/name".`)
	}
	reason := strings.ReplaceAll(err.Error(), schemaURL, "")
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		if failure, ok := errors.AsType[*jsonschema.ValidationError](invalid.Err); ok {
			reason = explain(failure, document).Error()
		}
	}
	return refuse("is not a valid JSON Schema: "+clipTo(reason, longestReason), schemaHint)
}

// unconditional adds to found the schema and the parts that it always applies to the same value.
func unconditional(schema *jsonschema.Schema, found []*jsonschema.Schema) []*jsonschema.Schema {
	if schema == nil || slices.Contains(found, schema) {
		return found
	}
	found = unconditional(schema.Ref, append(found, schema))
	for _, part := range schema.AllOf {
		found = unconditional(part, found)
	}
	return found
}

func allowsAny(schema *jsonschema.Schema, types ...string) bool {
	if schema.Bool != nil {
		return *schema.Bool
	}
	return schema.Types == nil ||
		slices.ContainsFunc(schema.Types.ToStrings(), func(allowed string) bool { return slices.Contains(types, allowed) })
}

func (t *Type) require(properties ...string) {
	for _, property := range properties {
		if !slices.Contains(t.required, property) {
			t.required = append(t.required, property)
		}
	}
}

func (t *Type) setKey(property string) *FieldError {
	if property == "" {
		return nil
	}
	if len(property) > maxNameBytes || !isClean(property) || strings.TrimSpace(property) != property {
		return notA(fmt.Sprintf("a property name of at most %d bytes, without control characters or outer spaces", maxNameBytes),
			property, "Name the property that identifies a node, or leave the key out for generated ids.")
	}
	for _, part := range unconditional(t.schema, nil) {
		if !admitsKey(part, property) {
			return refuse("names "+quoted(property)+", which the schema does not allow to be a string or an integer",
				"Declare it under the schema's properties as a string or an integer.")
		}
	}
	t.key = keyRule{property: property, normalise: normaliseOwnKey, takesIntegers: true}
	t.require(property)
	return nil
}

// admitsKey catches the common ways to define a type that no node could ever have.
func admitsKey(schema *jsonschema.Schema, property string) bool {
	if declared, found := schema.Properties[property]; found {
		return allowsAny(declared, "string", "integer", "number")
	}
	open, stated := schema.AdditionalProperties.(bool)
	return !stated || open || len(schema.PatternProperties) > 0
}
