package document

import (
	"errors"
	"regexp"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// MaxFilled bounds all that one Filler puts in.
const MaxFilled = 4 << 20

// ErrOverfilled says that placeholders stood for more than MaxFilled.
var ErrOverfilled = errors.New("the placeholders stand for more than 4 MiB; refer to smaller parts")

// Filler replaces placeholders in one pass, so that what it puts in is never read as a template.
type Filler struct {
	// Pattern finds what may be a placeholder.
	Pattern *regexp.Regexp
	// Lookup gives a placeholder's raw value, "" if that is missing. Unless known, the text stays as it is.
	Lookup func(placeholder string) (raw string, known bool)

	spent int
}

// Err is ErrOverfilled once a value has been left out for its size.
func (f *Filler) Err() error {
	if f.spent > MaxFilled {
		return ErrOverfilled
	}
	return nil
}

func (f *Filler) take(placeholder string) (raw string, known bool) {
	raw, known = f.Lookup(placeholder)
	if f.spent += len(raw); f.spent > MaxFilled {
		f.spent = MaxFilled + 1
		return "", known
	}
	return raw, known
}

// Text writes a string as it is, a missing value or null as nothing, and any other value as JSON.
func (f *Filler) Text(template string) string {
	if !strings.Contains(template, "{") {
		return template
	}
	return f.Pattern.ReplaceAllStringFunc(template, func(placeholder string) string {
		switch raw, known := f.take(placeholder); {
		case !known:
			return placeholder
		case jsonx.IsString(raw):
			return jsonx.Unquote(raw)
		case raw == "null":
			return ""
		default:
			return raw
		}
	})
}

// JSON fills the strings and keys of a raw value. A string that is exactly one placeholder becomes
// its value, or is dropped if that is missing.
func (f *Filler) JSON(raw string) string {
	switch {
	case jsonx.IsObject(raw):
		return f.object(raw)
	case jsonx.IsArray(raw):
		var elements []string
		for element := range jsonx.Elements(raw) {
			if filled := f.JSON(element); filled != "" {
				elements = append(elements, filled)
			}
		}
		return jsonx.Array(elements)
	case jsonx.IsString(raw):
		return f.quoted(raw)
	}
	return raw
}

func (f *Filler) object(raw string) string {
	written, filled := jsonx.ParseObject(raw), jsonx.ParseObject("")
	for name, value := range written.All() {
		// A key that comes from data never replaces one that the author wrote.
		if key := f.Text(name); key == name || written.Get(key) == "" {
			filled.Set(key, f.JSON(value))
		}
	}
	return filled.String()
}

func (f *Filler) quoted(raw string) string {
	text := jsonx.Unquote(raw)
	if text != "" && f.Pattern.FindString(text) == text {
		if value, known := f.take(text); known {
			return value
		}
	}
	if filled := f.Text(text); filled != text {
		return jsonx.Quote(filled)
	}
	return raw
}
