package neo4j

import (
	"encoding/json"
	"maps"
	"slices"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/internal/base/jsonx"
)

// writer turns a query's values into plain JSON.
type writer struct {
	// ids holds the id of each edge's end by element id. An end that it lacks is added as nil.
	ids map[string]any
}

func (w writer) row(record *bolt.Record) string { return w.object(record.Keys, record.AsMap()) }

func (w writer) object(names []string, members params) string {
	object := jsonx.ParseObject("")
	for _, name := range names {
		object.Set(name, w.value(members[name]))
	}
	return object.String()
}

func (w writer) value(value any) string {
	switch v := value.(type) {
	case json.RawMessage:
		return string(v)
	case []any:
		elements := make([]string, len(v))
		for i, element := range v {
			elements[i] = w.value(element)
		}
		return jsonx.Array(elements)
	case params:
		return w.object(slices.Sorted(maps.Keys(v)), v)
	case bolt.Node:
		labels := slices.DeleteFunc(slices.Sorted(slices.Values(v.Labels)), func(label string) bool { return label == entityLabel || label == sketchedLabel })
		if slices.Contains(v.Labels, sketchedLabel) {
			v.Props = maps.Clone(v.Props)
			maps.DeleteFunc(v.Props, func(key string, _ any) bool { return key != withheldKey && slices.Contains(ledgerKeys, key) })
		}
		return w.entity(v.Props, []string{"labels"}, params{"labels": rowsOf(labels, boxed)})
	case bolt.Relationship:
		return w.entity(v.Props, []string{"edge_type", "source_id", "target_id"},
			params{"edge_type": v.Type, "source_id": w.end(v.StartElementId), "target_id": w.end(v.EndElementId)})
	case bolt.Path:
		return w.object([]string{"nodes", "edges"}, params{"nodes": rowsOf(v.Nodes, boxed), "edges": rowsOf(v.Relationships, boxed)})
	}
	raw, _ := jsonOf(value)
	return raw
}

func (w writer) end(elementID string) any {
	id := w.ids[elementID]
	w.ids[elementID] = id
	return id
}

// entity writes a node or an edge. One that is not the conductor's has no id, version or workspace.
func (w writer) entity(held params, names []string, shape params) string {
	if held[idKey] == nil || held[workspaceKey] == nil {
		shape["properties"] = held
		return w.object(append(names, "properties"), shape)
	}
	shape["id"], shape["version"], shape["workspace"] = held[idKey], held[versionKey], held[workspaceKey]
	shape["properties"] = json.RawMessage(graphProperties(held).String())
	return w.object(slices.Concat([]string{"id"}, names, []string{"version", "workspace", "properties"}), shape)
}

// graphProperties is the reverse of propertiesOf.
func graphProperties(held params) *jsonx.Object {
	properties, asJSON := jsonx.ParseObject(""), sortedTexts(held[jsonKey])
	for _, name := range slices.Sorted(maps.Keys(held)) {
		if text := as[string](held[name]); slices.Contains(asJSON, name) && json.Valid([]byte(text)) {
			properties.Set(name, text)
		} else if !slices.Contains(reservedKeys, name) {
			raw, _ := jsonOf(held[name])
			properties.Set(name, raw)
		}
	}
	if more := as[string](held[moreKey]); jsonx.IsObject(more) && json.Valid([]byte(more)) {
		for name, raw := range jsonx.Members(more) {
			properties.Set(name, raw)
		}
	}
	return properties
}

func boxed[T any](value T) any { return value }
