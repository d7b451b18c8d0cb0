// Package terms turns nodes and queries into the terms of the search index, and ranks the matches. A term is a hash, so
// users' text never reaches a database's tokeniser or query syntax, and every backend gives the same results.
//
// Stored indexes contain these terms, so any change to how they are made needs a migration that empties the index.
package terms

import (
	"strings"

	"github.com/cespare/xxhash/v2"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Term is the hash of a workspace, a class and some text.
type Term uint64

// termDigits is the length of a term in base-32 digits. With 50 bits, a query term has about one chance in 10^15 of
// colliding with each stored term.
const termDigits = 10

// Append appends the term to text, as lower-case letters and digits.
func (t Term) Append(text []byte) []byte {
	for range termDigits {
		text = append(text, "0123456789abcdefghijklmnopqrstuv"[t&31])
		t >>= 5
	}
	return text
}

func (t Term) String() string { return string(t.Append(nil)) }

// class says what a term stands for, so that the same text gives different terms in different roles.
type class string

const (
	classAny      class = "a" // every node has this one term
	classType     class = "t" // the entity type
	classValue    class = "v" // a property with its value, or with one element of its list
	classOverflow class = "o" // marks a node that has too many values to index them all
	classID       class = "i" // the whole id or natural key
	className     class = "x" // a whole name
	classWord     class = "w" // a word of any property
	classNameWord class = "n" // a word of a key or name
	classFragment class = "f" // part of a word of a key, name or domain
)

// Space is the name of a workspace, and makes that workspace's terms. Different workspaces have different terms.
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
	// maxTerms is few enough for one node's terms to fit in a PostgreSQL tsvector, which holds 1 MiB.
	maxTerms      = 100_000
	maxValueTerms = 25_000
	// A fragment is a word's first prefixLength characters, or any gramLength consecutive characters of it.
	prefixLength, gramLength = 3, 4
	maxFragmentedBytes       = 64
	maxNameBytes             = 512
)

// nameProperties are the properties whose value counts as the node's name.
var nameProperties = map[string]bool{"name": true, "full_name": true, "title": true, "label": true}

// document collects one node's distinct terms, up to maxTerms.
type document struct {
	space Space
	seen  map[Term]bool
	terms []Term
}

func (d *document) put(term Term) {
	if !d.seen[term] && len(d.terms) < maxTerms {
		d.seen[term] = true
		d.terms = append(d.terms, term)
	}
}

func (d *document) add(c class, text string) { d.put(d.space.term(c, text)) }

// Node returns a node's terms. It adds the most important ones first, because those beyond maxTerms are dropped.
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
		case text == "" || len(text) > maxNameBytes:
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
			d.addWords(classWord, t)
			if strings.Contains(t.text, ".") {
				hosts = append(hosts, t)
			}
		})
	})
	for _, host := range hosts {
		d.addFragments(host)
	}
	return d.terms
}

// addValues adds the terms that a Filter's Where looks up.
func (d *document) addValues(properties string) {
	for property, raw := range jsonx.Members(properties) {
		for _, value := range valuesOf(raw) {
			if len(d.terms) >= maxValueTerms {
				d.add(classOverflow, "")
				return
			}
			d.put(d.space.value(property, value))
		}
	}
}

// valuesOf returns the values by which a filter can match a property: its whole value and, for a list, each element.
func valuesOf(raw string) []string {
	values := []string{raw}
	if jsonx.IsArray(raw) {
		for element := range jsonx.Elements(raw) {
			values = append(values, element)
		}
	}
	return values
}

// addName adds a key or a name as one term of the given class, and also adds its words and their fragments.
func (d *document) addName(whole class, name string) {
	name = fold(name)
	d.add(whole, name)
	if readable := decodePunycode(name); readable != "" {
		d.add(whole, readable)
	}
	tokens(name, func(t token) {
		d.addWords(classNameWord, t)
		d.addFragments(t)
	})
}

func (d *document) addWords(c class, t token) {
	if t.unspaced {
		for _, gram := range append(ngrams(t.text, 1), ngrams(t.text, 2)...) {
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
		if t.unspaced || len(word) <= prefixLength || len(word) > maxFragmentedBytes {
			continue
		}
		if prefixes := ngrams(word, prefixLength); len(prefixes) > 1 {
			d.add(classFragment, prefixes[0])
		}
		for _, gram := range ngrams(word, gramLength) {
			d.add(classFragment, gram)
		}
	}
}

// scalarText returns the text of a JSON string or number, and "" for any other value.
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
