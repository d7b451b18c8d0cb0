package graphio

import (
	"encoding/json"
	"fmt"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

func writeJSON(out *output, graph Graph) error {
	return out.nodesAndEdges("{", graph, func(entity conductor.Entity) string { return jsonx.Encode(entity) })
}

func readJSON(in *input) error {
	reader := func(add func(int, conductor.ImportRecord) error, fill func(jsonRecord, *conductor.ImportRecord)) func(jsonRecord) error {
		return func(r jsonRecord) error {
			record := conductor.ImportRecord{ID: r.take("id")}
			fill(r, &record)
			if properties := r.Get("properties"); properties != "" && properties != "null" {
				record.Properties = json.RawMessage(properties)
			}
			for name := range r.All() {
				if !slices.Contains([]string{"properties", "version", "created_at", "updated_at"}, name) {
					return in.skip(r.line, record.ID, fmt.Sprintf(`%.40q is not one of its fields: a property belongs in "properties"`, name))
				}
			}
			return add(r.line, record)
		}
	}
	return in.readLists(map[string]func(jsonRecord) error{
		"nodes": reader(in.addNode, func(r jsonRecord, node *conductor.ImportRecord) { node.EntityType = r.take("entity_type") }),
		"edges": reader(in.addEdge, func(r jsonRecord, edge *conductor.ImportRecord) {
			edge.EdgeType, edge.SourceID, edge.TargetID = r.take("edge_type"), r.take("source_id"), r.take("target_id")
		}),
	})
}
