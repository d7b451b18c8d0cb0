// Package terms turns nodes and queries into the terms of the search index. A term is a hash, so no
// user's text reaches a database's tokeniser or query syntax, and every store gives the same answers.
//
// Stored indexes hold these terms: a change to them needs a migration that empties the index.
package terms

import (
	"strings"

	"github.com/cespare/xxhash/v2"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Term is the hash of a workspace, a class and some text.
type Term uint64

// termDigits base-32 digits make a false match about as likely as one in 10^15 for each term stored.
const termDigits = 10

// Append adds the term as letters and digits.
func (t Term) Append(text []byte) []byte {
	for range termDigits {
		text, t = append(text, "0123456789abcdefghijklmnopqrstuv"[t&31]), t>>5
	}
	return text
}

func (t Term) String() string { return string(t.Append(nil)) }

// A class keeps apart terms of the same text.
type class string

const (
	classAny      class = "a" // every node
	classType     class = "t"
	classValue    class = "v" // a property with its value, or with one element of it
	classOverflow class = "o" // a node with values that are not indexed
	classID       class = "i" // the whole id or key
	className     class = "x" // a whole name
	classWord     class = "w"
	classNameWord class = "n" // a word of a key or name
	classFragment class = "f"
)

// Space makes the terms of one workspace, which it names.
type Space string

func (s Space) term(c class, text string) Term {
	var hash xxhash.Digest
	hash.Reset()
	for _, part := range []string{string(s), " ", string(c), text} {
		_, _ = hash.WriteString(part) // it cannot fail
	}
	return Term(hash.Sum64() >> (64 - 5*termDigits))
}

func (s Space) value(property, raw string) Term {
	return s.term(classValue, jsonx.Quote(property)+jsonx.Canonical(raw))
}

const (
	// mostTerms of one node fit a tsvector, which holds 1 MiB.
	mostTerms  = 100_000
	mostValues = 25_000
	// A fragment is a word's first startLength characters, or gramLength characters from anywhere in it.
	startLength, gramLength = 3, 4
	longestFragmented       = 64
	longestName             = 512
)

var nameProperties = map[string]bool{"name": true, "full_name": true, "title": true, "label": true}

// document collects one node's terms.
type document struct {
	space Space
	seen  map[Term]bool
	terms []Term
}

func (d *document) put(term Term) {
	if !d.seen[term] && len(d.terms) < mostTerms {
		d.seen[term], d.terms = true, append(d.terms, term)
	}
}

func (d *document) add(c class, text string) { d.put(d.space.term(c, text)) }

// Node returns a node's terms. Those that matter most come first, in case there are too many.
func (s Space) Node(node *model.Entity) []Term {
	d := &document{space: s, seen: make(map[Term]bool, 32)}
	d.add(classAny, "")
	d.add(classType, strings.ToLower(node.Type))
	d.add(classID, fold(node.ID))
	d.addValues(node.Properties)
	keyedID := node.Key
	if keyedID == "" {
		keyedID = node.ID
	}
	_, key, _ := strings.Cut(keyedID, ":")
	for property, raw := range jsonx.Members(node.Properties) {
		switch text := scalarText(raw); {
		case text == "" || len(text) > longestName:
		case text == key:
			d.add(classID, fold(keyedID))
			d.addName(classID, text)
		case nameProperties[property]:
			d.addName(className, text)
		}
	}
	var hosts []token
	eachText(node.Properties, func(text string) {
		tokens(fold(text), func(t token) {
			if d.addWords(classWord, t); strings.Contains(t.text, ".") {
				hosts = append(hosts, t)
			}
		})
	})
	for _, host := range hosts {
		d.addFragments(host)
	}
	return d.terms
}

func (d *document) addValues(properties string) {
	for property, raw := range jsonx.Members(properties) {
		for _, value := range valuesOf(raw) {
			if len(d.terms) >= mostValues {
				d.add(classOverflow, "")
				return
			}
			d.put(d.space.value(property, value))
		}
	}
}

// valuesOf returns what a filter may name to match a property: its value, or an element of it.
func valuesOf(raw string) []string {
	values := []string{raw}
	if jsonx.IsArray(raw) {
		for element := range jsonx.Elements(raw) {
			values = append(values, element)
		}
	}
	return values
}

func (d *document) addName(whole class, name string) {
	name = fold(name)
	d.add(whole, name)
	if readable := readableDomain(name); readable != "" {
		d.add(whole, readable)
	}
	tokens(name, func(t token) {
		d.addWords(classNameWord, t)
		d.addFragments(t)
	})
}

func (d *document) addWords(c class, t token) {
	if t.unspaced {
		for _, gram := range append(grams(t.text, 1), grams(t.text, 2)...) {
			d.add(c, gram)
		}
		return
	}
	for _, compound := range t.compounds() {
		d.add(c, compound)
	}
	for _, word := range t.words() {
		d.add(c, stem(word))
	}
}

func (d *document) addFragments(t token) {
	for _, word := range t.words() {
		if t.unspaced || len(word) <= startLength || len(word) > longestFragmented {
			continue
		}
		if starts := grams(word, startLength); len(starts) > 1 {
			d.add(classFragment, starts[0])
		}
		for _, gram := range grams(word, gramLength) {
			d.add(classFragment, gram)
		}
	}
}

// scalarText is the text of a string or number, and "" for any other value.
func scalarText(raw string) string {
	switch {
	case jsonx.IsString(raw):
		return jsonx.Unquote(raw)
	case jsonx.IsNumber(raw):
		return raw
	}
	return ""
}

// eachText visits the strings and numbers in a value, at any depth.
func eachText(raw string, visit func(string)) {
	if jsonx.IsObject(raw) || jsonx.IsArray(raw) {
		for _, inner := range jsonx.Members(raw) {
			eachText(inner, visit)
		}
	} else if text := scalarText(raw); text != "" {
		visit(text)
	}
}
