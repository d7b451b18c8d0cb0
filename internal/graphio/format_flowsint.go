package graphio

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// flowsintView is the property that keeps a node's position and style in its sketch.
const flowsintView = "flowsint"

var (
	flowsintViewFields = []string{
		"nodeSize", "nodeColor", "nodeIcon", "nodeImage", "nodeFlag", "nodeShape", "nodeMetadata", "x", "y", "position",
	}
	flowsintEdgeFields = []string{"date", "caption", "type", "weight", "confidence_level"}
)

// readFlowsint reads the JSON that Flowsint exports and imports, in its current and older forms.
func readFlowsint(in *input) error {
	return in.readLists(map[string]func(jsonRecord) error{
		"nodes": in.addFlowsintNode, "entities": in.addFlowsintNode,
		"edges": in.addFlowsintEdge, "links": in.addFlowsintEdge,
		"relations": in.addFlowsintEdge, "rels": in.addFlowsintEdge,
	})
}

// unwrap moves the members that older exports nest under "data" to the top level.
func (r jsonRecord) unwrap() {
	if data := r.Get("data"); jsonx.IsObject(data) {
		r.Set("data", "")
		for name, value := range jsonx.Members(data) {
			if name != "id" || r.Get(name) == "" {
				r.Set(name, value)
			}
		}
	}
}

func (in *input) addFlowsintNode(r jsonRecord) error {
	r.unwrap()
	id, nodeType, label := r.take("id"), strings.TrimSpace(r.take("nodeType", "type")), r.take("nodeLabel", "label")
	properties, view := jsonx.ParseObject(""), jsonx.ParseObject("")
	for name, value := range r.All() {
		switch {
		case value == "null":
		case name == "nodeProperties" && jsonx.IsObject(value):
			for name, value := range jsonx.Members(value) {
				properties.Set(name, value)
			}
		case slices.Contains(flowsintViewFields, name):
			view.Set(name, value)
		case properties.Get(name) == "":
			properties.Set(name, value)
		}
	}
	if text := view.String(); text != "{}" {
		properties.Set(flowsintView, text)
	}
	nodeType = completeFromLabel(nodeType, label, properties)
	if label != "" && label != caption(id, nodeType, properties) {
		properties.Set("nodeLabel", jsonx.Quote(label))
	}
	return in.addNode(r.line, conductor.ImportRecord{ID: id, EntityType: nodeType, Properties: rawOf(properties)})
}

// completeFromLabel supports Flowsint's short import form, in which a node has only a label. It infers a
// missing type from the label, fills in the type's one required property, and returns the type.
func completeFromLabel(nodeType, label string, properties *jsonx.Object) string {
	if nodeType == "" {
		detected, _ := parseIndicator(label) // a label that is not an indicator gets the default type
		nodeType = cmp.Or(detected.EntityType, defaultNodeType)
	}
	if builtin, ok := builtinTypes.Lookup(nodeType); ok && label != "" && len(builtin.Required()) == 1 {
		if name := builtin.Required()[0]; cmp.Or(properties.Get(name), "null") == "null" {
			properties.Set(name, jsonx.Quote(label))
		}
	}
	return nodeType
}

func (in *input) addFlowsintEdge(r jsonRecord) error {
	r.unwrap()
	edge := conductor.ImportRecord{
		ID: r.take("id"), SourceID: r.takeFirst("source", "from"), TargetID: r.takeFirst("target", "to"),
	}
	edge.EdgeType = cmp.Or(r.takeFirst("label", "type"), defaultEdgeType)
	edge.Properties = rawOf(r.Object)
	return in.addEdge(r.line, edge)
}

// takeFirst is like take, but removes only the member whose text it returns.
func (r jsonRecord) takeFirst(names ...string) string {
	for _, name := range names {
		if r.text(name) != "" {
			return r.take(name)
		}
	}
	return ""
}

func writeFlowsint(out *output, graph Graph) error {
	sketch := objectOf("id", uuid.Nil.String(), "title", "Graph Conductor", "description", "")
	return out.printNodesAndEdges(`{"sketch":`+sketch.String()+",", graph, func(entity conductor.Entity) string {
		if isEdge(entity) {
			return flowsintEdge(entity)
		}
		return flowsintNode(entity)
	})
}

func flowsintNode(node conductor.Entity) string {
	properties, nodeType := propertiesOf(node), node.EntityType
	if _, builtin := builtinTypes.Lookup(nodeType); builtin {
		nodeType = strings.ToLower(nodeType)
	}
	record := objectOf("id", node.ID, "nodeLabel", caption(node.ID, nodeType, properties), "nodeType", nodeType)
	if view := properties.Get(flowsintView); isFlowsintView(view) {
		properties.Set(flowsintView, "")
		for name, value := range jsonx.Members(view) {
			record.Set(name, value)
		}
	}
	record.Set("nodeProperties", properties.String())
	return record.String()
}

func isFlowsintView(raw string) bool {
	for name, value := range jsonx.Members(raw) {
		if !slices.Contains(flowsintViewFields, name) || value == "null" {
			return false
		}
	}
	return jsonx.IsObject(raw) && raw != "{}"
}

func flowsintEdge(edge conductor.Entity) string {
	properties := propertiesOf(edge)
	for _, name := range flowsintEdgeFields {
		properties.Set(name, cmp.Or(properties.Get(name), "null"))
	}
	record := objectOf("id", edge.ID, "source", edge.SourceID, "target", edge.TargetID, "label", edge.EdgeType)
	return withExtras(record, properties)
}
