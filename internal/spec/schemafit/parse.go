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
	"null": null, "boolean": boolean, "integer": integer, "number": number,
	"string": text, "array": list, "object": object,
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

// Parse reads a JSON Schema. An absent or null schema allows any value.
func Parse(schema jsonx.Value) *Schema {
	raw := document.NonNull(schema)
	if raw == "" {
		return everything
	}
	if len(raw) > document.MaxBytes || !json.Valid(schema) || jsonx.Depth(raw) > document.MaxDepth {
		return unknown("a schema that cannot be read", raw)
	}
	p := parser{root: raw, resolved: map[string]*Schema{}, budget: 32 * document.MaxBytes}
	return p.resolve("#")
}

type parser struct {
	root     string
	resolved map[string]*Schema
	budget   int // bytes that may still be scanned; references can cause the same text to be read many times
}

// resolve returns the schema that a $ref names. It registers a wrapper before parsing the target, so that a
// recursive reference ends at the wrapper.
func (p *parser) resolve(reference string) *Schema {
	if known := p.resolved[reference]; known != nil {
		return known
	}
	target := p.locate(reference)
	if target == "" {
		return unknown("$ref", reference)
	}
	s := &Schema{allOf: []*Schema{everything}}
	p.resolved[reference] = s
	s.allOf[0] = p.schema(target)
	return s.allOf[0]
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

// locate returns the JSON that a reference such as "#/$defs/a" points to, or "".
func (p *parser) locate(reference string) string {
	pointer, err := url.PathUnescape(reference)
	steps := strings.Split(pointer, "/")
	if err != nil || steps[0] != "#" {
		return ""
	}
	raw := p.root
	for _, step := range steps[1:] {
		p.budget -= len(raw)
		if p.budget < 0 {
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
	p.budget -= len(raw)
	if p.budget < 0 {
		return unknown("a schema too large to read", raw)
	}
	keywords := jsonx.ParseObject(raw)
	parts := p.schemas(keywords.Get("allOf"))
	if reference := keywords.Get("$ref"); jsonx.IsString(reference) {
		parts = append(parts, p.resolve(jsonx.Unquote(reference)))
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
	return s.kinds == anything && s.values == nil && s.bounds == span{} && s.length == span{} && s.items == span{} &&
		s.pattern == "" && s.prefix == nil && orAny(s.rest) == everything &&
		s.names == nil && s.required == nil && orAny(s.others) == everything && s.opaque == nil
}

// plain reads the keywords other than $ref, allOf, anyOf and oneOf.
func (p *parser) plain(keywords *jsonx.Object) *Schema {
	s := &Schema{
		kinds:  kindsOf(keywords.Get("type")),
		values: elementsOf(keywords.Get("enum")),
		bounds: span{
			low:  tighterLimit(keywords, "minimum", "exclusiveMinimum", 1),
			high: tighterLimit(keywords, "maximum", "exclusiveMaximum", -1),
		},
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
	// With patternProperties, additionalProperties does not apply to all other names, so it is ignored.
	if keywords.Get("patternProperties") == "" {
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

// tighterLimit returns the tighter of an inclusive and an exclusive keyword's limits. inward is 1 for a lower limit
// and -1 for an upper one.
func tighterLimit(keywords *jsonx.Object, inclusive, exclusive string, inward int) limit {
	end, strict := limitOf(keywords.Get(inclusive)), limitOf(keywords.Get(exclusive))
	strict.exclusive = true
	if strict.raw != "" && within(strict, end, inward) {
		return strict
	}
	return end
}
