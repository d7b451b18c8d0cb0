// Package flowsint reproduces Flowsint's data model: how it stores a node in Neo4j, which nodes its reader
// accepts, and how it derives their labels. It converts nodes between that model and the graph's, and does no I/O.
//
// Here a label is Flowsint's nodeLabel, the caption that it shows for a node, and not a Neo4j label.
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

// These are the names of Flowsint's node properties in Neo4j.
const (
	TypeKey = "nodeType"
	// LabelKey is also a property in the graph, where it holds a label that differs from the derived one.
	LabelKey    = "nodeLabel"
	FieldPrefix = "nodeProperties."
	SketchKey   = "sketch_id"
	DeletedKey  = "deleted_at"

	// TypePart is the key of a node's type in Digests. It cannot collide with a field, whose name has no dot.
	TypePart = ".type"
)

const (
	maxKeyBytes = 1000
	// maxLabelBytes keeps a label small enough for Flowsint's Neo4j indexes.
	maxLabelBytes = 4000
)

// IsSketchIDProperty reports whether a property would make Flowsint read a node as part of a sketch, which it
// does whatever the node's Neo4j labels are.
func IsSketchIDProperty(name, raw string) bool {
	return name == SketchKey && jsonx.IsString(raw) && uuid.Validate(jsonx.Unquote(raw)) == nil
}

// Node is the content of a node in a sketch, without its position and style.
type Node struct {
	// Type is in lower case.
	Type, Label string
	// Fields holds nested objects rather than dotted names. It has no empty values, since Flowsint's reader
	// drops those.
	Fields *jsonx.Object
}

// Parse builds a Node from its Neo4j properties, each given as JSON text.
func Parse(flat map[string]string) Node {
	tree := objectTree{}
	for _, key := range slices.Sorted(maps.Keys(flat)) {
		if path, isField := strings.CutPrefix(key, FieldPrefix); isField {
			tree.put(strings.Split(path, "."), flat[key])
		}
	}
	return Node{
		Type:   strings.ToLower(jsonx.Unquote(flat[TypeKey])),
		Label:  jsonx.Unquote(flat[LabelKey]),
		Fields: jsonx.ParseObject(displayable(tree.String())),
	}
}

// objectTree is a JSON object under construction. Each member is an objectTree or a string of JSON text.
type objectTree map[string]any

func (t objectTree) put(path []string, raw string) {
	if len(path) == 1 {
		t[path[0]] = raw
		return
	}
	child, isObject := t[path[0]].(objectTree)
	if !isObject {
		child = objectTree{}
		t[path[0]] = child
	}
	child.put(path[1:], raw)
}

func (t objectTree) String() string {
	object := jsonx.ParseObject("")
	for _, name := range slices.Sorted(maps.Keys(t)) {
		if child, isObject := t[name].(objectTree); isObject {
			object.Set(name, child.String())
		} else {
			object.Set(name, t[name].(string))
		}
	}
	return object.String()
}

// FromGraph converts a node of the graph to the content that a sketch shows for it.
func FromGraph(entityType, properties string) Node {
	node := Node{Type: strings.ToLower(entityType), Fields: jsonx.ParseObject(displayable(properties))}
	if explicit := jsonx.ParseObject(properties).Get(LabelKey); jsonx.IsString(explicit) {
		node.Label = jsonx.Unquote(explicit)
	} else {
		node.Label, _ = node.Check()
	}
	if len(node.Label) > maxLabelBytes {
		node.Label = strings.ToValidUTF8(node.Label[:maxLabelBytes], "")
	}
	return node
}

// displayable returns the part of a JSON value that a sketch can store and Flowsint's reader keeps, or "" if
// nothing is left.
func displayable(raw string) string {
	switch {
	case jsonx.IsObject(raw):
		kept := jsonx.ParseObject("")
		for name, value := range jsonx.Members(raw) {
			// Flowsint reads a dot in a name as nesting, which could overwrite a required field.
			if name != LabelKey && !strings.ContainsAny(name, ".\x00") {
				kept.Set(name, displayable(value))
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

// Flatten calls visit with the Neo4j property name and JSON value of each leaf of a field.
func (n Node) Flatten(field string, visit func(key, raw string)) {
	flatten(FieldPrefix+field, n.Fields.Get(field), visit)
}

func flatten(key, raw string, visit func(key, raw string)) {
	if jsonx.IsObject(raw) {
		for name, value := range jsonx.Members(raw) {
			flatten(key+"."+name, value, visit)
		}
	} else if raw != "" && len(key) <= maxKeyBytes {
		visit(key, raw)
	}
}

// FieldOf returns the top-level field that a Neo4j property belongs to, if any.
func FieldOf(key string) (field string, ok bool) {
	path, ok := strings.CutPrefix(key, FieldPrefix)
	field, _, _ = strings.Cut(path, ".")
	return field, ok
}

// Shape returns the shape that Flowsint gives a new node of this type.
func (n Node) Shape() string {
	if n.Type == "document" || n.Type == "bankaccount" {
		return "square"
	}
	return "circle"
}

// Digests holds a short value for each part of a node, by which a change in that part can be detected. The
// parts are the node's fields, LabelKey and TypePart.
type Digests map[string]string

// Digests returns the digest of each part of the node. They are stored in Neo4j, so the hash must never change.
func (n Node) Digests() Digests {
	digests := Digests{TypePart: n.Type, LabelKey: digest(n.Label)}
	for name, value := range n.Fields.All() {
		digests[name] = digest(jsonx.Canonical(value))
	}
	return digests
}

// Differences returns, sorted, the parts that differ or that only one side has.
func (d Digests) Differences(other Digests) []string {
	both := Digests{}
	maps.Copy(both, d)
	maps.Copy(both, other)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(both)), func(part string) bool { return d[part] == other[part] })
}

// CopyParts copies the given parts into d, and deletes those that from does not have.
func (d Digests) CopyParts(from Digests, parts []string) {
	for _, part := range parts {
		if from[part] == "" {
			delete(d, part)
		} else {
			d[part] = from[part]
		}
	}
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:10])
}

// LabelID returns the graph id of a node that has no natural key, given the label derived from its fields.
// The Python package in examples/flowsint computes the same ids, so this must never change.
func LabelID(nodeType, label string) string { return nodeType + ":" + digest(label) }

// FreeID returns the first of id, id-2, id-3… that is not taken. It gives distinct ids to nodes with the same label.
func FreeID(id string, taken func(string) bool) string {
	free := id
	for count := 2; taken(free); count++ {
		free = id + "-" + strconv.Itoa(count)
	}
	return free
}
