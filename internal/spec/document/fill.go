package document

import (
	"errors"
	"regexp"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// MaxFilledBytes limits the total size of the values that one Filler inserts.
const MaxFilledBytes = 4 << 20

// ErrFillTooLarge means that the placeholders' values add up to more than MaxFilledBytes.
var ErrFillTooLarge = errors.New("the placeholders stand for more than 4 MiB; refer to smaller parts")

// Filler replaces the placeholders in templates. It makes a single pass, so an inserted value is never itself read
// as a template.
type Filler struct {
	// Pattern finds what may be a placeholder.
	Pattern *regexp.Regexp
	// Lookup returns a placeholder's raw JSON value, or "" if the value is missing. If known is false, the text is
	// not a placeholder and stays as it is.
	Lookup func(placeholder string) (raw string, known bool)

	filledBytes int
}

// Err returns ErrFillTooLarge if a value was left out because of the size limit.
func (f *Filler) Err() error {
	if f.filledBytes > MaxFilledBytes {
		return ErrFillTooLarge
	}
	return nil
}

// lookUp calls Lookup and counts the value's size. Past the limit, every value is treated as missing.
func (f *Filler) lookUp(placeholder string) (raw string, known bool) {
	raw, known = f.Lookup(placeholder)
	f.filledBytes += len(raw)
	if f.filledBytes > MaxFilledBytes {
		f.filledBytes = MaxFilledBytes + 1
		return "", known
	}
	return raw, known
}

// Text fills a text template. It inserts a string without quotes, nothing for null or a missing value, and JSON for
// any other value.
func (f *Filler) Text(template string) string {
	if !strings.Contains(template, "{") {
		return template
	}
	return f.Pattern.ReplaceAllStringFunc(template, func(placeholder string) string {
		switch raw, known := f.lookUp(placeholder); {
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
		if value, known := f.lookUp(text); known {
			return value
		}
	}
	if filled := f.Text(text); filled != text {
		return jsonx.Quote(filled)
	}
	return raw
}
