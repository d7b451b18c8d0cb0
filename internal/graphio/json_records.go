package graphio

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/graphio/jsonscan"
)

// jsonRecord is one object of a JSON file.
type jsonRecord struct {
	*jsonx.Object
	raw  string
	line int
}

// text returns the first of the named members that is a non-empty string or a number. Numbers count because
// ids are often numbers.
func (r jsonRecord) text(names ...string) string {
	for _, name := range names {
		if text := textOf(r.Get(name)); text != "" {
			return text
		}
	}
	return ""
}

// take is like text, but also removes all the named members.
func (r jsonRecord) take(names ...string) string {
	text := r.text(names...)
	for _, name := range names {
		r.Set(name, "")
	}
	return text
}

func textOf(raw string) string {
	if jsonx.IsNumber(raw) {
		return raw
	}
	return jsonx.Unquote(raw)
}

func rawOf(object *jsonx.Object) json.RawMessage { return json.RawMessage(object.String()) }

// recordVisitor returns a function that passes JSON objects to visit, and skips oversized values and those of
// other types. idName is the member that identifies a record in the list of skipped ones.
func (in *input) recordVisitor(idName string, visit func(jsonRecord) error) func(jsonscan.Value) error {
	return func(value jsonscan.Value) error {
		switch {
		case value.Oversized:
			return in.skip(value.Line, gjson.Get(value.Raw, idName).Str, oversizedReason)
		case !jsonx.IsObject(value.Raw):
			return in.skip(value.Line, "", "it is not a JSON object")
		}
		return visit(jsonRecord{jsonx.ParseObject(value.Raw), value.Raw, value.Line})
	}
}

// readStream reads records that follow one another, as in JSON Lines, or that are the elements of an array.
func (in *input) readStream(idName string, visit func(jsonRecord) error) error {
	scanner, each := jsonscan.New(in.Reader, maxRecordBytes), in.recordVisitor(idName, visit)
	return scanner.Each(func() error {
		if next, _ := scanner.Peek(); next == '[' { // Each has just peeked without an error
			return scanner.Array(each)
		}
		return scanner.Visit(each)
	})
}

// readLists reads a file of one or more objects, and passes the records of each named list to its function.
// The lists may also be inside a member named "graph".
func (in *input) readLists(lists map[string]func(jsonRecord) error) error {
	scanner, found := jsonscan.New(in.Reader, maxRecordBytes), false
	var member func(name string) error
	inGraph := false
	member = func(name string) error {
		next, err := scanner.Peek()
		switch visit := lists[name]; {
		case err != nil:
			return err
		case visit != nil:
			found = true
			return scanner.Array(in.recordVisitor("id", visit))
		case name == "graph" && next == '{' && !inGraph:
			inGraph = true
			defer func() { inGraph = false }()
			return scanner.Object(member)
		}
		return scanner.Visit(func(other jsonscan.Value) error {
			if jsonx.IsArray(other.Raw) && gjson.Get(other.Raw, "0").IsObject() {
				return in.skip(other.Line, "", fmt.Sprintf("the list %.40q is not part of this format", name))
			}
			return nil
		})
	}
	err := scanner.Each(func() error { return scanner.Object(member) })
	if err == nil && !found {
		return fmt.Errorf("line 1: it has no list named %s", strings.Join(slices.Sorted(maps.Keys(lists)), " or "))
	}
	return err
}

// withExtras adds properties to a record as top-level members, and returns its JSON. A property whose name is
// taken by a different value gets leading underscores until the name is free.
func withExtras(record, properties *jsonx.Object) string {
	for name, value := range properties.All() {
		if jsonx.Equal(record.Get(name), value) {
			continue
		}
		free := name
		for record.Get(free) != "" || free != name && properties.Get(free) != "" {
			free = "_" + free
		}
		record.Set(free, value)
	}
	return record.String()
}

// objectOf builds a JSON object from alternating names and string values.
func objectOf(namesAndTexts ...string) *jsonx.Object {
	object := jsonx.ParseObject("")
	for pair := range slices.Chunk(namesAndTexts, 2) {
		object.Set(pair[0], jsonx.Quote(pair[1]))
	}
	return object
}
