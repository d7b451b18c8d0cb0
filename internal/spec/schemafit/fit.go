// Package schemafit checks whether the values that one JSON Schema allows also satisfy another, such as whether one
// operation's output can be another's input. Throughout the package, out is the schema of what is produced and in
// is the schema of what is accepted.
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
	// WhenPresent means that the part at Path never fits, although a value without that part may.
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

// Compare is Check on parsed schemas. If lenient is true, the input also accepts a value written as a string, a
// single value for a list, and null or "" for an optional member.
func Compare(output, input *Schema, lenient bool) []Mismatch {
	c := comparison{lenient: lenient, budget: maxComparisons, inProgress: map[[2]*Schema]bool{}}
	return c.compare(output, input, "")
}

type comparison struct {
	lenient    bool
	budget     int                 // comparisons left
	inProgress map[[2]*Schema]bool // a pair that is reached again by recursion is assumed to fit
}

func mayNotFit(path, problem string) []Mismatch {
	return []Mismatch{{Path: path, Problem: problem}}
}

func cannotFit(path, problem string) []Mismatch {
	return []Mismatch{{Path: path, Problem: problem, Certain: true, WhenPresent: true}}
}

func anyCertain(found []Mismatch) bool {
	return slices.ContainsFunc(found, func(m Mismatch) bool { return m.Certain })
}

// shorten removes duplicates, puts certain mismatches first, and keeps at most maxMismatches.
func shorten(found []Mismatch) []Mismatch {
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
	if out == in || in == everything || out.Never() || c.inProgress[pair] {
		return nil
	}
	c.budget--
	if c.budget < 0 || len(c.inProgress) > maxDepth {
		return mayNotFit(path, "is too complex to compare")
	}
	c.inProgress[pair] = true
	defer delete(c.inProgress, pair)
	return shorten(c.dispatch(out, in, path))
}

// dispatch takes unions, intersections and enums apart until two plain schemas are left to compare.
func (c *comparison) dispatch(out, in *Schema, path string) []Mismatch {
	switch {
	case in.Never():
		return cannotFit(path, "is not accepted here")
	case in.allOf != nil:
		var found []Mismatch
		for _, part := range in.allOf {
			found = append(found, c.compare(out, part, path)...)
		}
		return found
	case out.anyOf != nil:
		return c.everyBranch(out.anyOf, in, path)
	case out.allOf != nil:
		return c.intersectionParts(out.allOf, in, path)
	case out.values != nil && !out.literal:
		return c.everyBranch(out.literals(), in, path)
	case in.anyOf != nil || in.values != nil:
		if cases := out.splitByType(); len(cases) > 1 {
			return c.everyBranch(cases, in, path)
		}
	}
	if in.anyOf != nil {
		return c.closestBranch(out, in.anyOf, path)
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

// splitByType splits a plain schema into one schema for each JSON type, so that each can match a different branch
// or enum value of the input.
func (s *Schema) splitByType() []*Schema {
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

// everyBranch compares each form that the output may take with the input.
func (c *comparison) everyBranch(branches []*Schema, in *Schema, path string) []Mismatch {
	results := make([][]Mismatch, len(branches))
	for i, branch := range branches {
		results[i] = c.compare(branch, in, path)
	}
	return mergeAlternatives(results)
}

// mergeAlternatives joins the results for the forms that a value may take. A mismatch stays certain only if every
// form has a certain one.
func mergeAlternatives(results [][]Mismatch) []Mismatch {
	found := slices.Concat(results...)
	if len(results) > 1 && slices.ContainsFunc(results, func(r []Mismatch) bool { return !anyCertain(r) }) {
		for i := range found {
			found[i].Certain, found[i].WhenPresent = false, false
		}
	}
	return found
}

// intersectionParts compares an output that satisfies all the parts. It fits if any part fits, and cannot fit if
// any part cannot. Otherwise the part with the fewest mismatches is reported.
func (c *comparison) intersectionParts(parts []*Schema, in *Schema, path string) []Mismatch {
	var best []Mismatch
	for _, part := range parts {
		found := c.compare(part, in, path)
		if len(found) == 0 || anyCertain(found) {
			return found
		}
		if best == nil || len(found) < len(best) {
			best = found
		}
	}
	return best
}

// closestBranch compares the output with each form that the input accepts, and reports the mismatches of the
// closest.
func (c *comparison) closestBranch(out *Schema, branches []*Schema, path string) []Mismatch {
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

// distance ranks a branch's mismatches; lower is closer. Possible mismatches are closest, then certain ones inside
// the value, then certain ones of the value as a whole, such as a wrong type.
func distance(found []Mismatch, path string) int {
	switch {
	case !anyCertain(found):
		return len(found)
	case found[0].Path != path:
		return maxMismatches + len(found)
	}
	return 2*maxMismatches + len(found)
}
