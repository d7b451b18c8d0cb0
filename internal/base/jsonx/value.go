package jsonx

import "encoding/json"

// Value is any JSON value, kept as its text. Tool arguments use it for values of any type, because a tool's schema
// describes json.RawMessage as an object.
type Value json.RawMessage

// MarshalJSON returns the text, or null if v is empty.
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
