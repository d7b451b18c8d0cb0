package console

import (
	"encoding/json"
	"net/url"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// predicateParts are a path, a comparison and a value, and JSON for what those cannot say.
func predicateParts(f field) []field {
	return []field{
		{Name: f.Name + ".form", Label: f.Label, Control: choiceControl, Options: []option{{"", "None"}, {"simple", "Compare one value"}, {"json", "JSON, for and, or and not"}}},
		{Name: f.Name + ".path", Label: "Path", Placeholder: f.Placeholder},
		{Name: f.Name + ".op", Label: "Test", Control: choiceControl, Options: slices.Clone(comparisons)},
		{Name: f.Name + ".value", Label: "Value", Placeholder: `true, 3, text`},
		{Name: f.Name + ".json", Label: f.Label + " as JSON", Control: jsonControl, Placeholder: `{"op": "and", "args": [{"op": "exists", "path": "` + f.Placeholder + `"}]}`},
	}
}

func setPredicate(form url.Values, name string, predicate gjson.Result) {
	form.Set(name+".form", "json")
	form.Set(name+".json", indented(predicate.Raw))
	if op := predicate.Get("op").Str; comparisonOf(op) != "" {
		form.Set(name+".form", "simple")
		form.Set(name+".op", op)
		form.Set(name+".path", predicate.Get("path").Str)
		form.Set(name+".value", looseText(predicate.Get("value").Raw))
	}
}

func readPredicate(f field, form url.Values) (string, error) {
	switch form.Get(f.Name + ".form") {
	case "":
		return "", nil
	case "json":
		return readJSON(f.Label, form.Get(f.Name+".json"))
	}
	predicate := flow.Predicate{Op: form.Get(f.Name + ".op"), Path: strings.TrimSpace(form.Get(f.Name + ".path"))}
	if predicate.Op != "exists" {
		predicate.Value = jsonx.Value(looseValue(form.Get(f.Name + ".value")))
	}
	return jsonx.Encode(predicate), nil
}

// looseValue reads JSON as JSON and anything else as text, so that a word needs no quotes.
func looseValue(text string) string {
	if text = strings.TrimSpace(text); text == "" || json.Valid([]byte(text)) {
		return text
	}
	return jsonx.Quote(text)
}

// looseText drops a string's quotes where looseValue would put them back.
func looseText(raw string) string {
	if text := jsonx.Unquote(raw); jsonx.IsString(raw) && looseValue(text) == raw && !strings.ContainsAny(text, "\r\n") {
		return text
	}
	return raw
}
