// Package schemafit tells whether the values of one JSON Schema satisfy another.
package schemafit

import (
	"slices"

	"graphconductor/internal/base/jsonx"
)

// Mismatch is one reason why a value may not fit.
type Mismatch struct {
	// Path is like "items[].id", and "" for the value as a whole.
	Path string `json:"path"`
	// Problem continues a sentence that starts with the path.
	Problem string `json:"problem"`
	// Certain means that no value of the first schema satisfies the second.
	Certain bool `json:"certain"`
	// WhenPresent means that the part at Path never fits, though a value may get by without that part.
	WhenPresent bool `json:"-"`
}

const (
	maxComparisons = 100_000
	maxDepth       = 200
	maxMismatches  = 50
)

// Check says why a value of the output schema may not, or cannot, satisfy the input schema.
// It treats oneOf as anyOf, and ignores format.
func Check(output, input jsonx.Value) []Mismatch { return Compare(Parse(output), Parse(input), false) }

// Compare is Check on parsed schemas. A lenient reader also takes a value spelt as a string, a lone
// value for a list, and null or "" for an optional member.
func Compare(output, input *Schema, lenient bool) []Mismatch {
	c := comparison{lenient: lenient, budget: maxComparisons, open: map[[2]*Schema]bool{}}
	return c.compare(output, input, "")
}

type comparison struct {
	lenient bool
	budget  int
	open    map[[2]*Schema]bool // pairs being compared, which are taken to fit when met again inside
}

func may(path, problem string) []Mismatch { return []Mismatch{{Path: path, Problem: problem}} }

func cannot(path, problem string) []Mismatch {
	return []Mismatch{{Path: path, Problem: problem, Certain: true, WhenPresent: true}}
}

func hopeless(found []Mismatch) bool {
	return slices.ContainsFunc(found, func(m Mismatch) bool { return m.Certain })
}

// trim drops repeats and keeps a list short, with what is certain first.
func trim(found []Mismatch) []Mismatch {
	var kept []Mismatch
	for _, certain := range []bool{true, false} {
		for _, m := range found {
			if m.Certain == certain && len(kept) < maxMismatches && !slices.Contains(kept, m) {
				kept = append(kept, m)
			}
		}
	}
	return kept
}

func (c *comparison) compare(out, in *Schema, path string) []Mismatch {
	pair := [2]*Schema{out, in}
	if out == in || in == everything || out.Never() || c.open[pair] {
		return nil
	}
	if c.budget--; c.budget < 0 || len(c.open) > maxDepth {
		return may(path, "is too intricate to compare")
	}
	c.open[pair] = true
	defer delete(c.open, pair)
	return trim(c.dispatch(out, in, path))
}

func (c *comparison) dispatch(out, in *Schema, path string) []Mismatch {
	switch {
	case in.Never():
		return cannot(path, "is not accepted here")
	case in.allOf != nil:
		var found []Mismatch
		for _, part := range in.allOf {
			found = append(found, c.compare(out, part, path)...)
		}
		return found
	case out.anyOf != nil:
		return c.everyBranch(out.anyOf, in, path)
	case out.allOf != nil:
		return c.tightestPart(out.allOf, in, path)
	case out.values != nil && !out.literal:
		return c.everyBranch(out.literals(), in, path)
	case in.anyOf != nil || in.values != nil:
		if cases := out.cases(); len(cases) > 1 {
			return c.everyBranch(cases, in, path)
		}
	}
	if in.anyOf != nil {
		return c.bestBranch(out, in.anyOf, path)
	}
	return c.plain(out, in, path)
}

func (s *Schema) literals() []*Schema {
	var literals []*Schema
	for _, value := range s.values {
		if kindOf(value)&s.kinds != 0 {
			literals = append(literals, Literal(value))
		}
	}
	return literals
}

// cases splits a plain schema by type, so that each type can find its own branch or choice.
func (s *Schema) cases() []*Schema {
	var cases []*Schema
	for _, kind := range []kinds{null, boolean, number, text, list, object} {
		switch one := *s; {
		case s.literal || s.kinds&kind == 0:
		case kind == boolean:
			cases = append(cases, Literal("true"), Literal("false"))
		default:
			one.kinds &= kind
			cases = append(cases, &one)
		}
	}
	return cases
}

func (c *comparison) everyBranch(branches []*Schema, in *Schema, path string) []Mismatch {
	results := make([][]Mismatch, len(branches))
	for i, branch := range branches {
		results[i] = c.compare(branch, in, path)
	}
	return alternatives(results)
}

// alternatives joins the results for values that may each occur. Failure is certain only if all fail.
func alternatives(results [][]Mismatch) []Mismatch {
	found := slices.Concat(results...)
	if len(results) > 1 && slices.ContainsFunc(results, func(r []Mismatch) bool { return !hopeless(r) }) {
		for i := range found {
			found[i].Certain, found[i].WhenPresent = false, false
		}
	}
	return found
}

// tightestPart judges an intersection, which fits if any part does and is hopeless if any part is.
func (c *comparison) tightestPart(parts []*Schema, in *Schema, path string) []Mismatch {
	var best []Mismatch
	for _, part := range parts {
		found := c.compare(part, in, path)
		if len(found) == 0 || hopeless(found) {
			return found
		}
		if best == nil || len(found) < len(best) {
			best = found
		}
	}
	return best
}

// bestBranch reports on the accepted form that comes closest.
func (c *comparison) bestBranch(out *Schema, branches []*Schema, path string) []Mismatch {
	var best []Mismatch
	for _, branch := range branches {
		found := c.compare(out, branch, path)
		if len(found) == 0 {
			return nil
		}
		if best == nil || distance(found, path) < distance(best, path) {
			best = found
		}
	}
	return best
}

// distance ranks what may fit before what cannot, and a fault inside the value before the wrong type.
func distance(found []Mismatch, path string) int {
	switch {
	case !hopeless(found):
		return len(found)
	case found[0].Path != path:
		return maxMismatches + len(found)
	}
	return 2*maxMismatches + len(found)
}
