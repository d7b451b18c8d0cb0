package schemas

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// maxQuotedBytes limits how much of a user's value an error message quotes.
const maxQuotedBytes = 80

// FieldError says which field is at fault, why, and what to do about it.
type FieldError struct {
	// Field is a property path such as "age" or "tags[2]", or "name", "schema" or "key" from Compile.
	// It is "properties" when the object as a whole is at fault.
	Field string
	// Problem continues a sentence that starts with the field: "must be an integer, not a string".
	Problem string
	// Hint is a sentence that says how to correct the field.
	Hint string
}

// Error returns the field and the problem as one phrase, without the hint.
func (e *FieldError) Error() string { return e.Field + " " + e.Problem }

// orNil keeps a nil pointer from becoming a non-nil error.
func (e *FieldError) orNil() error {
	if e == nil {
		return nil
	}
	return e
}

// under prepends one step, a property name or "[index]", to the error's path.
func (e *FieldError) under(step string) *FieldError {
	if e.Field != "" && !strings.HasPrefix(e.Field, "[") {
		step += "."
	}
	e.Field = step + e.Field
	return e
}

// refuse returns an error without a path; callers add that with under. As in the engine's Refuse, the hint comes
// first, and a user's text goes in args, never in format.
func refuse(hint, format string, args ...any) *FieldError {
	return &FieldError{Problem: fmt.Sprintf(format, args...), Hint: hint}
}

// mustBe refuses text for not being what is described, such as "an IP address".
func mustBe(hint, what, text string) *FieldError {
	return refuse(hint, "must be %s, not %s", what, quoted(text))
}

func wrongType(what string, value gjson.Result) *FieldError {
	return refuse("Values are never converted: send "+what+".", "must be %s, not %s", what, describe(value))
}

func (t *Type) missing(property string) *FieldError {
	return refuse(t.requiredHint(), "is required").under(property)
}

func (t *Type) requiredHint() string {
	return fmt.Sprintf("Every %s needs: %s.", t.name, strings.Join(t.required, ", "))
}

func describe(value gjson.Result) string {
	switch {
	case value.Type == gjson.String:
		return "the string " + quoted(value.Str)
	case value.Type == gjson.Number:
		return "the number " + truncate(value.Raw)
	case value.IsArray():
		return "an array"
	case value.IsObject():
		return "an object"
	default:
		return value.Raw
	}
}

func indexStep(index int) string { return "[" + strconv.Itoa(index) + "]" }

func quoted(text string) string { return strconv.Quote(truncate(text)) }

func truncate(text string) string { return truncateTo(text, maxQuotedBytes) }

func truncateTo(text string, maxBytes int) string {
	if len(text) <= maxBytes {
		return text
	}
	return firstBytes(text, maxBytes) + "…"
}

// firstBytes cuts text to maxBytes or fewer, without splitting a character.
func firstBytes(text string, maxBytes int) string {
	if len(text) <= maxBytes {
		return text
	}
	for maxBytes > 0 && !utf8.RuneStart(text[maxBytes]) {
		maxBytes--
	}
	return text[:maxBytes]
}
