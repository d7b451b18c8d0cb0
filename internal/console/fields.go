package console

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// The controls that a field can have, beside a line of text.
const (
	linesControl     = "lines"
	jsonControl      = "json"
	numberControl    = "number"
	choiceControl    = "choice"
	checkControl     = "check"
	predicateControl = "predicate"
)

// field is one control of a form that stands for a JSON object.
type field struct {
	// Name is a dotted path into the object.
	Name, Label, Control string
	Help, Placeholder    string
	Required             bool
	Options              []option
	Suggestions          []string
	// Kinds, if set, names the kinds of step or trigger that have this field, with spaces between.
	Kinds string
	// Value is what the control holds, and Parts are a predicate's controls.
	Value string
	Parts []field
}

type option struct{ Value, Label string }

func optionsOf(values ...string) (options []option) {
	for _, value := range values {
		options = append(options, option{value, value})
	}
	return options
}

// formOf gives the values of the fields for an object.
func formOf(fields []field, object string) url.Values {
	form := url.Values{}
	for _, f := range fields {
		switch found := gjson.Get(object, f.Name); {
		case !found.Exists():
		case f.Control == predicateControl:
			setPredicate(form, f.Name, found)
		case f.Control == jsonControl:
			form.Set(f.Name, indented(found.Raw))
		default:
			form.Set(f.Name, found.String())
		}
	}
	return form
}

// filled puts a form's values into its fields. A choice keeps a value that it does not offer.
func filled(fields []field, form url.Values) []field {
	fields = slices.Clone(fields)
	for i := range fields {
		f := &fields[i]
		if f.Value = form.Get(f.Name); f.Control == predicateControl {
			f.Parts = filled(predicateParts(*f), form)
		}
		if f.Control == choiceControl && f.Value != "" && !slices.ContainsFunc(f.Options, func(o option) bool { return o.Value == f.Value }) {
			f.Options = slices.Concat(f.Options, optionsOf(f.Value))
		}
	}
	return fields
}

// objectOf writes a form over an object. What no field stands for stays, and what belongs to another kind goes.
func objectOf(fields []field, form url.Values, object string) (string, error) {
	for _, f := range fields {
		path := strings.Split(f.Name, ".")
		if f.Kinds != "" && !slices.Contains(strings.Fields(f.Kinds), form.Get("kind")) {
			object = withMember(object, path[:1], "")
			continue
		}
		value, err := f.read(form)
		if err != nil {
			return "", err
		}
		object = withMember(object, path, value)
	}
	return object, nil
}

// withMember sets a value deep in an object. "" removes it.
func withMember(object string, path []string, value string) string {
	members := jsonx.ParseObject(object)
	if len(path) > 1 {
		value = withMember(members.Get(path[0]), path[1:], value)
	}
	members.Set(path[0], value)
	return members.String()
}

// read gives a field's value as JSON, or "" if it is left empty.
func (f field) read(form url.Values) (string, error) {
	text := form.Get(f.Name)
	switch {
	case f.Control == predicateControl:
		return readPredicate(f, form)
	case strings.TrimSpace(text) == "":
		return "", nil
	case f.Control == jsonControl, f.Control == numberControl:
		return readJSON(f.Label, text)
	case f.Control == linesControl:
		return jsonx.Quote(strings.ReplaceAll(text, "\r\n", "\n")), nil
	}
	return jsonx.Quote(strings.TrimSpace(text)), nil
}

func readJSON(label, text string) (string, error) {
	var value json.RawMessage
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		return "", refuse(conductor.ValidationError, fmt.Sprintf("%s is not JSON: %v", label, err), "Mend it and send it again.")
	}
	return jsonx.Encode(value), nil
}
