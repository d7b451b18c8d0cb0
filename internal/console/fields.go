package console

import (
	"encoding/json"
	"net/url"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// These are the values of field.Control. A field without one is a single line of text.
const (
	linesControl     = "lines"
	jsonControl      = "json"
	numberControl    = "number"
	choiceControl    = "choice"
	checkControl     = "check"
	predicateControl = "predicate"
)

// field is one control of a form that edits a JSON object.
type field struct {
	// Name is a dotted path into the object.
	Name, Label, Control string
	Help, Placeholder    string
	Required             bool
	Options              []option
	Suggestions          []string
	// Kinds, if set, lists the kinds of step or trigger that have this field, separated by spaces.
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

// formOf returns the form values that represent a JSON object.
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

// withValues returns a copy of the fields with a form's values filled in. If a choice does not offer its value,
// the value is added as an option so that saving does not lose it.
func withValues(fields []field, form url.Values) []field {
	fields = slices.Clone(fields)
	for i := range fields {
		f := &fields[i]
		f.Value = form.Get(f.Name)
		if f.Control == predicateControl {
			f.Parts = withValues(predicateParts(*f), form)
		}
		isSelected := func(o option) bool { return o.Value == f.Value }
		if f.Control == choiceControl && f.Value != "" && !slices.ContainsFunc(f.Options, isSelected) {
			f.Options = slices.Concat(f.Options, optionsOf(f.Value))
		}
	}
	return fields
}

// objectOf writes a form's values into a JSON object. Members that have no field are kept, and members that belong
// to another kind of step or trigger are removed.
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

// withMember sets the value at a path in a JSON object. An empty value removes the member.
func withMember(object string, path []string, value string) string {
	members := jsonx.ParseObject(object)
	if len(path) > 1 {
		value = withMember(members.Get(path[0]), path[1:], value)
	}
	members.Set(path[0], value)
	return members.String()
}

// read returns a field's posted value as JSON, or "" if it was left empty.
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
		return "", conductor.Refuse(conductor.ValidationError, "Mend it and send it again.",
			"%s is not JSON: %v", label, err)
	}
	return jsonx.Encode(value), nil
}
