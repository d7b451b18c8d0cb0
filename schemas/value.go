package schemas

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"
)

// CheckValue checks any JSON value against a user's schema, with the same limits as for a custom type. If value is
// nil, it checks only the schema. An error is a *FieldError.
func CheckValue(schemaText, value json.RawMessage) error {
	if len(schemaText) > maxSchemaBytes {
		return refuse(sizeHint, "must be at most 64 KiB")
	}
	schema, refusal := compileSchema(schemaText)
	if refusal != nil || value == nil {
		return refusal.orNil()
	}
	return validate(schema, gjson.ParseBytes(value), "Follow its schema; values are never converted.").orNil()
}

func validate(schema *jsonschema.Schema, value gjson.Result, hint string) *FieldError {
	if err := checkBounds(value, maxDepth); err != nil {
		return err
	}
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(value.Raw))
	if err != nil {
		return refuse(err.Error(), "must be valid JSON")
	}
	failure, refused := errors.AsType[*jsonschema.ValidationError](schema.Validate(document))
	if !refused {
		return nil
	}
	refusal := explain(failure, document)
	refusal.Hint = hint
	return refusal
}
