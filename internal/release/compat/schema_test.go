package compat

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
)

// direction says who writes the values that a JSON Schema describes.
type direction int

const (
	// input must accept all that it accepted.
	input direction = iota
	// reply must keep its fields and their types.
	reply
)

// schemaBreaks lists what a program written against the released schema would trip over in the current one.
func schemaBreaks(path string, kind direction, released, current gjson.Result) []string {
	if !released.Exists() {
		return nil
	}
	if !current.Exists() {
		return []string{path + ": removed"}
	}
	var breaks []string
	if was, is := released.Get("type").String(), current.Get("type").String(); was != is {
		breaks = append(breaks, fmt.Sprintf("%s: type changed from %q to %q", path, was, is))
	}
	if kind == input {
		breaks = append(breaks, newRestrictions(path, released, current)...)
	}
	properties := current.Get("properties").Map()
	for name, property := range released.Get("properties").ForEach {
		breaks = append(breaks, schemaBreaks(path+"."+name.Str, kind, property, properties[name.Str])...)
	}
	breaks = append(breaks, schemaBreaks(path+"[]", kind, released.Get("items"), current.Get("items"))...)
	if values := released.Get("additionalProperties"); values.IsObject() {
		breaks = append(breaks, schemaBreaks(path+".*", kind, values, current.Get("additionalProperties"))...)
	}
	for _, keyword := range []string{"oneOf", "anyOf"} {
		for i, choice := range released.Get(keyword).Array() {
			breaks = append(breaks, schemaBreaks(path, kind, choice, current.Get(fmt.Sprintf("%s.%d", keyword, i)))...)
		}
	}
	return breaks
}

// newRestrictions lists the ways in which one level of the current schema refuses what the released one accepted.
func newRestrictions(path string, released, current gjson.Result) []string {
	var breaks []string
	for _, name := range missing(texts(current.Get("required")), texts(released.Get("required"))) {
		breaks = append(breaks, fmt.Sprintf("%s.%s: newly required", path, name))
	}
	if allowed := texts(current.Get("enum")); len(allowed) > 0 {
		if !released.Get("enum").Exists() {
			breaks = append(breaks, fmt.Sprintf("%s: newly limited to %s", path, strings.Join(allowed, ", ")))
		}
		for _, value := range missing(texts(released.Get("enum")), allowed) {
			breaks = append(breaks, fmt.Sprintf("%s: value %s removed", path, value))
		}
	}
	if current.Get("additionalProperties").Raw == "false" && released.Get("additionalProperties").Raw != "false" {
		breaks = append(breaks, path+": newly refuses other properties")
	}
	return breaks
}

// missing returns the items of wanted that are not in present.
func missing(wanted, present []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(item string) bool { return slices.Contains(present, item) })
}

func texts(list gjson.Result) []string {
	var items []string
	for _, item := range list.Array() {
		items = append(items, item.String())
	}
	return items
}

func TestSchemaComparison(t *testing.T) {
	const released = `{"type":"object","required":["id"],"properties":{
		"id":{"type":"string"},
		"versions":{"type":"object","additionalProperties":{"type":"integer"}},
		"steps":{"type":"array","items":{"type":"object","properties":{"mode":{"enum":["a","b"]}}}}}}`
	for _, c := range []struct {
		kind           direction
		old, new, want string
	}{
		{input, `"id":{`, `"note":{"type":"string"},"id":{`, ""},
		{input, `["a","b"]`, `["a","b","c"]`, ""},
		{input, `["id"]`, `[]`, ""},
		{input, `"mode"`, `"kind"`, "tool.steps[].mode: removed"},
		{input, `["a","b"]`, `["a"]`, "tool.steps[].mode: value b removed"},
		{input, `"integer"`, `"string"`, `tool.versions.*: type changed from "integer" to "string"`},
		{input, `["id"]`, `["id","steps"]`, "tool.steps: newly required"},
		{input, `"string"`, `"string","enum":["x"]`, "tool.id: newly limited to x"},
		{input, `"required"`, `"additionalProperties":false,"required"`, "tool: newly refuses other properties"},
		{reply, `["id"]`, `["id","steps"]`, ""},
		{reply, `"versions"`, `"revisions"`, "tool.versions: removed"},
	} {
		assert.Contains(t, released, c.old)
		current := strings.Replace(released, c.old, c.new, 1)
		breaks := schemaBreaks("tool", c.kind, gjson.Parse(released), gjson.Parse(current))
		assert.Equal(t, c.want, strings.Join(breaks, "\n"), c.new)
	}
}
