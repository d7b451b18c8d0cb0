package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"
)

const (
	maxNameBytes   = 128
	maxSchemaBytes = 64 << 10
	// maxDepth limits the nesting of a schema, and of a value that a schema checks.
	maxDepth   = 64
	schemaURL  = "type:///schema.json"
	sizeHint   = "Shorten descriptions, or share parts through $defs."
	schemaHint = `Give a JSON Schema 2020-12 for the properties object, ` +
		`such as {"properties": {"port": {"type": "integer"}}}.`
)

// Compile builds a custom type from its definition. An error is a *FieldError for "name", "schema" or "key".
// Compile does not check whether the name is already taken.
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
		return refuse(`Use a short name such as "Campaign".`,
			"must be 1 to %d bytes long, not %d", maxNameBytes, len(name))
	case !isClean(name) || strings.TrimSpace(name) != name:
		return mustBe("Remove them from the name.", "valid UTF-8 without control characters or outer spaces", name)
	case definition.Key != "" && strings.Contains(name, ":"):
		return refuse(`In an id, ":" ends the type's name. Use "-" or "_" instead.`,
			`must not contain ":" when the type has a key`)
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
		return refuse(sizeHint, "must be at most 64 KiB, not %d bytes", len(source))
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, source); err != nil {
		return refuse(schemaHint, "is not valid JSON: %v", err)
	}
	schema, err := compileSchema(compact.Bytes())
	if err != nil {
		return err
	}
	t.source, t.schema = compact.Bytes(), schema
	for _, part := range unconditionalSchemas(schema, nil) {
		if !allowsAny(part, "object") {
			return refuse(schemaHint, "must describe an object")
		}
		t.require(part.Required...)
	}
	return nil
}

func compileSchema(source []byte) (*jsonschema.Schema, *FieldError) {
	parsed := gjson.ParseBytes(source)
	if !parsed.IsObject() {
		return nil, refuse(schemaHint, "must be a JSON object, not %s", describe(parsed))
	}
	if err := checkBounds(parsed, maxDepth); err != nil {
		return nil, refuse(err.Hint, "is refused: %s %s", truncate(err.Field), err.Problem)
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(source))
	if err != nil {
		return nil, schemaRefusal(err, nil)
	}
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft2020)
	// The default loader would read the files that a $ref names. This one knows no scheme, so it loads nothing.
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

// schemaRefusal turns an error of the schema compiler into a FieldError.
func schemaRefusal(err error, document any) *FieldError {
	if load, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return refuse(`Put the part under $defs and refer to it as "#/$defs/name".`,
			"refers to %s, but files and URLs are never loaded", quoted(strings.TrimPrefix(load.URL, "type:///")))
	}
	reason := strings.ReplaceAll(err.Error(), schemaURL, "")
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		if failure, ok := errors.AsType[*jsonschema.ValidationError](invalid.Err); ok {
			reason = explain(failure, document).Error()
		}
	}
	return refuse(schemaHint, "is not a valid JSON Schema: %s", truncateTo(reason, maxReasonBytes))
}

// unconditionalSchemas appends to found the schema and the subschemas that always apply with it, through $ref and
// allOf.
func unconditionalSchemas(schema *jsonschema.Schema, found []*jsonschema.Schema) []*jsonschema.Schema {
	if schema == nil || slices.Contains(found, schema) {
		return found
	}
	found = unconditionalSchemas(schema.Ref, append(found, schema))
	for _, part := range schema.AllOf {
		found = unconditionalSchemas(part, found)
	}
	return found
}

// allowsAny reports whether the schema allows at least one of the JSON types.
func allowsAny(schema *jsonschema.Schema, types ...string) bool {
	if schema.Bool != nil {
		return *schema.Bool
	}
	isWanted := func(allowed string) bool { return slices.Contains(types, allowed) }
	return schema.Types == nil || slices.ContainsFunc(schema.Types.ToStrings(), isWanted)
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
		return refuse("Name the property that identifies a node, or leave the key out for generated ids.",
			"must be a property name of at most %d bytes, without control characters or outer spaces, not %s",
			maxNameBytes, quoted(property))
	}
	for _, part := range unconditionalSchemas(t.schema, nil) {
		if !allowsKey(part, property) {
			return refuse("Declare it under the schema's properties as a string or an integer.",
				"names %s, which the schema does not allow to be a string or an integer", quoted(property))
		}
	}
	t.key = keyRule{property: property, normalise: normaliseCustomKey, takesIntegers: true}
	t.require(property)
	return nil
}

// allowsKey reports whether the schema lets the key property be a string or an integer. It catches only the common
// mistakes that would make every node of the type invalid.
func allowsKey(schema *jsonschema.Schema, property string) bool {
	if declared, found := schema.Properties[property]; found {
		return allowsAny(declared, "string", "integer", "number")
	}
	open, stated := schema.AdditionalProperties.(bool)
	return !stated || open || len(schema.PatternProperties) > 0
}
