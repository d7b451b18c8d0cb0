package graphio

import (
	"encoding/json"
	"fmt"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	// ownNamespace marks our files, and the attribute that says how a string key holds JSON.
	ownNamespace = "urn:graph-conductor:graphml"
	holdsValue   = "json"
	holdsMembers = "members"

	// These keys hold the types, as in TinkerPop's files.
	nodeLabelKey = "labelV"
	edgeLabelKey = "labelE"
)

var xmlEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "\n", "&#10;", "\t", "&#9;")

// xmlName writes an id or a type. One that XML cannot hold is a JSON string.
func xmlName(text string) string {
	if !isPrintable(text) || jsonx.IsString(text) {
		text = printableJSON(jsonx.Quote(text))
	}
	return xmlEscapes.Replace(text)
}

// ownName undoes xmlName.
func ownName(text string) string {
	if jsonx.IsString(text) && json.Valid([]byte(text)) {
		return jsonx.Unquote(text)
	}
	return text
}

// graphMLKeys are those of nodes or of edges.
type graphMLKeys struct {
	*layout
	element, labelKey string
}

func newGraphMLKeys(element, labelKey string) graphMLKeys {
	typeOf := func(raw string) valueType {
		if jsonx.IsString(raw) && !isPrintable(jsonx.Unquote(raw)) {
			return jsonType
		}
		return typeOfValue(raw)
	}
	return graphMLKeys{newLayout(typeOf, labelKey, restName), element, labelKey}
}

func (k graphMLKeys) id(index int) string { return fmt.Sprint(k.element, index) }

func writeGraphML(out *output, graph Graph) error {
	nodes, edges := newGraphMLKeys("node", nodeLabelKey), newGraphMLKeys("edge", edgeLabelKey)
	if err := survey(graph, nodes.layout, edges.layout); err != nil {
		return err
	}
	_ = out.print(`<?xml version="1.0" encoding="UTF-8"?>`, "\n",
		`<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:conductor="`, ownNamespace, "\">\n")
	nodes.declare(out)
	edges.declare(out)
	_ = out.print("  <graph id=\"G\" edgedefault=\"directed\">\n")
	err := graph(func(entity conductor.Entity) error {
		if isEdge(entity) {
			return edges.write(out, entity, entity.EdgeType, ` source="`+xmlName(entity.SourceID)+`" target="`+xmlName(entity.TargetID)+`"`)
		}
		return nodes.write(out, entity, entity.EntityType, "")
	})
	if err != nil {
		return err
	}
	return out.print("  </graph>\n</graphml>\n")
}

func (k graphMLKeys) declare(out *output) {
	key := func(id, name string, of valueType, holds string) {
		if holds != "" {
			holds = ` conductor:holds="` + holds + `"`
		}
		_ = out.print(`  <key id="`, id, `" for="`, k.element, `" attr.name="`, name, `" attr.type="`, of.String(), `"`, holds, "/>\n")
	}
	key(k.labelKey, k.labelKey, textType, "")
	for i, c := range k.columns {
		if c.of == jsonType {
			key(k.id(i), c.name, textType, holdsValue)
		} else {
			key(k.id(i), c.name, c.of, "")
		}
	}
	if k.hasRest {
		key(k.id(len(k.columns)), restName, textType, holdsMembers)
	}
}

func (k graphMLKeys) write(out *output, entity conductor.Entity, label, ends string) error {
	data := func(key, escaped string) { _ = out.print(`<data key="`, key, `">`, escaped, "</data>") }
	_ = out.print("    <", k.element, ` id="`, xmlName(entity.ID), `"`, ends, ">")
	data(k.labelKey, xmlName(label))
	rest := k.spread(entity, func(index int, raw string) {
		if k.columns[index].of == textType {
			data(k.id(index), xmlEscapes.Replace(jsonx.Unquote(raw)))
		} else {
			data(k.id(index), xmlEscapes.Replace(printableJSON(raw)))
		}
	})
	if rest != "" {
		data(k.id(len(k.columns)), xmlEscapes.Replace(rest))
	}
	return out.print("</", k.element, ">\n")
}
