package admit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// PropertiesTooLarge returns the refusal for an entity whose properties exceed the size limit.
func PropertiesTooLarge(field string) *model.Error {
	return model.OverLimit(field, "bytes of properties an entity", model.MaxPropertyBytes,
		"Keep large content elsewhere and store a link, or spread it over several nodes.")
}

// Object parses a JSON object and checks its size and nesting. It removes white space, and drops top-level nulls,
// which the API treats as not sent. Empty input gives an empty object.
func Object(field string, raw json.RawMessage) (*jsonx.Object, error) {
	if len(raw) == 0 {
		return jsonx.ParseObject(""), nil
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, raw); err != nil || !utf8.Valid(raw) || compact.Bytes()[0] != '{' {
		return nil, model.Invalid(field, `Send {"name": value}.`, "must be a JSON object in UTF-8")
	}
	if compact.Len() > model.MaxPropertyBytes {
		return nil, PropertiesTooLarge(field)
	}
	text := compact.String()
	if jsonx.Depth(text) > model.MaxNesting {
		return nil, model.OverLimit(field, "levels of nesting", model.MaxNesting,
			"Flatten the value, or store it as text.")
	}
	if hasLoneSurrogate(text) {
		return nil, model.Invalid(field, "Rename that property.",
			"has a name with half of a surrogate pair, which is not text")
	}
	object := jsonx.ParseObject(text)
	for name, value := range object.All() {
		if value == "null" {
			object.Set(name, "")
		}
	}
	return object, nil
}

// hasLoneSurrogate reports whether a top-level name contains an escaped half of a UTF-16 surrogate pair. Decoding
// turns every such half into U+FFFD, so different names could collide.
func hasLoneSurrogate(object string) (broken bool) {
	if !strings.Contains(object, `\u`) {
		return false
	}
	const replacement = string(utf8.RuneError)
	gjson.Parse(object).ForEach(func(name, _ gjson.Result) bool {
		written := strings.Count(name.Raw, replacement) + strings.Count(strings.ToLower(name.Raw), `\ufffd`)
		broken = strings.Count(name.Str, replacement) > written
		return !broken
	})
	return broken
}

// assignments returns the effects that set each of the properties.
func assignments(properties *jsonx.Object) []model.Effect {
	var effects []model.Effect
	for name, value := range properties.All() {
		effects = append(effects, model.Assign(name, value))
	}
	return effects
}

// admitUpdate checks the payload of update_node or update_edge, and turns it into the step's effects.
func (s *Step) admitUpdate(payload *model.Payload) error {
	s.Additive = payload.MergeStrategy == "additive"
	if !s.Additive && payload.MergeStrategy != "" && payload.MergeStrategy != "strict" {
		return model.Invalid(s.Field("merge_strategy"), "Use strict or additive.",
			"%s is not known", model.Quoted(payload.MergeStrategy))
	}
	commutative := len(payload.AddToSet) + len(payload.RemoveFromSet) + len(payload.Increment)
	if len(payload.Properties)+len(payload.Unset)+commutative == 0 {
		return model.Invalid(s.Path+"payload", "Send properties, unset, add_to_set, remove_from_set or increment.",
			"names nothing to change")
	}
	properties, err := Object(s.Field("properties"), payload.Properties)
	if err != nil {
		return err
	}
	s.Effects = assignments(properties)
	for _, value := range jsonx.Members(string(payload.Properties)) {
		if value == "null" {
			s.Notice = "A null in properties is ignored; unset removes a property."
		}
	}
	for _, name := range payload.Unset {
		if properties.Get(name) != "" {
			return model.Invalid(s.Field("unset"), "Name it in only one of them.",
				"%s is also in properties", model.Quoted(name))
		}
		s.Effects = append(s.Effects, model.Assign(name, ""))
	}
	for _, group := range []struct {
		field, kind string
		raw         json.RawMessage
	}{
		{"add_to_set", model.EffectAdd, payload.AddToSet},
		{"remove_from_set", model.EffectRemove, payload.RemoveFromSet},
		{"increment", model.EffectIncrement, payload.Increment},
	} {
		if err := s.admitCommutative(s.Field(group.field), group.kind, group.raw); err != nil {
			return err
		}
	}
	return nil
}

// admitCommutative adds an effect of the given kind for each entry of add_to_set, remove_from_set or increment.
func (s *Step) admitCommutative(field, kind string, raw json.RawMessage) error {
	if len(raw) == 0 {
		return nil
	}
	operands, err := Object(field, raw)
	if err != nil {
		return err
	}
	for name, operand := range operands.All() {
		if operand, err = admitOperand(field+"."+model.Excerpt(name, model.MaxIDBytes), kind, operand); err != nil {
			return err
		}
		s.Effects = append(s.Effects, model.Effect{Kind: kind, Property: name, Value: json.RawMessage(operand)})
	}
	return nil
}

// admitOperand checks and returns the list of a set operation or the number of an increment. Language models
// sometimes send these as JSON inside a string, which is accepted.
func admitOperand(field, kind, operand string) (string, error) {
	if inner := strings.TrimSpace(jsonx.Unquote(operand)); jsonx.IsString(operand) && json.Valid([]byte(inner)) {
		wrapped, err := Object(field, json.RawMessage(`{"v":`+inner+`}`))
		if err != nil {
			return "", err
		}
		operand = wrapped.Get("v")
	}
	if kind != model.EffectIncrement {
		if !jsonx.IsArray(operand) {
			return "", model.Invalid(field, `Put even one value in a list: {"tags": ["x"]}.`, "must be a list")
		}
		return operand, nil
	}
	if _, ok := jsonx.Add("0", operand); !ok {
		return "", model.Invalid(field, fmt.Sprintf(`Send {"count": 1}, with at most %d digits.`, jsonx.MaxDigits),
			"must be a number")
	}
	return operand, nil
}
