package schemafit

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

var kindsByName = map[string]kinds{
	"null": null, "boolean": boolean, "integer": integer, "number": number, "string": text, "array": list, "object": object,
}

// opaqueKeywords narrow a schema in ways that this package does not reason about.
var opaqueKeywords = []string{
	"multipleOf", "uniqueItems", "contains", "minContains", "maxContains", "minProperties", "maxProperties",
	"propertyNames", "patternProperties", "dependentRequired", "dependentSchemas", "dependencies",
	"not", "if", "then", "else", "unevaluatedItems", "unevaluatedProperties", "$dynamicRef",
}

// unknown stands for a schema that cannot be read: it may allow anything, and may refuse anything.
func unknown(keyword, value string) *Schema {
	return &Schema{kinds: anything, opaque: [][2]string{{keyword, value}}}
}

// Parse reads a JSON Schema. No schema allows anything.
func Parse(schema jsonx.Value) *Schema {
	raw := document.IsSet(schema)
	if raw == "" {
		return everything
	}
	if len(raw) > document.MaxBytes || !json.Valid(schema) || jsonx.Depth(raw) > document.MaxDepth {
		return unknown("a schema that cannot be read", raw)
	}
	p := parser{root: raw, referred: map[string]*Schema{}, budget: 32 * document.MaxBytes}
	return p.refer("#")
}

type parser struct {
	root     string
	referred map[string]*Schema
	budget   int // bytes still to be scanned, since references can read the same text many times
}

func (p *parser) refer(reference string) *Schema {
	if known := p.referred[reference]; known != nil {
		return known
	}
	target := p.locate(reference)
	if target == "" {
		return unknown("$ref", reference)
	}
	s := &Schema{allOf: []*Schema{everything}}
	p.referred[reference] = s
	s.allOf[0] = p.schema(target)
	return s.allOf[0]
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

func (p *parser) locate(reference string) string {
	pointer, err := url.PathUnescape(reference)
	steps := strings.Split(pointer, "/")
	if err != nil || steps[0] != "#" {
		return ""
	}
	raw := p.root
	for _, step := range steps[1:] {
		if p.budget -= len(raw); p.budget < 0 {
			return ""
		}
		elements := elementsOf(raw)
		if index, err := strconv.Atoi(step); err == nil && index >= 0 && index < len(elements) {
			raw = elements[index]
		} else {
			raw = objectOf(raw).Get(pointerEscapes.Replace(step))
		}
	}
	return raw
}

func elementsOf(raw string) []string {
	if !jsonx.IsArray(raw) {
		return nil
	}
	return slices.AppendSeq([]string{}, jsonx.Elements(raw))
}

func objectOf(raw string) *jsonx.Object {
	if !jsonx.IsObject(raw) {
		raw = ""
	}
	return jsonx.ParseObject(raw)
}

func (p *parser) schema(raw string) *Schema {
	if raw == "false" {
		return nothing
	}
	if !jsonx.IsObject(raw) {
		return everything
	}
	if p.budget -= len(raw); p.budget < 0 {
		return unknown("a schema too large to read", raw)
	}
	keywords := jsonx.ParseObject(raw)
	parts := p.schemas(keywords.Get("allOf"))
	if reference := keywords.Get("$ref"); jsonx.IsString(reference) {
		parts = append(parts, p.refer(jsonx.Unquote(reference)))
	}
	for _, keyword := range []string{"anyOf", "oneOf"} {
		if branches := p.schemas(keywords.Get(keyword)); len(branches) > 0 {
			parts = append(parts, union(branches))
		}
	}
	if plain := p.plain(keywords); len(parts) == 0 || !plain.unconstrained() {
		parts = append(parts, plain)
	}
	return intersection(parts)
}

func (p *parser) schemas(raw string) []*Schema {
	var schemas []*Schema
	for _, element := range elementsOf(raw) {
		schemas = append(schemas, p.schema(element))
	}
	return schemas
}

func (s *Schema) unconstrained() bool {
	return s.kinds == anything && s.values == nil && s.size == span{} && s.length == span{} && s.items == span{} &&
		s.pattern == "" && s.prefix == nil && orAny(s.rest) == everything &&
		s.names == nil && s.required == nil && orAny(s.others) == everything && s.opaque == nil
}

func (p *parser) plain(keywords *jsonx.Object) *Schema {
	s := &Schema{
		kinds:   kindsOf(keywords.Get("type")),
		values:  elementsOf(keywords.Get("enum")),
		size:    span{endOf(keywords, "minimum", "exclusiveMinimum", 1), endOf(keywords, "maximum", "exclusiveMaximum", -1)},
		length:  span{limitOf(keywords.Get("minLength")), limitOf(keywords.Get("maxLength"))},
		items:   span{limitOf(keywords.Get("minItems")), limitOf(keywords.Get("maxItems"))},
		pattern: jsonx.Unquote(keywords.Get("pattern")),
		prefix:  p.schemas(keywords.Get("prefixItems")),
		rest:    p.schema(keywords.Get("items")),
	}
	if only := keywords.Get("const"); only != "" {
		s.values = []string{only}
	}
	if tuple := keywords.Get("items"); jsonx.IsArray(tuple) { // before draft 2020-12
		s.prefix, s.rest = p.schemas(tuple), p.schema(keywords.Get("additionalItems"))
	}
	p.members(s, keywords)
	for _, keyword := range opaqueKeywords {
		if value := keywords.Get(keyword); value != "" {
			s.opaque = append(s.opaque, [2]string{keyword, jsonx.Canonical(value)})
		}
	}
	if s.unconstrained() {
		return everything
	}
	return s
}

func (p *parser) members(s *Schema, keywords *jsonx.Object) {
	s.properties = map[string]*Schema{}
	for name, property := range objectOf(keywords.Get("properties")).All() {
		s.names, s.properties[name] = append(s.names, name), p.schema(property)
	}
	for _, name := range elementsOf(keywords.Get("required")) {
		s.required = append(s.required, jsonx.Unquote(name))
	}
	if keywords.Get("patternProperties") == "" { // which exempts names that we cannot list
		s.others = p.schema(keywords.Get("additionalProperties"))
	}
}

func kindsOf(raw string) kinds {
	var all kinds
	for _, name := range append(elementsOf(raw), raw) {
		all |= kindsByName[jsonx.Unquote(name)]
	}
	return cmp.Or(all, anything)
}

func limitOf(raw string) limit {
	if !jsonx.IsNumber(raw) {
		return limit{}
	}
	return limit{raw: raw}
}

// endOf takes the tighter of two limits; inward is 1 for a lower end and -1 for an upper one.
func endOf(keywords *jsonx.Object, inclusive, exclusive string, inward int) limit {
	end, strict := limitOf(keywords.Get(inclusive)), limitOf(keywords.Get(exclusive))
	if strict.exclusive = true; strict.raw != "" && within(strict, end, inward) {
		return strict
	}
	return end
}
