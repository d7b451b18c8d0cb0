package admit

import (
	"encoding/json"

	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// CheckSchema checks a user's JSON Schema. There may be none.
func CheckSchema(field string, schema jsonx.Value) error {
	if len(schema) == 0 {
		return nil
	}
	return TypeError(field, schemas.CheckValue(json.RawMessage(schema), nil))
}

// CheckAgainst checks a value against a schema that CheckSchema has passed. No value is null.
func CheckAgainst(field string, schema, value jsonx.Value) error {
	if len(schema) == 0 {
		return nil
	}
	return TypeError(field, schemas.CheckValue(json.RawMessage(schema), json.RawMessage(jsonx.Encode(value))))
}
