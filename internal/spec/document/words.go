package document

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/suggest"
)

// longestShown keeps a huge value from filling the message that refuses it.
const longestShown = 80

// Truncate cuts text between characters to at most the given bytes, and marks the cut.
func Truncate(text string, most int) string {
	if len(text) <= most {
		return text
	}
	for most > 0 && !utf8.RuneStart(text[most]) {
		most--
	}
	return text[:most] + "…"
}

// Quote shows a user's text in a message.
func Quote(text string) string { return strconv.Quote(Truncate(text, longestShown)) }

// Describe shows a raw value in a message.
func Describe(raw string) string {
	switch {
	case jsonx.IsObject(raw):
		return "an object"
	case jsonx.IsArray(raw):
		return "a list"
	case jsonx.IsString(raw):
		return "the text " + Quote(jsonx.Unquote(raw))
	}
	return Truncate(raw, longestShown)
}

// Nearest is the clause of a message that offers the likeliest of the known names.
func Nearest(name string, known []string) string {
	if len(known) == 0 {
		return "there are none yet"
	}
	return "the nearest is " + Quote(suggest.Nearest(name, known, 1)[0])
}

// IsName reports whether text is 1 to most bytes of UTF-8 without control characters.
func IsName(text string, most int) bool {
	return text != "" && len(text) <= most && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

// IsSet is a value's raw text, or "" if it is absent or null.
func IsSet(value jsonx.Value) string {
	if raw := strings.TrimSpace(string(value)); raw != "null" {
		return raw
	}
	return ""
}
