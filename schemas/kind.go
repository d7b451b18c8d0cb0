package schemas

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// kind is what a field of a built-in type accepts. It encodes as that field's JSON Schema.
type kind struct {
	// Type is a JSON Schema type name, a list of them for an entity, or nil for any value.
	Type        any      `json:"type,omitempty"`
	Description string   `json:"description,omitempty"`
	Enum        []string `json:"enum,omitempty"`
	Minimum     *int     `json:"minimum,omitempty"`
	Maximum     *int     `json:"maximum,omitempty"`
	Items       *kind    `json:"items,omitempty"`
	Values      *kind    `json:"additionalProperties,omitempty"`

	noun    string // how errors name the kind
	accepts func(gjson.Result) bool
}

var plainKinds = map[string]kind{
	"any":     {accepts: func(gjson.Result) bool { return true }},
	"array":   {Type: "array", noun: "an array", accepts: gjson.Result.IsArray},
	"boolean": {Type: "boolean", noun: "true or false", accepts: gjson.Result.IsBool},
	"integer": {Type: "integer", noun: "an integer", accepts: isInteger},
	"number":  {Type: "number", noun: "a number", accepts: func(v gjson.Result) bool { return v.Type == gjson.Number }},
	"object":  {Type: "object", noun: "an object", accepts: gjson.Result.IsObject},
	"string":  {Type: "string", noun: "a string", accepts: func(v gjson.Result) bool { return v.Type == gjson.String }},
}

// parseKind reads a kind in the notation that is explained at the top of builtin.txt.
func parseKind(word string) *kind {
	k, plain := plainKinds[word]
	switch {
	case plain:
	case strings.HasPrefix(word, "[]"):
		k = plainKinds["array"]
		k.Items = parseKind(word[2:])
	case strings.HasPrefix(word, "{}"):
		k = plainKinds["object"]
		k.Values = parseKind(word[2:])
	case strings.Contains(word, "|"):
		k = enumKind(strings.Split(word, "|"))
	case strings.Contains(word, ".."):
		k = rangeKind(word)
	default:
		k = entityKind(word)
	}
	return &k
}

func enumKind(choices []string) kind {
	return kind{
		Type: "string", Enum: choices, noun: `one of "` + strings.Join(choices, `", "`) + `"`,
		accepts: func(v gjson.Result) bool { return v.Type == gjson.String && slices.Contains(choices, v.Str) },
	}
}

func rangeKind(word string) kind {
	from, to, _ := strings.Cut(word, "..")
	// The errors are ignored because builtin.txt is embedded and tests check its ranges.
	low, _ := strconv.Atoi(from)
	high, _ := strconv.Atoi(to)
	return kind{
		Type: "integer", Minimum: &low, Maximum: &high, noun: fmt.Sprintf("an integer from %d to %d", low, high),
		accepts: func(v gjson.Result) bool { return isIntegerBetween(v, low, high) },
	}
}

// entityKind is the kind of a field that refers to another entity type, as an object or a string.
func entityKind(name string) kind {
	return kind{
		Type: []string{"object", "string"}, Description: name, noun: "an object or a string (" + name + ")",
		accepts: func(v gjson.Result) bool { return v.Type == gjson.String || v.IsObject() },
	}
}

func (k *kind) check(value gjson.Result) *FieldError {
	switch {
	case !k.accepts(value):
		return wrongType(k.noun, value)
	case k.Items != nil:
		return checkMembers(value, k.Items.check)
	case k.Values != nil:
		return checkMembers(value, k.Values.check)
	default:
		return nil
	}
}

// checkMembers returns the first refusal among the members of an array or object, with its path.
func checkMembers(container gjson.Result, check func(gjson.Result) *FieldError) *FieldError {
	index := 0
	for name, member := range container.ForEach {
		if err := check(member); err != nil {
			if container.IsArray() {
				return err.under(indexStep(index))
			}
			return err.under(truncate(name.Str))
		}
		index++
	}
	return nil
}
