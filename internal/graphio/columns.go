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
	// mostColumns bounds a table's width, and an export's memory, when agents use data as property names.
	mostColumns = 1000
	// restName names the column that holds, as one JSON object, the properties that have no other.
	restName = "properties"
)

// plainName cannot be taken for a type, a formula or markup.
var plainName = regexp.MustCompile(`^[\pL\pN_]([\pL\pN\pM_ .-]{0,100}[\pL\pN\pM_])?$`)

// column holds the values of one type under one name, so a name with mixed values has several.
type column struct {
	name string
	of   valueType
}

// layout is the columns of a CSV table, or the keys of GraphML's nodes or edges.
type layout struct {
	columns []column
	hasRest bool
	// place has the index of each column.
	place map[column]int
	// typeOf tells where the format puts a value, and reserved has names that it cannot give a column.
	typeOf   func(raw string) valueType
	reserved []string
}

func newLayout(typeOf func(string) valueType, reserved ...string) *layout {
	return &layout{place: map[column]int{}, typeOf: typeOf, reserved: reserved}
}

// survey makes room in nodes and in edges, which may be one layout, for all that a graph has.
func survey(graph Graph, nodes, edges *layout) error {
	err := graph(func(entity conductor.Entity) error {
		l := nodes
		if isEdge(entity) {
			l = edges
		}
		for name, value := range jsonx.Members(string(entity.Properties)) {
			l.admit(column{name, l.typeOf(value)})
		}
		return nil
	})
	nodes.sort()
	edges.sort()
	return err
}

func (l *layout) admit(c column) {
	if _, has := l.place[c]; has {
		return
	}
	if len(l.place) < mostColumns && plainName.MatchString(c.name) && !slices.Contains(l.reserved, c.name) {
		l.place[c] = 0
	} else {
		l.hasRest = true
	}
}

func (l *layout) sort() {
	l.columns = slices.SortedFunc(maps.Keys(l.place), func(a, b column) int {
		return cmp.Or(strings.Compare(a.name, b.name), cmp.Compare(a.of, b.of))
	})
	for i, c := range l.columns {
		l.place[c] = i
	}
}

// spread hands each of an entity's values to its column, and returns the rest as an object, or "".
func (l *layout) spread(entity conductor.Entity, set func(index int, raw string)) string {
	var rest []string
	for name, value := range jsonx.Members(string(entity.Properties)) {
		if index, has := l.place[column{name, l.typeOf(value)}]; has {
			set(index, value)
		} else {
			rest = append(rest, jsonx.Quote(name)+":"+value)
		}
	}
	if rest == nil {
		return ""
	}
	return printableJSON("{" + strings.Join(rest, ",") + "}")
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

// isPrintable reports whether text survives XML, a change of line ends, and a terminal. U+FFFD may
// stand for half of a surrogate pair, which only JSON's escapes can hold.
func isPrintable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return unicode.IsControl(r) && r != '\n' && r != '\t' ||
			r > unicode.MaxASCII && (r == '\ufeff' || r >= utf8.RuneError && r <= 0xffff || unicode.Is(unicode.Bidi_Control, r))
	})
}

var nonCharacters = strings.NewReplacer("\ufffe", `\ufffe`, "\uffff", `\uffff`)

// printableJSON escapes what JSON allows bare in a string, and XML or a terminal does not.
func printableJSON(raw string) string { return nonCharacters.Replace(termtext.SafeJSON(raw)) }
