package neo4j

import (
	"encoding/json"
	"maps"
	"slices"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/internal/base/jsonx"
)

// renderer turns the values that a query returns into plain JSON.
type renderer struct {
	// nodeIDs maps the element id of each edge's end to its id in the graph. Rendering adds unknown ends with
	// a nil value, for resolveNodeIDs to fill in.
	nodeIDs map[string]any
}

func (r renderer) row(record *bolt.Record) string { return r.object(record.Keys, record.AsMap()) }

func (r renderer) object(names []string, members params) string {
	object := jsonx.ParseObject("")
	for _, name := range names {
		object.Set(name, r.value(members[name]))
	}
	return object.String()
}

func (r renderer) value(value any) string {
	switch v := value.(type) {
	case json.RawMessage:
		return string(v)
	case []any:
		elements := make([]string, len(v))
		for i, element := range v {
			elements[i] = r.value(element)
		}
		return jsonx.Array(elements)
	case params:
		return r.object(slices.Sorted(maps.Keys(v)), v)
	case bolt.Node:
		labels := slices.DeleteFunc(slices.Sorted(slices.Values(v.Labels)), func(label string) bool {
			return label == entityLabel || label == sketchedLabel
		})
		if slices.Contains(v.Labels, sketchedLabel) {
			v.Props = maps.Clone(v.Props)
			maps.DeleteFunc(v.Props, func(key string, _ any) bool {
				return key != withheldKey && slices.Contains(ledgerKeys, key)
			})
		}
		return r.entity(v.Props, []string{"labels"}, params{"labels": anySlice(labels)})
	case bolt.Relationship:
		return r.entity(v.Props, []string{"edge_type", "source_id", "target_id"},
			params{"edge_type": v.Type, "source_id": r.nodeID(v.StartElementId), "target_id": r.nodeID(v.EndElementId)})
	case bolt.Path:
		return r.object([]string{"nodes", "edges"},
			params{"nodes": anySlice(v.Nodes), "edges": anySlice(v.Relationships)})
	}
	raw, _ := toJSON(value)
	return raw
}

func (r renderer) nodeID(elementID string) any {
	id := r.nodeIDs[elementID]
	r.nodeIDs[elementID] = id
	return id
}

// entity renders a node or an edge. members holds the fields that depend on its kind, and names gives their
// order. An element that the conductor does not manage has no id, version or workspace.
func (r renderer) entity(stored params, names []string, members params) string {
	if stored[idKey] == nil || stored[workspaceKey] == nil {
		members["properties"] = stored
		return r.object(append(names, "properties"), members)
	}
	members["id"], members["version"], members["workspace"] = stored[idKey], stored[versionKey], stored[workspaceKey]
	members["properties"] = json.RawMessage(graphProperties(stored).String())
	return r.object(slices.Concat([]string{"id"}, names, []string{"version", "workspace", "properties"}), members)
}

// graphProperties recovers an entity's properties from those stored in Neo4j. It is the inverse of propertiesOf.
func graphProperties(stored params) *jsonx.Object {
	properties, asJSON := jsonx.ParseObject(""), sortedStrings(stored[jsonKey])
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		if text := as[string](stored[name]); slices.Contains(asJSON, name) && json.Valid([]byte(text)) {
			properties.Set(name, text)
		} else if !slices.Contains(reservedKeys, name) {
			raw, _ := toJSON(stored[name])
			properties.Set(name, raw)
		}
	}
	if more := as[string](stored[moreKey]); jsonx.IsObject(more) && json.Valid([]byte(more)) {
		for name, raw := range jsonx.Members(more) {
			properties.Set(name, raw)
		}
	}
	return properties
}
