// Package flowsint knows how Flowsint keeps a node in Neo4j, which nodes its reader accepts, and what
// it calls them. It does no I/O.
package flowsint

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"graphconductor/internal/base/jsonx"
)

// Flowsint's names in Neo4j.
const (
	TypeKey = "nodeType"
	// LabelKey is also the graph's own property for a label that the fields do not give.
	LabelKey    = "nodeLabel"
	FieldPrefix = "nodeProperties."
	SketchKey   = "sketch_id"
	DeletedKey  = "deleted_at"

	// TypePart names the type among a node's digests. No field has a dot in its name.
	TypePart = ".type"
)

const (
	mostNameBytes = 1000
	// mostLabelBytes keeps a label within what Flowsint's indexes on it can hold.
	mostLabelBytes = 4000
)

// JoinsSketch reports a property that puts any node in Neo4j, whatever its labels, before Flowsint's reader.
func JoinsSketch(name, raw string) bool {
	return name == SketchKey && jsonx.IsString(raw) && uuid.Validate(jsonx.Unquote(raw)) == nil
}

// Node is the content of a node in a sketch, without its place and look.
type Node struct {
	// Type is in lower case.
	Type, Label string
	// Fields are nested, and have no empty values, since Flowsint's reader drops those.
	Fields *jsonx.Object
}

// Parse reads a node from its properties in Neo4j, each given as JSON.
func Parse(flat map[string]string) Node {
	tree := branch{}
	for _, key := range slices.Sorted(maps.Keys(flat)) {
		if path, isField := strings.CutPrefix(key, FieldPrefix); isField {
			tree.put(strings.Split(path, "."), flat[key])
		}
	}
	return Node{Type: strings.ToLower(jsonx.Unquote(flat[TypeKey])), Label: jsonx.Unquote(flat[LabelKey]), Fields: jsonx.ParseObject(shown(tree.String()))}
}

// branch is an object under construction. Its members are branches or JSON text.
type branch map[string]any

func (b branch) put(path []string, raw string) {
	if len(path) == 1 {
		b[path[0]] = raw
		return
	}
	below, isBranch := b[path[0]].(branch)
	if !isBranch {
		below = branch{}
		b[path[0]] = below
	}
	below.put(path[1:], raw)
}

func (b branch) String() string {
	object := jsonx.ParseObject("")
	for _, name := range slices.Sorted(maps.Keys(b)) {
		if below, isBranch := b[name].(branch); isBranch {
			object.Set(name, below.String())
		} else {
			object.Set(name, b[name].(string))
		}
	}
	return object.String()
}

// Render returns what a sketch shows of one of the graph's nodes.
func Render(entityType, properties string) Node {
	node := Node{Type: strings.ToLower(entityType), Fields: jsonx.ParseObject(shown(properties))}
	if own := jsonx.ParseObject(properties).Get(LabelKey); jsonx.IsString(own) {
		node.Label = jsonx.Unquote(own)
	} else {
		node.Label, _ = node.Check()
	}
	if len(node.Label) > mostLabelBytes {
		node.Label = strings.ToValidUTF8(node.Label[:mostLabelBytes], "")
	}
	return node
}

// shown returns the part of a value that a sketch can hold and its reader keeps, or "".
func shown(raw string) string {
	switch {
	case jsonx.IsObject(raw):
		kept := jsonx.ParseObject("")
		for name, value := range jsonx.Members(raw) {
			// A dot would nest the value when it is read, perhaps over a required field.
			if name != LabelKey && !strings.ContainsAny(name, ".\x00") {
				kept.Set(name, shown(value))
			}
		}
		raw = kept.String()
	case jsonx.IsArray(raw):
		elements := slices.Collect(jsonx.Elements(raw))
		if slices.ContainsFunc(elements, func(e string) bool { return jsonx.IsObject(e) || jsonx.IsArray(e) }) {
			return ""
		}
		raw = jsonx.Array(slices.DeleteFunc(elements, isEmpty))
	}
	if isEmpty(raw) {
		return ""
	}
	return raw
}

func isEmpty(raw string) bool { return raw == "null" || raw == `""` || raw == "[]" || raw == "{}" }

// Flatten calls visit with the key in Neo4j and the value of each leaf of a field.
func (n Node) Flatten(field string, visit func(key, raw string)) {
	flatten(FieldPrefix+field, n.Fields.Get(field), visit)
}

func flatten(key, raw string, visit func(key, raw string)) {
	if jsonx.IsObject(raw) {
		for name, value := range jsonx.Members(raw) {
			flatten(key+"."+name, value, visit)
		}
	} else if raw != "" && len(key) <= mostNameBytes {
		visit(key, raw)
	}
}

// FieldOf returns the field that a key in Neo4j is part of, if any.
func FieldOf(key string) (field string, ok bool) {
	path, ok := strings.CutPrefix(key, FieldPrefix)
	field, _, _ = strings.Cut(path, ".")
	return field, ok
}

// Shape is the look that Flowsint gives a new node.
func (n Node) Shape() string {
	if n.Type == "document" || n.Type == "bankaccount" {
		return "square"
	}
	return "circle"
}

// Digests stand for the parts of a node: its fields by name, LabelKey and TypePart.
type Digests map[string]string

// Digests returns what tells a change in any part.
func (n Node) Digests() Digests {
	digests := Digests{TypePart: n.Type, LabelKey: digest(n.Label)}
	for name, value := range n.Fields.All() {
		digests[name] = digest(jsonx.Canonical(value))
	}
	return digests
}

// Differences names, in order, the parts that are not the same in both.
func (d Digests) Differences(other Digests) []string {
	both := Digests{}
	maps.Copy(both, d)
	maps.Copy(both, other)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(both)), func(part string) bool { return d[part] == other[part] })
}

// Take copies some parts from others, their absence included.
func (d Digests) Take(from Digests, parts []string) {
	for _, part := range parts {
		if d[part] = from[part]; from[part] == "" {
			delete(d, part)
		}
	}
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:10])
}

// LabelID is the id of a node that has no natural key, from the label that its fields give. The
// Python package derives the same, so it must never change.
func LabelID(nodeType, label string) string { return nodeType + ":" + digest(label) }

// FreeID returns the first of id, id-2, id-3… that is not taken, which keeps namesakes apart.
func FreeID(id string, taken func(string) bool) string {
	free := id
	for count := 2; taken(free); count++ {
		free = id + "-" + strconv.Itoa(count)
	}
	return free
}
