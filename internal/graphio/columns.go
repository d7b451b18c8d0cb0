package graphio

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/present/termtext"
)

const (
	// maxColumns limits a table's width, and an export's memory, in case agents use data as property names.
	maxColumns = 1000
	// overflowName is the name of the column that holds, as one JSON object, the properties that have no
	// column of their own.
	overflowName = "properties"
)

// plainName matches the property names that cannot be mistaken for a typed heading, a formula or markup.
var plainName = regexp.MustCompile(`^[\pL\pN_]([\pL\pN\pM_ .-]{0,100}[\pL\pN\pM_])?$`)

// column holds a property's values of one type. A property with values of several types gets several columns.
type column struct {
	name string
	typ  valueType
}

// columnSet holds the property columns of a CSV table, or the keys of GraphML's nodes or edges.
type columnSet struct {
	columns     []column
	hasOverflow bool
	// indexOf maps each column to its index in columns.
	indexOf map[column]int
	// typeOf returns the column type that the format uses for a value. reserved lists names that no column may have.
	typeOf   func(raw string) valueType
	reserved []string
}

func newColumnSet(typeOf func(string) valueType, reserved ...string) *columnSet {
	return &columnSet{indexOf: map[column]int{}, typeOf: typeOf, reserved: reserved}
}

// collectColumns makes a first pass over the graph to find the columns that its nodes and its edges need.
// nodes and edges may be the same set.
func collectColumns(graph Graph, nodes, edges *columnSet) error {
	err := graph(func(entity conductor.Entity) error {
		s := nodes
		if isEdge(entity) {
			s = edges
		}
		for name, value := range jsonx.Members(string(entity.Properties)) {
			s.add(column{name, s.typeOf(value)})
		}
		return nil
	})
	nodes.sort()
	edges.sort()
	return err
}

// add adds a column, or the overflow column if the set is full or the name is unsafe or reserved.
func (s *columnSet) add(c column) {
	if _, has := s.indexOf[c]; has {
		return
	}
	if len(s.indexOf) < maxColumns && plainName.MatchString(c.name) && !slices.Contains(s.reserved, c.name) {
		s.indexOf[c] = 0
	} else {
		s.hasOverflow = true
	}
}

func (s *columnSet) sort() {
	s.columns = slices.SortedFunc(maps.Keys(s.indexOf), func(a, b column) int {
		return cmp.Or(strings.Compare(a.name, b.name), cmp.Compare(a.typ, b.typ))
	})
	for i, c := range s.columns {
		s.indexOf[c] = i
	}
}

// distribute calls set for each of an entity's properties that has a column. It returns the others as a JSON
// object, or "" if there are none.
func (s *columnSet) distribute(entity conductor.Entity, set func(index int, raw string)) string {
	var overflow []string
	for name, value := range jsonx.Members(string(entity.Properties)) {
		if index, has := s.indexOf[column{name, s.typeOf(value)}]; has {
			set(index, value)
		} else {
			overflow = append(overflow, jsonx.Quote(name)+":"+value)
		}
	}
	if overflow == nil {
		return ""
	}
	return printableJSON("{" + strings.Join(overflow, ",") + "}")
}

func typeOfValue(raw string) valueType {
	switch {
	case jsonx.IsString(raw):
		return textType
	case raw == "true" || raw == "false":
		return booleanType
	case !jsonx.IsNumber(raw):
		return jsonType
	}
	if _, err := strconv.ParseInt(raw, 10, 64); err == nil {
		return integerType
	}
	return numberType
}

// isPrintable reports whether text can be written literally, so that XML, line-end conversion and terminals
// all leave it intact. U+FFFD fails because it may stand for an unpaired surrogate, which only a JSON escape can hold.
func isPrintable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return unicode.IsControl(r) && r != '\n' && r != '\t' ||
			r > unicode.MaxASCII &&
				(r == '\ufeff' || r >= utf8.RuneError && r <= 0xffff || unicode.Is(unicode.Bidi_Control, r))
	})
}

var nonCharacters = strings.NewReplacer("\ufffe", `\ufffe`, "\uffff", `\uffff`)

// printableJSON escapes the characters that JSON allows unescaped in a string, but that are unsafe in XML or
// on a terminal.
func printableJSON(raw string) string { return nonCharacters.Replace(termtext.SafeJSON(raw)) }
