package flow

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf16"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Predicate is a guard, a postcondition or a filter: data, never code.
type Predicate struct {
	Op    string       `json:"op"`
	Path  string       `json:"path,omitempty"`
	Value jsonx.Value  `json:"value,omitempty"`
	Args  []*Predicate `json:"args,omitzero"`
	Arg   *Predicate   `json:"arg,omitempty"`
}

// Holds evaluates the predicate, whose paths start at ctx or stepResult. A nil predicate holds.
func (p *Predicate) Holds(ctx, stepResult jsonx.Value) bool {
	return p == nil || p.holds(factsOf(ctx, stepResult))
}

func factsOf(ctx, stepResult jsonx.Value) *tree {
	return &tree{children: map[string]*tree{"ctx": newTree(ctx), "stepResult": newTree(stepResult)}}
}

func (p *Predicate) holds(facts *tree) bool {
	if p == nil {
		return true
	}
	switch p.Op {
	case "always":
		return true
	case "and":
		return !slices.ContainsFunc(p.Args, func(arg *Predicate) bool { return !arg.holds(facts) })
	case "or":
		return slices.ContainsFunc(p.Args, func(arg *Predicate) bool { return arg.holds(facts) })
	case "not":
		return !p.Arg.holds(facts)
	}
	return p.compares(facts.at(p.Path), strings.TrimSpace(string(p.Value)))
}

func (p *Predicate) compares(found *tree, value string) bool {
	switch p.Op {
	case "exists":
		return found.raw != ""
	case "eq":
		return found.equals(value)
	case "ne":
		return !found.equals(value)
	case "in":
		return jsonx.IsArray(value) && slices.ContainsFunc(slices.Collect(jsonx.Elements(value)), found.equals)
	case "matches":
		if !jsonx.IsString(found.raw) || !jsonx.IsString(value) {
			return false
		}
		pattern, err := document.Pattern(jsonx.Unquote(value))
		return err == nil && pattern.MatchString(jsonx.Unquote(found.raw))
	case "gt", "gte", "lt", "lte":
		order, ordered := orderOf(found.raw, value)
		return ordered && (order > 0 && p.Op[0] == 'g' || order < 0 && p.Op[0] == 'l' || order == 0 && strings.HasSuffix(p.Op, "e"))
	}
	return false
}

// orderOf compares two numbers exactly, or two strings by UTF-16 code units as JavaScript does.
func orderOf(a, b string) (order int, ordered bool) {
	switch {
	case jsonx.IsNumber(a) && jsonx.IsNumber(b):
		return document.CompareNumbers(a, b), true
	case jsonx.IsString(a) && jsonx.IsString(b):
		return slices.Compare(utf16.Encode([]rune(jsonx.Unquote(a))), utf16.Encode([]rune(jsonx.Unquote(b)))), true
	}
	return 0, false
}

var operators = []string{"eq", "ne", "gt", "gte", "lt", "lte", "in", "matches", "exists", "and", "or", "not", "always", "never"}

func (p *Predicate) readsPath() bool {
	return !slices.Contains([]string{"and", "or", "not", "always", "never"}, p.Op)
}

// leaves lists the parts of a well-formed predicate that read a path.
func (p *Predicate) leaves() []*Predicate {
	switch {
	case p == nil || p.Op == "always" || p.Op == "never":
		return nil
	case p.Op == "not":
		return p.Arg.leaves()
	case p.readsPath():
		return []*Predicate{p}
	}
	var leaves []*Predicate
	for _, arg := range p.Args {
		leaves = append(leaves, arg.leaves()...)
	}
	return leaves
}

// ordersOddly reports an ordering against a quoted number, or against what has no order.
func (p *Predicate) ordersOddly() bool {
	value := document.IsSet(p.Value)
	return slices.Contains([]string{"gt", "gte", "lt", "lte"}, p.Op) && !jsonx.IsNumber(value) &&
		(!jsonx.IsString(value) || document.IsNumber(jsonx.Unquote(value)))
}

const (
	maxPredicateDepth = 32
	maxPredicateSize  = 1000
)

// fault finds the first thing that keeps a predicate from being evaluated.
func (p *Predicate) fault(path string) error {
	if p == nil {
		return nil
	}
	size := 0
	var check func(p *Predicate, at string, depth int) error
	check = func(p *Predicate, at string, depth int) error {
		if size++; size > maxPredicateSize || depth > maxPredicateDepth {
			return document.Fault{Path: path, Problem: "has more than 1,000 parts or 32 levels; simplify it, or use the op in"}
		}
		if p == nil {
			return document.Fault{Path: at, Problem: "must be a predicate, not null"}
		}
		err := p.operandFault(at)
		for i := 0; i < len(p.Args) && err == nil; i++ {
			err = check(p.Args[i], document.Element(at+".args", i), depth+1)
		}
		if p.Arg != nil && err == nil {
			err = check(p.Arg, at+".arg", depth+1)
		}
		return err
	}
	return check(p, path, 1)
}

func (p *Predicate) operandFault(path string) error {
	refuse := func(field, problem string) error { return document.Fault{Path: path + "." + field, Problem: problem} }
	switch value := strings.TrimSpace(string(p.Value)); {
	case !slices.Contains(operators, p.Op):
		return refuse("op", oneOf(p.Op, operators))
	case (p.Op == "and" || p.Op == "or") && p.Args == nil:
		return refuse("args", "is missing; "+p.Op+" needs a list of predicates")
	case p.Op == "not" && p.Arg == nil:
		return refuse("arg", "is missing; not needs one predicate")
	case !p.readsPath():
	case p.Path == "":
		return refuse("path", "is missing; "+p.Op+" needs one such as stepResult.approved")
	case p.Op == "in" && !jsonx.IsArray(value):
		return refuse("value", "must be a list of values for in, not "+cmp.Or(document.Describe(value), "missing"))
	case p.Op != "exists" && value == "":
		return refuse("value", "is missing; "+p.Op+" needs something to compare with")
	case p.Op == "matches" && !jsonx.IsString(value):
		return refuse("value", "must be a regular expression in quotes, not "+document.Describe(value))
	case p.Op == "matches":
		if _, err := document.Pattern(jsonx.Unquote(value)); err != nil {
			return refuse("value", err.Error())
		}
	}
	return nil
}
