package graphio

import (
	"encoding/json"
	"fmt"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// writeJSON writes the conductor's native format: {"nodes": [...], "edges": [...]}.
func writeJSON(out *output, graph Graph) error {
	return out.printNodesAndEdges("{", graph, func(entity conductor.Entity) string { return jsonx.Encode(entity) })
}

func readJSON(in *input) error {
	return in.readLists(map[string]func(jsonRecord) error{"nodes": in.addJSONNode, "edges": in.addJSONEdge})
}

func (in *input) addJSONNode(r jsonRecord) error {
	node := conductor.ImportRecord{ID: r.take("id"), EntityType: r.take("entity_type")}
	return in.addJSONRecord(r, node, in.addNode)
}

func (in *input) addJSONEdge(r jsonRecord) error {
	edge := conductor.ImportRecord{
		ID: r.take("id"), EdgeType: r.take("edge_type"), SourceID: r.take("source_id"), TargetID: r.take("target_id"),
	}
	return in.addJSONRecord(r, edge, in.addEdge)
}

// addJSONRecord fills in the record's properties and passes it to add. It skips a record that has an unknown
// member, whose value would otherwise be lost silently.
func (in *input) addJSONRecord(
	r jsonRecord, record conductor.ImportRecord, add func(int, conductor.ImportRecord) error,
) error {
	if properties := r.Get("properties"); properties != "" && properties != "null" {
		record.Properties = json.RawMessage(properties)
	}
	for name := range r.All() {
		if !slices.Contains([]string{"properties", "version", "created_at", "updated_at"}, name) {
			reason := fmt.Sprintf(`%.40q is not one of its fields: a property belongs in "properties"`, name)
			return in.skip(r.line, record.ID, reason)
		}
	}
	return add(r.line, record)
}
