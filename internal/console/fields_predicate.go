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

// predicateParts returns the controls of a predicate field: a path, a comparison and a value for a simple
// predicate, and a JSON text for any other.
func predicateParts(f field) []field {
	return []field{
		{Name: f.Name + ".form", Label: f.Label, Control: choiceControl, Options: []option{
			{"", "None"}, {"simple", "Compare one value"}, {"json", "JSON, for and, or and not"},
		}},
		{Name: f.Name + ".path", Label: "Path", Placeholder: f.Placeholder},
		{Name: f.Name + ".op", Label: "Test", Control: choiceControl, Options: slices.Clone(comparisons)},
		{Name: f.Name + ".value", Label: "Value", Placeholder: `true, 3, text`},
		{
			Name: f.Name + ".json", Label: f.Label + " as JSON", Control: jsonControl,
			Placeholder: `{"op": "and", "args": [{"op": "exists", "path": "` + f.Placeholder + `"}]}`,
		},
	}
}

// setPredicate fills in a predicate's controls, and selects the simple form if the predicate is one comparison.
func setPredicate(form url.Values, name string, predicate gjson.Result) {
	form.Set(name+".form", "json")
	form.Set(name+".json", indented(predicate.Raw))
	if op := predicate.Get("op").Str; comparisonLabel(op) != "" {
		form.Set(name+".form", "simple")
		form.Set(name+".op", op)
		form.Set(name+".path", predicate.Get("path").Str)
		form.Set(name+".value", jsonToText(predicate.Get("value").Raw))
	}
}

// readPredicate returns the posted predicate as JSON, or "" if there is none.
func readPredicate(f field, form url.Values) (string, error) {
	switch form.Get(f.Name + ".form") {
	case "":
		return "", nil
	case "json":
		return readJSON(f.Label, form.Get(f.Name+".json"))
	}
	predicate := flow.Predicate{Op: form.Get(f.Name + ".op"), Path: strings.TrimSpace(form.Get(f.Name + ".path"))}
	if predicate.Op != "exists" {
		predicate.Value = jsonx.Value(textToJSON(form.Get(f.Name + ".value")))
	}
	return jsonx.Encode(predicate), nil
}

// textToJSON keeps valid JSON as it is and quotes anything else, so that a user need not quote a word.
func textToJSON(text string) string {
	text = strings.TrimSpace(text)
	if text == "" || json.Valid([]byte(text)) {
		return text
	}
	return jsonx.Quote(text)
}

// jsonToText is the inverse of textToJSON. It unquotes a one-line string if textToJSON would quote it again.
func jsonToText(raw string) string {
	text := jsonx.Unquote(raw)
	if jsonx.IsString(raw) && textToJSON(text) == raw && !strings.ContainsAny(text, "\r\n") {
		return text
	}
	return raw
}
