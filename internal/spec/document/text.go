package document

import (
	"encoding/json"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/suggest"
)

// maxQuotedBytes limits how much of a user's value an error message quotes.
const maxQuotedBytes = 80

// Truncate cuts text to maxBytes or fewer without splitting a character, and appends "…" if it cut anything.
func Truncate(text string, maxBytes int) string {
	if len(text) <= maxBytes {
		return text
	}
	for maxBytes > 0 && !utf8.RuneStart(text[maxBytes]) {
		maxBytes--
	}
	return text[:maxBytes] + "…"
}

// Quote truncates and quotes a user's text for an error message.
func Quote(text string) string { return strconv.Quote(Truncate(text, maxQuotedBytes)) }

// Describe words a raw JSON value for an error message, as in "a list" or `the text "a"`.
func Describe(raw string) string {
	switch {
	case jsonx.IsObject(raw):
		return "an object"
	case jsonx.IsArray(raw):
		return "a list"
	case jsonx.IsString(raw):
		return "the text " + Quote(jsonx.Unquote(raw))
	}
	return Truncate(raw, maxQuotedBytes)
}

// Nearest returns the part of an error message that suggests the known name closest to name.
func Nearest(name string, known []string) string {
	if len(known) == 0 {
		return "there are none yet"
	}
	return "the nearest is " + Quote(suggest.Nearest(name, known, 1)[0])
}

// IsName reports whether text is 1 to maxBytes bytes of UTF-8 without control characters.
func IsName(text string, maxBytes int) bool {
	return text != "" && len(text) <= maxBytes && utf8.ValidString(text) &&
		!strings.ContainsFunc(text, unicode.IsControl)
}

// IsNumber reports whether text, which need not be JSON, is exactly one JSON number.
func IsNumber(text string) bool {
	return jsonx.IsNumber(text) && text == strings.TrimSpace(text) && json.Valid([]byte(text))
}

// NonNull returns a value's trimmed JSON text, or "" if the value is absent or null.
func NonNull(value jsonx.Value) string {
	if raw := strings.TrimSpace(string(value)); raw != "null" {
		return raw
	}
	return ""
}
