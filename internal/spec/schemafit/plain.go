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
	found := alternatives(results)
	for _, keyword := range in.opaque {
		if !slices.Contains(out.opaque, keyword) {
			found = append(found, may(path, "must also satisfy "+keyword[0]+", which is not compared")...)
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
		return cannot(path, fmt.Sprintf("is %s, but must be %s", document.Describe(out.values[0]), in.kinds))
	case refused == out.kinds:
		return cannot(path, fmt.Sprintf("is %s, but must be %s", refused, in.kinds))
	case out.kinds == anything:
		refused = anything
	}
	return cannot(path, fmt.Sprintf("may be %s, but must be %s", refused, in.kinds))
}

// converted judges a value of the wrong type by what a lenient reader makes of it.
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
		return may(path, fmt.Sprintf("may be a string that does not spell %s", in.kinds)), true
	case in.kinds&list != 0:
		return c.compare(out, in.element(0), path), true
	case in.kinds&text != 0 && refused&number != 0:
		return may(path, fmt.Sprintf("is %s, which is read as a string", refused)), true
	}
	return nil, false
}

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
		return cannot(path, "is "+document.Describe(out.values[0])+", but "+wanted)
	case !slices.ContainsFunc(in.values, func(value string) bool { return kindOf(value)&kind != 0 }):
		return cannot(path, "is "+kind.String()+", but "+wanted)
	}
	return may(path, "may be any value of its type, but "+wanted)
}

func (c *comparison) sameType(out, in *Schema, kind kinds, path string) []Mismatch {
	switch kind {
	case number:
		return compareSpans(out.size, in.size, path, "be", "")
	case text:
		return append(compareSpans(counted(out.length), in.length, path, "have", " characters"), comparePatterns(out, in, path)...)
	case list:
		return append(compareSpans(counted(out.items), in.items, path, "have", " items"), c.elements(out, in, path)...)
	case object:
		return c.members(out, in, path)
	}
	return nil
}

func counted(s span) span {
	if s.low.raw == "" {
		s.low.raw = "0"
	}
	return s
}

// within reports whether one end of a range keeps to another; inward is 1 for lower ends, -1 for upper.
func within(end, allowed limit, inward int) bool {
	if allowed.raw == "" || end.raw == "" {
		return allowed.raw == ""
	}
	order := inward * document.CompareNumbers(end.raw, allowed.raw)
	return order > 0 || order == 0 && (end.exclusive || !allowed.exclusive)
}

// apart reports whether no number lies between two ends.
func apart(low, high limit) bool {
	if low.raw == "" || high.raw == "" {
		return false
	}
	order := document.CompareNumbers(low.raw, high.raw)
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
			found = append(found, cannot(path, wanted+", which is never so")...)
		} else {
			found = append(found, may(path, wanted+", which is not promised")...)
		}
	}
	if !within(out.low, in.low, 1) {
		report(apart(in.low, out.high), in.low, "at least", "above")
	}
	if !within(out.high, in.high, -1) {
		report(apart(out.low, in.high), in.high, "at most", "below")
	}
	return found
}

func comparePatterns(out, in *Schema, path string) []Mismatch {
	if in.pattern == "" || in.pattern == out.pattern {
		return nil
	}
	wanted := "must match " + document.Quote(in.pattern)
	if !out.literal {
		return may(path, wanted+", which is not promised")
	}
	switch pattern, err := document.Pattern(in.pattern); {
	case err != nil:
		return may(path, wanted+", which is not compared")
	case !pattern.MatchString(jsonx.Unquote(out.values[0])):
		return cannot(path, "is "+document.Describe(out.values[0])+", but "+wanted)
	}
	return nil
}
