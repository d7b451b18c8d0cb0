package schemas

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// longestShown keeps a huge value from filling the error that refuses it.
const longestShown = 80

// FieldError says which field is at fault, why, and what to do about it.
type FieldError struct {
	// Field is a property path such as "age" or "tags[2]", or "name", "schema" or "key" from Compile.
	// It is "properties" when the object as a whole is at fault.
	Field string
	// Problem continues a sentence that starts with the field: "must be an integer, not a string".
	Problem string
	Hint    string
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

// under puts the name or "[index]" of the enclosing value in front of the path.
func (e *FieldError) under(step string) *FieldError {
	if e.Field != "" && !strings.HasPrefix(e.Field, "[") {
		step += "."
	}
	e.Field = step + e.Field
	return e
}

// refuse starts an error whose path the callers fill in with under.
func refuse(problem, hint string) *FieldError { return &FieldError{Problem: problem, Hint: hint} }

func notA(what, text, hint string) *FieldError {
	return refuse(fmt.Sprintf("must be %s, not %s", what, quoted(text)), hint)
}

func wrongType(what string, value gjson.Result) *FieldError {
	return refuse(fmt.Sprintf("must be %s, not %s", what, describe(value)),
		"Values are never converted: send "+what+".")
}

func (t *Type) missing(property string) *FieldError {
	return refuse("is required", t.requiredHint()).under(property)
}

func (t *Type) requiredHint() string {
	return fmt.Sprintf("Every %s needs: %s.", t.name, strings.Join(t.required, ", "))
}

func describe(value gjson.Result) string {
	switch {
	case value.Type == gjson.String:
		return "the string " + quoted(value.Str)
	case value.Type == gjson.Number:
		return "the number " + clip(value.Raw)
	case value.IsArray():
		return "an array"
	case value.IsObject():
		return "an object"
	default:
		return value.Raw
	}
}

func indexStep(index int) string { return "[" + strconv.Itoa(index) + "]" }

func quoted(text string) string { return strconv.Quote(clip(text)) }

func clip(text string) string { return clipTo(text, longestShown) }

func clipTo(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return firstBytes(text, most) + "…"
}

// firstBytes cuts text to at most the given size, between characters.
func firstBytes(text string, most int) string {
	if len(text) <= most {
		return text
	}
	for most > 0 && !utf8.RuneStart(text[most]) {
		most--
	}
	return text[:most]
}
