package rest

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/web"
)

const keyHeader, keyArgument = "Idempotency-Key", "idempotency_key"

// arguments merges a tool's arguments from the body, the query, the path and the Idempotency-Key header. Values from
// outside the body stay strings, which the tool converts as it does for a model.
func (e endpoint) arguments(w http.ResponseWriter, r *http.Request) (json.RawMessage, error) {
	body, err := e.body(w, r)
	if err != nil {
		return nil, err
	}
	given, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, conductor.Refuse(conductor.ValidationError, "Percent-encode its values.",
			"the query is malformed: %v", err)
	}
	for variable, argument := range pathArguments {
		if value := r.PathValue(variable); value != "" {
			given.Add(argument, value)
		}
	}
	if key := r.Header.Get(keyHeader); key != "" && e.takes(keyArgument) {
		given.Add(keyArgument, key)
	}
	arguments := jsonx.ParseObject(body)
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if err := addArgument(arguments, name, slices.Compact(given[name])); err != nil {
			return nil, err
		}
	}
	return json.RawMessage(arguments.String()), nil
}

// takes reports whether the tool has an argument of that name.
func (e endpoint) takes(argument string) bool {
	return gjson.GetBytes(e.description().RawInputSchema, "properties."+argument).Exists()
}

// addArgument sets an argument that was given outside the body. It refuses a value that contradicts the body.
func addArgument(arguments *jsonx.Object, name string, values []string) error {
	if slices.ContainsFunc(values, func(value string) bool { return !utf8.ValidString(value) }) {
		return conductor.Refuse(conductor.ValidationError, "Percent-encode it as UTF-8.",
			"%.80q is not UTF-8 text", name).With("field", name)
	}
	value := jsonx.Encode(values)
	if len(values) == 1 {
		value = jsonx.Quote(values[0])
	}
	sent := arguments.Get(name)
	if !web.IsOmitted(sent) && gjson.Parse(sent).String() != gjson.Parse(value).String() {
		return conductor.Refuse(conductor.ValidationError, "Give it once.",
			"%.80q has one value in the body and another outside it", name).With("field", name)
	}
	arguments.Set(name, value)
	return nil
}

// body returns the request's body as a JSON object, or "" if it is empty.
func (e endpoint) body(w http.ResponseWriter, r *http.Request) (string, error) {
	raw, err := web.ReadBody(w, r)
	if err != nil {
		return "", err
	}
	raw = bytes.TrimSpace(bytes.TrimPrefix(raw, []byte("\uFEFF")))
	const hint = "Send the arguments as one JSON object."
	switch body := string(raw); {
	case body == "":
		return "", nil
	case !utf8.Valid(raw):
		return "", conductor.Refuse(conductor.ValidationError, hint, "the body is not valid UTF-8")
	case !json.Valid(raw):
		cause := json.Unmarshal(raw, new(json.RawMessage))
		return "", conductor.Refuse(conductor.ValidationError, hint, "the body is not valid JSON (%v)", cause)
	case jsonx.IsArray(body) && e.takesList:
		return `{"command_type":"batch_mutation","payload":{"operations":` + body + `}}`, nil
	case !jsonx.IsObject(body):
		return "", conductor.Refuse(conductor.ValidationError, hint, "the body is not a JSON object")
	default:
		return body, nil
	}
}
