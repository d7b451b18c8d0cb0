package flow

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf16"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Predicate is a condition, used as a transition's guard, a step's postcondition or a trigger's filter. It is plain
// data, and evaluating it runs no user code.
type Predicate struct {
	// Op is the operator. "eq", "ne", "gt", "gte", "lt", "lte", "in" and "matches" compare the value at Path with
	// Value, and "exists" needs only Path. "and" and "or" combine Args, and "not" negates Arg. "always" and
	// "never" have no operands.
	Op string `json:"op"`
	// Path is a dotted path that starts with ctx or stepResult, such as "stepResult.approved". Digits index a
	// list. If there is no value at the path, only "ne" holds.
	Path string `json:"path,omitempty"`
	// Value is the JSON value to compare with. It is a list for "in", and an RE2 regular expression for "matches".
	Value jsonx.Value `json:"value,omitempty"`
	// Args are the operands of "and" and "or".
	Args []*Predicate `json:"args,omitzero"`
	// Arg is the operand of "not".
	Arg *Predicate `json:"arg,omitempty"`
}

// Holds evaluates the predicate against a run's context and a step's result. A nil predicate holds.
func (p *Predicate) Holds(ctx, stepResult jsonx.Value) bool {
	return p == nil || p.holds(newPathRoot(ctx, stepResult))
}

// newPathRoot returns the tree in which paths are looked up. Its children are ctx and stepResult.
func newPathRoot(ctx, stepResult jsonx.Value) *tree {
	return &tree{children: map[string]*tree{"ctx": newTree(ctx), "stepResult": newTree(stepResult)}}
}

func (p *Predicate) holds(root *tree) bool {
	if p == nil {
		return true
	}
	switch p.Op {
	case "always":
		return true
	case "and":
		return !slices.ContainsFunc(p.Args, func(arg *Predicate) bool { return !arg.holds(root) })
	case "or":
		return slices.ContainsFunc(p.Args, func(arg *Predicate) bool { return arg.holds(root) })
	case "not":
		return !p.Arg.holds(root)
	}
	return p.compares(root.at(p.Path), strings.TrimSpace(string(p.Value)))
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
		pattern, err := document.CompilePattern(jsonx.Unquote(value))
		return err == nil && pattern.MatchString(jsonx.Unquote(found.raw))
	case "gt", "gte", "lt", "lte":
		order, ordered := orderOf(found.raw, value)
		return ordered && satisfies(p.Op, order)
	}
	return false
}

// satisfies reports whether the result of a comparison satisfies "gt", "gte", "lt" or "lte".
func satisfies(op string, order int) bool {
	switch op {
	case "gt":
		return order > 0
	case "gte":
		return order >= 0
	case "lt":
		return order < 0
	default:
		return order <= 0
	}
}

// orderOf compares two numbers exactly, or two strings by UTF-16 code units as JavaScript does.
func orderOf(a, b string) (order int, ordered bool) {
	switch {
	case jsonx.IsNumber(a) && jsonx.IsNumber(b):
		return jsonx.CompareNumbers(a, b), true
	case jsonx.IsString(a) && jsonx.IsString(b):
		return slices.Compare(utf16.Encode([]rune(jsonx.Unquote(a))), utf16.Encode([]rune(jsonx.Unquote(b)))), true
	}
	return 0, false
}

var operators = []string{
	"eq", "ne", "gt", "gte", "lt", "lte", "in", "matches", "exists", "and", "or", "not", "always", "never",
}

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

// hasOddComparison reports whether the predicate orders against a number in quotes, or against a value that is
// neither a number nor a string.
func (p *Predicate) hasOddComparison() bool {
	value := document.NonNull(p.Value)
	return slices.Contains([]string{"gt", "gte", "lt", "lte"}, p.Op) && !jsonx.IsNumber(value) &&
		(!jsonx.IsString(value) || document.IsNumber(jsonx.Unquote(value)))
}

const (
	maxPredicateDepth = 32
	maxPredicateSize  = 1000
)

// check returns the first error that keeps the predicate from being evaluated. A nil predicate is valid.
func (p *Predicate) check(path string) error {
	if p == nil {
		return nil
	}
	size := 0
	var visit func(p *Predicate, at string, depth int) error
	visit = func(p *Predicate, at string, depth int) error {
		size++
		if size > maxPredicateSize || depth > maxPredicateDepth {
			const problem = "has more than 1,000 parts or 32 levels; simplify it, or use the op in"
			return document.FieldError{Path: path, Problem: problem}
		}
		if p == nil {
			return document.FieldError{Path: at, Problem: "must be a predicate, not null"}
		}
		if err := p.checkOperands(at); err != nil {
			return err
		}
		for i, arg := range p.Args {
			if err := visit(arg, document.ElementPath(at+".args", i), depth+1); err != nil {
				return err
			}
		}
		if p.Arg == nil {
			return nil
		}
		return visit(p.Arg, at+".arg", depth+1)
	}
	return visit(p, path, 1)
}

func (p *Predicate) checkOperands(path string) error {
	invalid := func(field, problem string) error {
		return document.FieldError{Path: path + "." + field, Problem: problem}
	}
	switch value := strings.TrimSpace(string(p.Value)); {
	case !slices.Contains(operators, p.Op):
		return invalid("op", oneOf(p.Op, operators))
	case (p.Op == "and" || p.Op == "or") && p.Args == nil:
		return invalid("args", "is missing; "+p.Op+" needs a list of predicates")
	case p.Op == "not" && p.Arg == nil:
		return invalid("arg", "is missing; not needs one predicate")
	case !p.readsPath():
	case p.Path == "":
		return invalid("path", "is missing; "+p.Op+" needs one such as stepResult.approved")
	case p.Op == "in" && !jsonx.IsArray(value):
		return invalid("value", "must be a list of values for in, not "+cmp.Or(document.Describe(value), "missing"))
	case p.Op != "exists" && value == "":
		return invalid("value", "is missing; "+p.Op+" needs something to compare with")
	case p.Op == "matches" && !jsonx.IsString(value):
		return invalid("value", "must be a regular expression in quotes, not "+document.Describe(value))
	case p.Op == "matches":
		if _, err := document.CompilePattern(jsonx.Unquote(value)); err != nil {
			return invalid("value", err.Error())
		}
	}
	return nil
}
