package schemafit

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"graphconductor/internal/base/jsonx"
)

// kinds is a set of JSON types. JSON Schema's "number" is integers and fractions.
type kinds uint8

const (
	null kinds = 1 << iota
	boolean
	integer
	fraction
	text
	list
	object
	number   = integer | fraction
	anything = object<<1 - 1
)

func (k kinds) String() string {
	if k == anything {
		return "anything"
	}
	var words []string
	for _, name := range []struct {
		kinds kinds
		word  string
	}{
		{number, "a number"}, {integer, "an integer"}, {fraction, "a fraction"}, {text, "a string"},
		{boolean, "a boolean"}, {list, "an array"}, {object, "an object"}, {null, "null"},
	} {
		if k&name.kinds == name.kinds {
			words, k = append(words, name.word), k&^name.kinds
		}
	}
	return strings.Join(words, " or ")
}

// limit is one end of a range; raw is "" if there is none.
type limit struct {
	raw       string
	exclusive bool
}

type span struct{ low, high limit }

func exactly(raw string) span { return span{limit{raw: raw}, limit{raw: raw}} }

// minCount returns the lower end of a range of counts, or 0 if it has none.
func (s span) minCount() int { return count(s.low, 0) }

// maxCount returns the upper end of a range of counts, or math.MaxInt if it has none.
func (s span) maxCount() int { return count(s.high, math.MaxInt) }

func count(end limit, otherwise int) int {
	if n, err := strconv.Atoi(end.raw); err == nil {
		return n
	}
	return otherwise
}

// Schema is a set of JSON values: a union, an intersection, or else plain keywords. It may refer to itself.
type Schema struct {
	anyOf, allOf []*Schema

	kinds   kinds
	values  []string // enum or const; nil allows any
	literal bool     // the schema allows one value, which the other fields describe completely

	bounds, length, items span // a number's value, a string's length and an array's length
	pattern               string

	prefix []*Schema // an array's first elements
	rest   *Schema   // its other elements; nil allows any

	names      []string // the keys of properties, in the order written
	properties map[string]*Schema
	required   []string
	others     *Schema // additionalProperties; nil allows any

	// opaque holds the names and values of keywords that this package does not interpret. They count as satisfied
	// only if both schemas have the same value.
	opaque [][2]string
}

var everything, nothing = &Schema{kinds: anything}, &Schema{}

// Any returns the schema that allows every value.
func Any() *Schema { return everything }

// Never reports whether the schema plainly allows no value, as for a member that a closed object lacks.
func (s *Schema) Never() bool { return s.kinds == 0 && s.anyOf == nil && s.allOf == nil }

// Literal returns a schema that allows exactly one raw JSON value.
func Literal(raw string) *Schema {
	s := &Schema{kinds: kindOf(raw)}
	switch s.kinds {
	case object:
		var members []Member
		for name, value := range jsonx.Members(raw) {
			members = append(members, Member{name, Literal(value)})
		}
		s = Object(members, false)
	case list:
		var elements []*Schema
		for element := range jsonx.Elements(raw) {
			elements = append(elements, Literal(element))
		}
		s = Tuple(elements)
	case text:
		s.length = exactly(strconv.Itoa(utf8.RuneCountInString(jsonx.Unquote(raw))))
	case integer, fraction:
		s.bounds = exactly(raw)
	}
	s.values, s.literal = []string{raw}, true
	return s
}

func kindOf(raw string) kinds {
	switch {
	case jsonx.IsObject(raw):
		return object
	case jsonx.IsArray(raw):
		return list
	case jsonx.IsString(raw):
		return text
	case jsonx.IsNumber(raw) && jsonx.IsInteger(raw):
		return integer
	case jsonx.IsNumber(raw):
		return fraction
	case raw == "null":
		return null
	}
	return boolean
}

// Member is a property that an Object always has.
type Member struct {
	Name   string
	Schema *Schema
}

// Object returns a schema for objects that have these members and, only if open is true, others.
func Object(members []Member, open bool) *Schema {
	s := &Schema{kinds: object, properties: map[string]*Schema{}}
	for _, member := range members {
		s.names = append(s.names, member.Name)
		s.properties[member.Name] = member.Schema
	}
	s.required = s.names
	if !open {
		s.others = nothing
	}
	return s
}

// Tuple returns a schema for arrays of exactly these elements.
func Tuple(elements []*Schema) *Schema {
	return &Schema{kinds: list, prefix: elements, rest: nothing, items: exactly(strconv.Itoa(len(elements)))}
}

func orAny(s *Schema) *Schema {
	if s == nil {
		return everything
	}
	return s
}

func (s *Schema) member(name string) *Schema {
	if declared := s.properties[name]; declared != nil {
		return declared
	}
	return orAny(s.others)
}

func (s *Schema) element(index int) *Schema {
	switch {
	case index >= s.items.maxCount():
		return nothing
	case index < len(s.prefix):
		return s.prefix[index]
	}
	return orAny(s.rest)
}

// At returns the schema of the value at a path of member names and array indexes, assuming that the value is
// present.
func (s *Schema) At(path []string) *Schema {
	for _, step := range path {
		s = s.child(step, map[*Schema]*Schema{})
	}
	return s
}

func (s *Schema) child(step string, seen map[*Schema]*Schema) *Schema {
	if found := seen[s]; found != nil {
		return found
	}
	seen[s] = everything // ends the recursion if the schema refers to itself
	var children []*Schema
	for _, part := range slices.Concat(s.anyOf, s.allOf) {
		children = append(children, part.child(step, seen))
	}
	if s.kinds&object != 0 {
		children = append(children, s.member(step))
	}
	if index, err := strconv.ParseUint(step, 10, 31); err == nil && s.kinds&list != 0 {
		children = append(children, s.element(int(index)))
	}
	if s.allOf != nil {
		seen[s] = intersection(children)
	} else {
		seen[s] = union(children)
	}
	return seen[s]
}

func union(branches []*Schema) *Schema {
	branches = slices.DeleteFunc(branches, (*Schema).Never)
	switch len(branches) {
	case 0:
		return nothing
	case 1:
		return branches[0]
	}
	return &Schema{anyOf: branches}
}

func intersection(parts []*Schema) *Schema {
	switch {
	case slices.ContainsFunc(parts, (*Schema).Never):
		return nothing
	case len(parts) == 1:
		return parts[0]
	}
	return &Schema{allOf: parts}
}
