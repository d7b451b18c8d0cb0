package jsonx

import "encoding/json"

// Value is any JSON, kept as its text. Tools take it where json.RawMessage would mean an object.
type Value json.RawMessage

// MarshalJSON gives null for no value.
func (v Value) MarshalJSON() ([]byte, error) {
	if len(v) == 0 {
		return []byte("null"), nil
	}
	return v, nil
}

// UnmarshalJSON keeps a copy of the text.
func (v *Value) UnmarshalJSON(text []byte) error { return (*json.RawMessage)(v).UnmarshalJSON(text) }

// List encodes values as a JSON array. Unlike Encode, it gives [] for a nil slice.
func List[T any](values []T) string {
	if len(values) == 0 {
		return "[]"
	}
	return Encode(values)
}
