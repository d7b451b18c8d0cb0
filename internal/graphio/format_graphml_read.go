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

// keyOverhead is roughly what a key or a value takes in memory besides its text.
const keyOverhead = 64

type graphMLKey struct {
	id, name, scope string
	of              valueType
	// holds is our own attribute, and isList APOC's.
	holds  string
	isList bool
	// isDrawing is set for yEd's graphics, of which only the label has text.
	isDrawing bool
	fallback  string
}

type graphMLReader struct {
	*xmlStream
	in *input
	// keys is by scope and id, since some tools give a node's key and an edge's the same id.
	keys     map[[2]string]graphMLKey
	defaults []graphMLKey
	// keyBytes is the size of the keys, and openBytes that of the records that are not yet closed.
	keyBytes, openBytes int
	isOwn               bool
}

func readGraphML(in *input) error {
	r := graphMLReader{xmlStream: newXMLStream(in.Reader), in: in, keys: map[[2]string]graphMLKey{}}
	found := false
	err := r.children(func(root xmlElement) error {
		if found = root.Name.Local == "graphml"; !found {
			return fmt.Errorf("line %d: this XML is %.40q, not GraphML", root.line, root.Name.Local)
		}
		r.isOwn = slices.ContainsFunc(root.Attr, func(a xml.Attr) bool { return a.Value == ownNamespace })
		return r.readGraph("")
	})
	if err == nil && !found {
		return errors.New("line 1: it has no <graphml> element")
	}
	return err
}

// readGraph reads the inside of <graphml> or <graph>. parent is the node that it is nested in.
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
		of: valueTypes[strings.ToLower(e.attribute("attr.type"))], holds: e.attribute("holds"), isList: e.attribute("attr.list") != "",
	}
	if key.isDrawing = key.name == "" && e.attribute("yfiles.type") != ""; key.isDrawing {
		key.name = "label"
	}
	key.name = cmp.Or(key.name, key.id)
	err := r.children(func(child xmlElement) (err error) {
		if child.Name.Local != "default" {
			return r.ignore(child)
		}
		key.fallback, err = r.text()
		return err
	})
	if r.keyBytes += keyOverhead + len(key.id) + len(key.name) + len(key.scope) + len(key.holds) + len(key.fallback); r.keyBytes > mostRecordBytes {
		return fmt.Errorf("line %d: the keys take over 8 MiB", e.line)
	}
	if r.keys[[2]string{key.scope, key.id}] = key; key.fallback != "" {
		r.defaults = append(r.defaults, key)
	}
	return err
}

// key also serves data whose key is not declared, as text under the key's id.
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
	fault      error
}

func (r *graphMLReader) readRecord(e xmlElement, parent string) error {
	record, id, size := graphMLRecord{xmlElement: e, properties: jsonx.ParseObject("")}, r.name(e.attribute("id")), 0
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
		grown := keyOverhead + len(key.name) + len(text)
		if size, r.openBytes = size+grown, r.openBytes+grown; r.openBytes > mostRecordBytes {
			record.fault = errors.New(oversized)
		} else {
			record.set(key, text)
		}
		return err
	})
	if err != nil {
		return err
	}
	r.fillDefaults(&record)
	if record.fault != nil {
		return r.in.refuse(e.line, id, record.fault)
	} else if e.Name.Local == "edge" {
		return r.addEdge(id, record)
	}
	return r.addNode(id, parent, record)
}

func (r *graphMLReader) fillDefaults(record *graphMLRecord) {
	for _, key := range r.defaults {
		isSet := record.properties.Get(key.name) != "" || record.isLabel(key) && record.label != ""
		if !isSet && (key.scope == "all" || key.scope == record.Name.Local) {
			record.set(key, key.fallback)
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
	case key.holds == holdsMembers:
		err = setMembers(g.properties, text)
	case key.holds == holdsValue, key.isList && json.Valid([]byte(text)):
		value, err = jsonType.parse(text, false)
	default:
		value, err = key.of.parse(text, false)
	}
	if err != nil {
		g.fault = cmp.Or(g.fault, badValue(key.name, text, err))
	} else if value != "" {
		g.properties.Set(key.name, value)
	}
}

// name reads an id or a type.
func (r *graphMLReader) name(text string) string {
	if r.isOwn {
		return ownName(text)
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
	entityType := r.name(g.label)
	if entityType == "" {
		entityType = g.typeWithoutLabel()
	}
	return r.in.addNode(g.line, conductor.ImportRecord{ID: id, EntityType: entityType, Properties: rawOf(g.properties), Foreign: !r.isOwn})
}

// typeWithoutLabel tries Neo4j's labels, which are an attribute, data or both, and then the property "type".
func (g *graphMLRecord) typeWithoutLabel() string {
	labels := g.attribute("labels")
	for _, name := range []string{"labels", "label"} {
		if text := jsonx.Unquote(g.properties.Get(name)); strings.HasPrefix(text, ":") && (text == labels || name == "labels") {
			labels = text
			g.properties.Set(name, "")
		}
	}
	if labels == "" {
		return typeName(strings.TrimSpace(jsonx.Unquote(g.properties.Get("type"))))
	}
	return typeOfLabels(splitLabels(labels), g.properties)
}

func (r *graphMLReader) addEdge(id string, g graphMLRecord) error {
	neo4jType := g.attribute("label")
	if neo4jType != "" && jsonx.Unquote(g.properties.Get("label")) == neo4jType {
		g.properties.Set("label", "")
	}
	return r.in.addEdge(g.line, conductor.ImportRecord{
		ID: id, SourceID: r.name(g.attribute("source")), TargetID: r.name(g.attribute("target")), Properties: rawOf(g.properties),
		EdgeType: cmp.Or(r.name(g.label), neo4jType, edgeTypeAmong(g.properties), defaultEdgeType),
	})
}
