package parameters

import (
	"encoding/json"
	"fmt"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// convert returns raw as a JSON value of the given type, or an error. TrustGraph sends every value as a string, so
// a string that holds such a value is accepted too: "5" becomes 5.
func convert(raw, valueType string) (string, error) {
	value := raw
	if jsonx.IsString(raw) && valueType != "string" {
		value = strings.TrimSpace(jsonx.Unquote(raw))
	}
	if valueType == "boolean" {
		value = strings.ToLower(value) // Python spells them True and False
	}
	wanted, fits := hasType(value, valueType)
	if !fits || !json.Valid([]byte(value)) {
		return "", fmt.Errorf("must be %s, not %s", wanted, document.Describe(raw))
	}
	return value, nil
}

func hasType(raw, valueType string) (wanted string, fits bool) {
	switch valueType {
	case "number":
		return "a number", jsonx.IsNumber(raw)
	case "integer":
		return "a whole number", document.IsNumber(raw) && jsonx.IsInteger(raw)
	case "boolean":
		return "true or false", raw == "true" || raw == "false"
	case "array":
		return "a list", jsonx.IsArray(raw)
	case "object":
		return "an object", jsonx.IsObject(raw)
	}
	return "text in quotes", jsonx.IsString(raw)
}
