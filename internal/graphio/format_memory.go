package graphio

import (
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/memory"
	"graphconductor/internal/present/termtext"
)

// readMemory reads the JSON Lines of @modelcontextprotocol/server-memory.
func readMemory(in *input) error {
	return in.readStream("name", func(r jsonRecord) error {
		switch kind := strings.ToLower(strings.TrimSpace(r.take("type"))); {
		case kind == "entity" || kind == "" && r.Get("entityType") != "":
			return in.addMemoryEntity(r)
		case kind == "relation" || kind == "" && r.Get("relationType") != "":
			return in.addMemoryRelation(r)
		}
		return in.skip(r.line, "", `its "type" is neither "entity" nor "relation"`)
	})
}

// firstMissing returns the first of the named members that is neither a string nor a number, or "". An empty
// string counts as present, because the memory server allows it.
func (r jsonRecord) firstMissing(names ...string) string {
	for _, name := range names {
		if value := r.Get(name); !jsonx.IsString(value) && !jsonx.IsNumber(value) {
			return name
		}
	}
	return ""
}

func (in *input) addMemoryRelation(r jsonRecord) error {
	if name := r.firstMissing("from", "to", "relationType"); name != "" {
		return in.skip(r.line, "", `it has no "`+name+`"`)
	}
	relationType := r.text("relationType")
	edge := conductor.ImportRecord{
		EdgeType: memory.EdgeType(relationType),
		SourceID: memory.NodeID(r.take("from")),
		TargetID: memory.NodeID(r.take("to")),
		Merge:    true,
	}
	if edge.EdgeType == relationType {
		r.Set("relationType", "")
	}
	edge.Properties = rawOf(r.Object)
	return in.addEdge(r.line, edge)
}

func (in *input) addMemoryEntity(r jsonRecord) error {
	if r.firstMissing("name") != "" {
		return in.skip(r.line, "", "it has no name")
	}
	name, entityType := r.take("name"), r.take("entityType")
	observations := r.Get("observations")
	if observations == "null" {
		observations = ""
	}
	if !jsonx.IsArray(observations) {
		observations = "[" + observations + "]"
	}
	r.Set("observations", observations)
	properties := objectOf("name", name, "entityType", entityType)
	properties.Set("observations", observations)
	return in.addNode(r.line, conductor.ImportRecord{
		ID: memory.NodeID(name), EntityType: entityTypeOrDefault(entityType),
		Properties: []byte(withExtras(properties, r.Object)), Foreign: true, Merge: true,
	})
}

// writeMemory writes the memory server's JSON Lines. An entity's name is its id, since relations refer to
// entities by name.
func writeMemory(out *output, graph Graph) error {
	// names holds the few names that are not valid ids, by the hashed id that replaces them.
	names := map[string]string{}
	nameOf := func(id string) string {
		if name, ok := names[id]; ok {
			return name
		}
		return id
	}
	return graph(func(entity conductor.Entity) error {
		var record *jsonx.Object
		properties := propertiesOf(entity)
		if isEdge(entity) {
			relationType := entity.EdgeType
			original := jsonx.Unquote(properties.Get("relationType"))
			if memory.EdgeType(original) == relationType {
				relationType = original
			}
			record = objectOf("type", "relation", "from", nameOf(entity.SourceID), "to", nameOf(entity.TargetID),
				"relationType", relationType)
		} else {
			if name := jsonx.Unquote(properties.Get("name")); name != entity.ID && memory.NodeID(name) == entity.ID {
				names[entity.ID] = name
			}
			record = memoryEntity(nameOf(entity.ID), entity.EntityType, properties)
		}
		return out.print(termtext.SafeJSON(withExtras(record, properties)), "\n")
	})
}

func memoryEntity(name, entityType string, properties *jsonx.Object) *jsonx.Object {
	record := objectOf("type", "entity", "name", name, "entityType", entityType)
	if original := properties.Get("entityType"); jsonx.IsString(original) {
		record.Set("entityType", original)
	}
	record.Set("observations", "[]")
	if observations := properties.Get("observations"); jsonx.IsArray(observations) {
		record.Set("observations", observations)
	}
	return record
}
