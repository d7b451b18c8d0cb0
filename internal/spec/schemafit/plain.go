package schemafit

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// plain compares two schemas that are neither unions nor intersections, type by type.
func (c *comparison) plain(out, in *Schema, path string) []Mismatch {
	var results [][]Mismatch
	if refused := out.kinds &^ in.kinds; refused != 0 {
		results = append(results, c.wrongType(out, refused, in, path))
	}
	for _, kind := range []kinds{null | boolean, number, text, list, object} {
		if shared := kind & out.kinds & in.kinds; shared != 0 {
			results = append(results, append(c.choices(out, in, shared, path), c.sameType(out, in, kind, path)...))
		}
	}
	found := mergeAlternatives(results)
	for _, keyword := range in.opaque {
		if !slices.Contains(out.opaque, keyword) {
			found = append(found, mayNotFit(path, "must also satisfy "+keyword[0]+", which is not compared")...)
		}
	}
	return found
}

func (c *comparison) wrongType(out *Schema, refused kinds, in *Schema, path string) []Mismatch {
	if c.lenient {
		if found, converted := c.converted(out, refused, in, path); converted {
			return found
		}
	}
	switch {
	case out.literal:
		return cannotFit(path, fmt.Sprintf("is %s, but must be %s", document.Describe(out.values[0]), in.kinds))
	case refused == out.kinds:
		return cannotFit(path, fmt.Sprintf("is %s, but must be %s", refused, in.kinds))
	case out.kinds == anything:
		refused = anything
	}
	return cannotFit(path, fmt.Sprintf("may be %s, but must be %s", refused, in.kinds))
}

// converted compares a value of the wrong type as a lenient input would convert it. It reports false if no
// conversion applies.
func (c *comparison) converted(out *Schema, refused kinds, in *Schema, path string) (_ []Mismatch, converted bool) {
	if out.literal && refused == text {
		spelt := strings.TrimSpace(jsonx.Unquote(out.values[0]))
		if strings.EqualFold(spelt, "true") || strings.EqualFold(spelt, "false") {
			spelt = strings.ToLower(spelt)
		}
		if json.Valid([]byte(spelt)) && jsonx.Depth(spelt) <= document.MaxDepth && kindOf(spelt)&in.kinds != 0 {
			return c.compare(Literal(spelt), in, path), true
		}
	}
	switch {
	case !out.literal && refused&text != 0:
		return mayNotFit(path, fmt.Sprintf("may be a string that cannot be read as %s", in.kinds)), true
	case in.kinds&list != 0:
		return c.compare(out, in.element(0), path), true
	case in.kinds&text != 0 && refused&number != 0:
		return mayNotFit(path, fmt.Sprintf("is %s, which is read as a string", refused)), true
	}
	return nil, false
}

// choices compares the output's values of one type with the input's enum or const.
func (c *comparison) choices(out, in *Schema, kind kinds, path string) []Mismatch {
	if in.values == nil {
		return nil
	}
	c.budget -= len(in.values) / 10
	only := ""
	if out.literal {
		only = jsonx.Canonical(out.values[0])
	} else if kind == null {
		only = "null"
	}
	if only != "" && slices.ContainsFunc(in.values, func(value string) bool { return jsonx.Canonical(value) == only }) {
		return nil
	}
	wanted := "must be one of " + document.Truncate(strings.Join(in.values[:min(len(in.values), 50)], ", "), 300)
	switch {
	case out.literal:
		return cannotFit(path, "is "+document.Describe(out.values[0])+", but "+wanted)
	case !slices.ContainsFunc(in.values, func(value string) bool { return kindOf(value)&kind != 0 }):
		return cannotFit(path, "is "+kind.String()+", but "+wanted)
	}
	return mayNotFit(path, "may be any value of its type, but "+wanted)
}

func (c *comparison) sameType(out, in *Schema, kind kinds, path string) []Mismatch {
	switch kind {
	case number:
		return compareSpans(out.bounds, in.bounds, path, "be", "")
	case text:
		found := compareSpans(withZeroMinimum(out.length), in.length, path, "have", " characters")
		return append(found, comparePatterns(out, in, path)...)
	case list:
		found := compareSpans(withZeroMinimum(out.items), in.items, path, "have", " items")
		return append(found, c.elements(out, in, path)...)
	case object:
		return c.members(out, in, path)
	}
	return nil
}

func withZeroMinimum(s span) span {
	if s.low.raw == "" {
		s.low.raw = "0"
	}
	return s
}

// within reports whether one end of a range is at least as tight as the allowed one. inward is 1 for lower ends and
// -1 for upper ends.
func within(end, allowed limit, inward int) bool {
	if allowed.raw == "" || end.raw == "" {
		return allowed.raw == ""
	}
	order := inward * jsonx.CompareNumbers(end.raw, allowed.raw)
	return order > 0 || order == 0 && (end.exclusive || !allowed.exclusive)
}

// isEmptyRange reports whether no number lies between two ends.
func isEmptyRange(low, high limit) bool {
	if low.raw == "" || high.raw == "" {
		return false
	}
	order := jsonx.CompareNumbers(low.raw, high.raw)
	return order > 0 || order == 0 && (low.exclusive || high.exclusive)
}

func compareSpans(out, in span, path, verb, unit string) []Mismatch {
	var found []Mismatch
	report := func(certain bool, end limit, inclusive, exclusive string) {
		if end.exclusive {
			inclusive = exclusive
		}
		wanted := fmt.Sprintf("must %s %s %s%s", verb, inclusive, document.Describe(end.raw), unit)
		if certain {
			found = append(found, cannotFit(path, wanted+", which is never the case")...)
		} else {
			found = append(found, mayNotFit(path, wanted+", which is not guaranteed")...)
		}
	}
	if !within(out.low, in.low, 1) {
		report(isEmptyRange(in.low, out.high), in.low, "at least", "above")
	}
	if !within(out.high, in.high, -1) {
		report(isEmptyRange(out.low, in.high), in.high, "at most", "below")
	}
	return found
}

func comparePatterns(out, in *Schema, path string) []Mismatch {
	if in.pattern == "" || in.pattern == out.pattern {
		return nil
	}
	wanted := "must match " + document.Quote(in.pattern)
	if !out.literal {
		return mayNotFit(path, wanted+", which is not guaranteed")
	}
	switch pattern, err := document.CompilePattern(in.pattern); {
	case err != nil:
		return mayNotFit(path, wanted+", which is not compared")
	case !pattern.MatchString(jsonx.Unquote(out.values[0])):
		return cannotFit(path, "is "+document.Describe(out.values[0])+", but "+wanted)
	}
	return nil
}
