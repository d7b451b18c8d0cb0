package terms

import (
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Match is a condition on a node's terms. It is either a single term, or the AND or OR of other conditions.
type Match struct {
	term  Term
	parts []Match
	any   bool
}

// All matches the nodes that match every part. It needs at least one part.
func All(parts ...Match) Match { return Match{parts: parts} }

// Any matches the nodes that match some part. It needs at least one part.
func Any(parts ...Match) Match { return Match{parts: parts, any: true} }

// Expression formats the condition as a query, using a database's operators for AND and OR.
func (m Match) Expression(and, or string) string {
	if m.parts == nil {
		return m.term.String()
	}
	operands := make([]string, len(m.parts))
	for i, part := range m.parts {
		operands[i] = part.Expression(and, or)
	}
	if len(operands) == 1 {
		return operands[0]
	}
	operator := and
	if m.any {
		operator = or
	}
	return "(" + strings.Join(operands, operator) + ")"
}

func (s Space) match(c class, text string) Match { return Match{term: s.term(c, text)} }

// Everything matches every node.
func (s Space) Everything() Match { return s.match(classAny, "") }

// Filter narrows a search by entity type and by property values.
type Filter struct {
	// Types are the entity types to include. If it is empty, all are included.
	Types []string
	// Where is a JSON object of the values that a node's properties must have, or "".
	Where string
}

// Conditions returns conditions that all hold for every node that passes the filter. They may also hold for a few other
// nodes, so the results must be checked with Passes.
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
	if !node.IsNode() {
		return false
	}
	isNodeType := func(name string) bool { return strings.EqualFold(name, node.Type) }
	if len(f.Types) > 0 && !slices.ContainsFunc(f.Types, isNodeType) {
		return false
	}
	properties := model.PropertiesOf(node)
	for property, wanted := range jsonx.Members(f.Where) {
		isWanted := func(value string) bool { return jsonx.Equal(value, wanted) }
		if !slices.ContainsFunc(valuesOf(properties.Get(property)), isWanted) {
			return false
		}
	}
	return true
}

// MaxWords is how many words of a query are used. It limits the work of one search.
const MaxWords = 48

// Query holds the index look-ups for the text of one search.
type Query struct {
	// ID matches the nodes whose id or natural key is the whole text, and Name those whose name is.
	ID, Name Match
	Words    []Word
	// Cut is set if the text had more than MaxWords words.
	Cut bool
}

// Word is one unit of a query: a word, a compound such as a domain name, or two characters of a script without spaces.
type Word struct {
	// Anywhere matches the word in any property, and InName matches it in a key or a name.
	Anywhere, InName Match
	// Fragment matches longer words that contain this one, in keys, names and domains. It may be nil.
	Fragment *Match
	// PartOf is the index in Query.Words of the compound that the word is part of, or else the word's own index.
	PartOf int
}

// Query splits the text of a search into words, in the same way as Node splits the text of a property.
func (s Space) Query(text string) Query {
	text = fold(text)
	q := Query{ID: s.match(classID, canonicalAddress(text)), Name: s.match(className, text)}
	indexOf := map[string]int{}
	add := func(word string, fragment *Match, whole string) {
		if _, seen := indexOf[word]; seen {
			return
		}
		if len(q.Words) == MaxWords {
			q.Cut = true
			return
		}
		indexOf[word] = len(q.Words)
		q.Words = append(q.Words, Word{
			Anywhere: s.match(classWord, word), InName: s.match(classNameWord, word),
			Fragment: fragment, PartOf: indexOf[whole],
		})
	}
	tokens(text, func(t token) {
		if t.unspaced {
			pairs := ngrams(t.text, 2)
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

// fragment returns a match for the longer words that contain word, or nil if word is too short or too long for that.
func (s Space) fragment(word string) *Match {
	pieces := ngrams(word, gramLength)
	if pieces == nil {
		pieces = ngrams(word, prefixLength)
	}
	if pieces == nil || len(word) > maxFragmentedBytes {
		return nil
	}
	parts := make([]Match, len(pieces))
	for i, piece := range pieces {
		parts[i] = s.match(classFragment, piece)
	}
	return new(All(parts...))
}
