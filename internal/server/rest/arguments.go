package rest

import (
	"bytes"
	"encoding/json"
	"fmt"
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

func invalid(message, hint string) *conductor.Error {
	return web.Refusal(conductor.ValidationError, message, hint)
}

// arguments gathers a tool's arguments from the body, the query, the path and the key's header.
// Values stay text, which the tool reads as it would a model's.
func (e endpoint) arguments(w http.ResponseWriter, r *http.Request) (json.RawMessage, error) {
	body, err := e.body(w, r)
	if err != nil {
		return nil, err
	}
	given, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, invalid("the query is malformed: "+err.Error(), "Percent-encode its values.")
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
		if err := add(arguments, name, slices.Compact(given[name])); err != nil {
			return nil, err
		}
	}
	return json.RawMessage(arguments.String()), nil
}

func (e endpoint) takes(argument string) bool {
	return gjson.GetBytes(e.description.RawInputSchema, "properties."+argument).Exists()
}

func add(arguments *jsonx.Object, name string, values []string) error {
	if slices.ContainsFunc(values, func(value string) bool { return !utf8.ValidString(value) }) {
		return invalid(fmt.Sprintf("%.80q is not UTF-8 text", name), "Percent-encode it as UTF-8.").With("field", name)
	}
	value := jsonx.Encode(values)
	if len(values) == 1 {
		value = jsonx.Quote(values[0])
	}
	if sent := arguments.Get(name); !web.IsOmitted(sent) && gjson.Parse(sent).String() != gjson.Parse(value).String() {
		return invalid(fmt.Sprintf("%.80q has one value in the body and another outside it", name), "Give it once.").With("field", name)
	}
	arguments.Set(name, value)
	return nil
}

func (e endpoint) body(w http.ResponseWriter, r *http.Request) (string, error) {
	raw, err := web.ReadBody(w, r)
	raw = bytes.TrimSpace(bytes.TrimPrefix(raw, []byte("\uFEFF")))
	const hint = "Send the arguments as one JSON object."
	switch body := string(raw); {
	case err != nil || body == "":
		return "", err
	case !utf8.Valid(raw):
		return "", invalid("the body is not valid UTF-8", hint)
	case !json.Valid(raw):
		return "", invalid(fmt.Sprintf("the body is not valid JSON (%v)", json.Unmarshal(raw, new(json.RawMessage))), hint)
	case jsonx.IsArray(body) && e.takesList:
		return `{"command_type":"batch_mutation","payload":{"operations":` + body + `}}`, nil
	case !jsonx.IsObject(body):
		return "", invalid("the body is not a JSON object", hint)
	default:
		return body, nil
	}
}
