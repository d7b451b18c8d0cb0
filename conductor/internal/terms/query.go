package terms

import (
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Match is a condition on a node's terms: one term, or all or any of some others.
type Match struct {
	term  Term
	parts []Match
	any   bool
}

// All and Any need at least one part.
func All(parts ...Match) Match { return Match{parts: parts} }
func Any(parts ...Match) Match { return Match{parts: parts, any: true} }

// Expression spells the condition out with a database's operators.
func (m Match) Expression(and, or string) string {
	if m.parts == nil {
		return m.term.String()
	}
	spelled := make([]string, len(m.parts))
	for i, part := range m.parts {
		spelled[i] = part.Expression(and, or)
	}
	if len(spelled) == 1 {
		return spelled[0]
	}
	if m.any {
		and = or
	}
	return "(" + strings.Join(spelled, and) + ")"
}

func (s Space) match(c class, text string) Match { return Match{term: s.term(c, text)} }

// Everything matches every node.
func (s Space) Everything() Match { return s.match(classAny, "") }

// Filter narrows a search to some types, if any, and to the property values of Where, a JSON object.
type Filter struct {
	Types []string
	Where string
}

// Conditions all hold for a node that passes the filter. They may hold for a few others.
func (s Space) Conditions(f Filter) []Match {
	var conditions, types, values []Match
	for _, name := range f.Types {
		types = append(types, s.match(classType, strings.ToLower(name)))
	}
	if len(types) > 0 {
		conditions = append(conditions, Any(types...))
	}
	for property, raw := range jsonx.Members(f.Where) {
		values = append(values, Match{term: s.value(property, raw)})
	}
	if len(values) > 0 {
		conditions = append(conditions, Any(All(values...), s.match(classOverflow, "")))
	}
	return conditions
}

// Passes reports whether an entity is a live node that passes the filter.
func (f Filter) Passes(node *model.Entity) bool {
	if !node.IsNode() || len(f.Types) > 0 && !slices.ContainsFunc(f.Types, func(name string) bool { return strings.EqualFold(name, node.Type) }) {
		return false
	}
	properties := model.PropertiesOf(node)
	for property, wanted := range jsonx.Members(f.Where) {
		if !slices.ContainsFunc(valuesOf(properties.Get(property)), func(value string) bool { return jsonx.Equal(value, wanted) }) {
			return false
		}
	}
	return true
}

// MaxWords bounds the work of one query.
const MaxWords = 48

// Query is what to look up for some text.
type Query struct {
	// ID and Name match the nodes that have the whole text as their id or key, or as their name.
	ID, Name Match
	Words    []Word
	// Cut says that there were more than MostWords.
	Cut bool
}

// Word is a word, a compound or a pair of unspaced characters.
type Word struct {
	Anywhere, InName Match
	// Fragment matches longer words of keys, names and domains that hold this one. It may be nil.
	Fragment *Match
	// PartOf is the index of the compound that it came from, or its own.
	PartOf int
}

// Query splits a caller's text as Node splits a property's.
func (s Space) Query(text string) Query {
	text = fold(text)
	q := Query{ID: s.match(classID, canonicalAddress(text)), Name: s.match(className, text)}
	places := map[string]int{}
	add := func(word string, fragment *Match, whole string) {
		if _, seen := places[word]; seen {
			return
		}
		if len(q.Words) == MaxWords {
			q.Cut = true
			return
		}
		places[word] = len(q.Words)
		q.Words = append(q.Words, Word{s.match(classWord, word), s.match(classNameWord, word), fragment, places[whole]})
	}
	tokens(text, func(t token) {
		if t.unspaced {
			pairs := grams(t.text, 2)
			if pairs == nil {
				pairs = []string{t.text}
			}
			for _, pair := range pairs {
				add(pair, nil, pair)
			}
			return
		}
		whole := stem(t.text)
		for i, compound := range t.compounds() {
			if i == 0 {
				whole = compound
			}
			add(compound, nil, whole)
		}
		for _, word := range t.words() {
			add(stem(word), s.fragment(word), whole)
		}
	})
	return q
}

func (s Space) fragment(word string) *Match {
	pieces := grams(word, gramLength)
	if pieces == nil {
		pieces = grams(word, startLength)
	}
	if pieces == nil || len(word) > longestFragmented {
		return nil
	}
	parts := make([]Match, len(pieces))
	for i, piece := range pieces {
		parts[i] = s.match(classFragment, piece)
	}
	return new(All(parts...))
}
