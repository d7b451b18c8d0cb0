package admit

import (
	"encoding/json"

	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// CheckSchema checks that a user's JSON Schema is valid. An empty one is allowed.
func CheckSchema(field string, schema jsonx.Value) error {
	if len(schema) == 0 {
		return nil
	}
	return TypeError(field, schemas.CheckValue(json.RawMessage(schema), nil))
}

// CheckAgainst validates a value against a schema that CheckSchema has accepted. An empty schema allows anything,
// and a missing value is checked as null.
func CheckAgainst(field string, schema, value jsonx.Value) error {
	if len(schema) == 0 {
		return nil
	}
	return TypeError(field, schemas.CheckValue(json.RawMessage(schema), json.RawMessage(jsonx.Encode(value))))
}
