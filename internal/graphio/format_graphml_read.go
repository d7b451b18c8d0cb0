package graphio

import (
	"cmp"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// keyOverhead estimates the memory that a key or a value takes in addition to its text.
const keyOverhead = 64

// graphMLKey is a <key> element, which declares a property.
type graphMLKey struct {
	id, name, scope string
	typ             valueType
	// holds is our own conductor:holds attribute, which marks JSON text. isList is set by APOC's attr.list.
	holds  string
	isList bool
	// isDrawing is set for yEd's graphics data, whose only text is the label.
	isDrawing   bool
	defaultText string
}

type graphMLReader struct {
	*xmlStream
	in *input
	// keys is indexed by scope and id, since some tools use the same id for a node key and an edge key.
	keys     map[[2]string]graphMLKey
	defaults []graphMLKey
	// keyBytes is the memory taken by the keys, and openBytes that taken by the records that are still being read.
	keyBytes, openBytes int
	isNative            bool
}

func readGraphML(in *input) error {
	r := graphMLReader{xmlStream: newXMLStream(in.Reader), in: in, keys: map[[2]string]graphMLKey{}}
	found := false
	err := r.children(func(root xmlElement) error {
		found = root.Name.Local == "graphml"
		if !found {
			return fmt.Errorf("line %d: this XML is %.40q, not GraphML", root.line, root.Name.Local)
		}
		r.isNative = slices.ContainsFunc(root.Attr, func(a xml.Attr) bool { return a.Value == nativeNamespace })
		return r.readGraph("")
	})
	if err == nil && !found {
		return errors.New("line 1: it has no <graphml> element")
	}
	return err
}

// readGraph reads the children of <graphml> or <graph>. parent is the id of the node that a nested graph is in.
func (r *graphMLReader) readGraph(parent string) error {
	return r.children(func(e xmlElement) error {
		switch e.Name.Local {
		case "key":
			return r.readKey(e)
		case "graph":
			return r.readGraph(parent)
		case "node", "edge":
			return r.readRecord(e, parent)
		case "hyperedge":
			_ = r.in.skip(e.line, e.attribute("id"), "it is a hyperedge, and an edge has two ends")
		case "locator":
			_ = r.in.skip(e.line, "", "it points to a graph in another file, which is not loaded")
		}
		return r.ignore(e)
	})
}

func (r *graphMLReader) readKey(e xmlElement) error {
	key := graphMLKey{
		id: e.attribute("id"), name: e.attribute("attr.name"), scope: cmp.Or(e.attribute("for"), "all"),
		typ:   valueTypes[strings.ToLower(e.attribute("attr.type"))],
		holds: e.attribute("holds"), isList: e.attribute("attr.list") != "",
	}
	key.isDrawing = key.name == "" && e.attribute("yfiles.type") != ""
	if key.isDrawing {
		key.name = "label"
	}
	key.name = cmp.Or(key.name, key.id)
	err := r.children(func(child xmlElement) (err error) {
		if child.Name.Local != "default" {
			return r.ignore(child)
		}
		key.defaultText, err = r.text()
		return err
	})
	r.keyBytes += keyOverhead + len(key.id) + len(key.name) + len(key.scope) + len(key.holds) + len(key.defaultText)
	if r.keyBytes > maxRecordBytes {
		return fmt.Errorf("line %d: the keys take over 8 MiB", e.line)
	}
	r.keys[[2]string{key.scope, key.id}] = key
	if key.defaultText != "" {
		r.defaults = append(r.defaults, key)
	}
	return err
}

// key returns the declared key with an id. Data with an undeclared key is read as text, named after that id.
func (r *graphMLReader) key(scope, id string) graphMLKey {
	for _, scope := range []string{scope, "all", "node", "edge"} {
		if key, ok := r.keys[[2]string{scope, id}]; ok {
			return key
		}
	}
	return graphMLKey{id: id, name: id}
}

// graphMLRecord is a node or an edge that is being read.
type graphMLRecord struct {
	xmlElement
	properties *jsonx.Object
	label      string
	err        error
}

func (r *graphMLReader) readRecord(e xmlElement, parent string) error {
	record := graphMLRecord{xmlElement: e, properties: jsonx.ParseObject("")}
	id, size := r.parseName(e.attribute("id")), 0
	defer func() { r.openBytes -= size }()
	err := r.children(func(child xmlElement) error {
		key := graphMLKey{name: "desc"}
		switch child.Name.Local {
		case "graph":
			return r.readGraph(id)
		case "data":
			key = r.key(e.Name.Local, child.attribute("key"))
		case "desc":
		default:
			return r.ignore(child)
		}
		text, err := r.text()
		added := keyOverhead + len(key.name) + len(text)
		size += added
		r.openBytes += added
		if r.openBytes > maxRecordBytes {
			record.err = errors.New(oversizedReason)
		} else {
			record.set(key, text)
		}
		return err
	})
	if err != nil {
		return err
	}
	r.fillDefaults(&record)
	if record.err != nil {
		return r.in.rejectRecord(e.line, id, record.err)
	}
	if e.Name.Local == "edge" {
		return r.addEdge(id, record)
	}
	return r.addNode(id, parent, record)
}

func (r *graphMLReader) fillDefaults(record *graphMLRecord) {
	for _, key := range r.defaults {
		isSet := record.properties.Get(key.name) != "" || record.isLabel(key) && record.label != ""
		if !isSet && (key.scope == "all" || key.scope == record.Name.Local) {
			record.set(key, key.defaultText)
		}
	}
}

func (g *graphMLRecord) isLabel(key graphMLKey) bool {
	return key.name == nodeLabelKey && g.Name.Local == "node" || key.name == edgeLabelKey && g.Name.Local == "edge"
}

func (g *graphMLRecord) set(key graphMLKey, text string) {
	var value string
	var err error
	switch {
	case g.isLabel(key):
		g.label = text
	case key.isDrawing && (text == "" || g.properties.Get(key.name) != ""):
		// A drawing's label is used only if the record has no other.
	case key.holds == holdsMembers:
		err = mergeJSONObject(g.properties, text)
	case key.holds == holdsValue, key.isList && json.Valid([]byte(text)):
		value, err = jsonType.parse(text, false)
	default:
		value, err = key.typ.parse(text, false)
	}
	if err != nil {
		g.err = cmp.Or(g.err, badValue(key.name, text, err))
	} else if value != "" {
		g.properties.Set(key.name, value)
	}
}

// parseName decodes an id or a type name.
func (r *graphMLReader) parseName(text string) string {
	if r.isNative {
		return parseXMLName(text)
	}
	return strings.TrimSpace(text)
}

func (r *graphMLReader) addNode(id, parent string, g graphMLRecord) error {
	if id == "" {
		return r.in.skip(g.line, "", "it has no id")
	}
	if parent != "" && g.properties.Get("parent") == "" {
		g.properties.Set("parent", jsonx.Quote(parent))
	}
	entityType := r.parseName(g.label)
	if entityType == "" {
		entityType = g.typeWithoutLabel()
	}
	return r.in.addNode(g.line, conductor.ImportRecord{
		ID: id, EntityType: entityType, Properties: rawOf(g.properties), Foreign: !r.isNative,
	})
}

// typeWithoutLabel finds the type of a node that has no labelV. It tries Neo4j's labels, which may be an
// attribute, data or both, and then the property "type".
func (g *graphMLRecord) typeWithoutLabel() string {
	labels := g.attribute("labels")
	for _, name := range []string{"labels", "label"} {
		text := jsonx.Unquote(g.properties.Get(name))
		if strings.HasPrefix(text, ":") && (text == labels || name == "labels") {
			labels = text
			g.properties.Set(name, "")
		}
	}
	if labels == "" {
		return entityTypeOrDefault(strings.TrimSpace(jsonx.Unquote(g.properties.Get("type"))))
	}
	return typeOfLabels(splitLabels(labels), g.properties)
}

func (r *graphMLReader) addEdge(id string, g graphMLRecord) error {
	neo4jType := g.attribute("label")
	if neo4jType != "" && jsonx.Unquote(g.properties.Get("label")) == neo4jType {
		g.properties.Set("label", "")
	}
	return r.in.addEdge(g.line, conductor.ImportRecord{
		ID:         id,
		SourceID:   r.parseName(g.attribute("source")),
		TargetID:   r.parseName(g.attribute("target")),
		Properties: rawOf(g.properties),
		EdgeType:   cmp.Or(r.parseName(g.label), neo4jType, edgeTypeFromProperties(g.properties), defaultEdgeType),
	})
}
