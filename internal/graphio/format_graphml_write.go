package graphio

import (
	"encoding/json"
	"fmt"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	// nativeNamespace identifies files that we wrote. Its one attribute, holds, marks a string key whose text
	// is JSON: either one value, or an object of the properties that have no key.
	nativeNamespace = "urn:graph-conductor:graphml"
	holdsValue      = "json"
	holdsMembers    = "members"

	// These keys hold the entity type and the edge type, as in TinkerPop's files.
	nodeLabelKey = "labelV"
	edgeLabelKey = "labelE"
)

var xmlEscapes = strings.NewReplacer(
	"&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "\n", "&#10;", "\t", "&#9;",
)

// formatXMLName encodes an id or a type name. One that XML cannot hold, or that looks like a JSON string, is
// written as a JSON string.
func formatXMLName(text string) string {
	if !isPrintable(text) || jsonx.IsString(text) {
		text = printableJSON(jsonx.Quote(text))
	}
	return xmlEscapes.Replace(text)
}

// parseXMLName is the inverse of formatXMLName, for text that the XML decoder has already unescaped.
func parseXMLName(text string) string {
	if jsonx.IsString(text) && json.Valid([]byte(text)) {
		return jsonx.Unquote(text)
	}
	return text
}

// graphMLKeys holds the keys of either the nodes or the edges.
type graphMLKeys struct {
	*columnSet
	element, labelKey string
}

func newGraphMLKeys(element, labelKey string) graphMLKeys {
	typeOf := func(raw string) valueType {
		if jsonx.IsString(raw) && !isPrintable(jsonx.Unquote(raw)) {
			return jsonType
		}
		return typeOfValue(raw)
	}
	return graphMLKeys{newColumnSet(typeOf, labelKey, overflowName), element, labelKey}
}

func (k graphMLKeys) id(index int) string { return fmt.Sprint(k.element, index) }

func writeGraphML(out *output, graph Graph) error {
	nodes, edges := newGraphMLKeys("node", nodeLabelKey), newGraphMLKeys("edge", edgeLabelKey)
	if err := collectColumns(graph, nodes.columnSet, edges.columnSet); err != nil {
		return err
	}
	_ = out.print(`<?xml version="1.0" encoding="UTF-8"?>`, "\n",
		`<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:conductor="`, nativeNamespace, "\">\n")
	nodes.declare(out)
	edges.declare(out)
	_ = out.print("  <graph id=\"G\" edgedefault=\"directed\">\n")
	err := graph(func(entity conductor.Entity) error {
		if isEdge(entity) {
			ends := ` source="` + formatXMLName(entity.SourceID) + `" target="` + formatXMLName(entity.TargetID) + `"`
			return edges.write(out, entity, entity.EdgeType, ends)
		}
		return nodes.write(out, entity, entity.EntityType, "")
	})
	if err != nil {
		return err
	}
	return out.print("  </graph>\n</graphml>\n")
}

func (k graphMLKeys) declare(out *output) {
	key := func(id, name string, typ valueType, holds string) {
		if holds != "" {
			holds = ` conductor:holds="` + holds + `"`
		}
		_ = out.print(`  <key id="`, id, `" for="`, k.element, `" attr.name="`, name,
			`" attr.type="`, typ.String(), `"`, holds, "/>\n")
	}
	key(k.labelKey, k.labelKey, textType, "")
	for i, c := range k.columns {
		if c.typ == jsonType {
			key(k.id(i), c.name, textType, holdsValue)
		} else {
			key(k.id(i), c.name, c.typ, "")
		}
	}
	if k.hasOverflow {
		key(k.id(len(k.columns)), overflowName, textType, holdsMembers)
	}
}

func (k graphMLKeys) write(out *output, entity conductor.Entity, label, ends string) error {
	data := func(key, escaped string) { _ = out.print(`<data key="`, key, `">`, escaped, "</data>") }
	_ = out.print("    <", k.element, ` id="`, formatXMLName(entity.ID), `"`, ends, ">")
	data(k.labelKey, formatXMLName(label))
	overflow := k.distribute(entity, func(index int, raw string) {
		if k.columns[index].typ == textType {
			data(k.id(index), xmlEscapes.Replace(jsonx.Unquote(raw)))
		} else {
			data(k.id(index), xmlEscapes.Replace(printableJSON(raw)))
		}
	})
	if overflow != "" {
		data(k.id(len(k.columns)), xmlEscapes.Replace(overflow))
	}
	return out.print("</", k.element, ">\n")
}
