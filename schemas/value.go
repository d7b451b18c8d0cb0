package schemas

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"
)

// CheckValue checks any JSON against a user's schema, within the same bounds as a type's. With no value
// it checks only the schema. An error is a *FieldError.
func CheckValue(schemaText, value json.RawMessage) error {
	if len(schemaText) > maxSchemaBytes {
		return refuse("must be at most 64 KiB", "Shorten descriptions, or share parts through $defs.")
	}
	schema, fault := compileSchema(schemaText)
	if fault != nil || value == nil {
		return fault.orNil()
	}
	return validate(schema, gjson.ParseBytes(value), "Follow its schema; values are never converted.").orNil()
}

func validate(schema *jsonschema.Schema, value gjson.Result, hint string) *FieldError {
	if err := checkBounds(value, maxDepth); err != nil {
		return err
	}
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(value.Raw))
	if err != nil {
		return refuse("must be valid JSON", err.Error())
	}
	failure, refused := errors.AsType[*jsonschema.ValidationError](schema.Validate(document))
	if !refused {
		return nil
	}
	refusal := explain(failure, document)
	refusal.Hint = hint
	return refusal
}
