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

// lacking names the first of some members that is neither text nor a number. The server allows "".
func (r jsonRecord) lacking(names ...string) string {
	for _, name := range names {
		if value := r.Get(name); !jsonx.IsString(value) && !jsonx.IsNumber(value) {
			return name
		}
	}
	return ""
}

func (in *input) addMemoryRelation(r jsonRecord) error {
	if name := r.lacking("from", "to", "relationType"); name != "" {
		return in.skip(r.line, "", `it has no "`+name+`"`)
	}
	relationType := r.text("relationType")
	edge := conductor.ImportRecord{
		EdgeType: memory.EdgeType(relationType), SourceID: memory.NodeID(r.take("from")), TargetID: memory.NodeID(r.take("to")), Merge: true,
	}
	if edge.EdgeType == relationType {
		r.Set("relationType", "")
	}
	edge.Properties = rawOf(r.Object)
	return in.addEdge(r.line, edge)
}

func (in *input) addMemoryEntity(r jsonRecord) error {
	if r.lacking("name") != "" {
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
		ID: memory.NodeID(name), EntityType: typeName(entityType), Properties: []byte(withExtras(properties, r.Object)),
		Foreign: true, Merge: true,
	})
}

// writeMemory names every entity by its id, which is what relations refer to.
func writeMemory(out *output, graph Graph) error {
	// names has the few that could not be ids.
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
			if written := jsonx.Unquote(properties.Get("relationType")); memory.EdgeType(written) == relationType {
				relationType = written
			}
			record = objectOf("type", "relation", "from", nameOf(entity.SourceID), "to", nameOf(entity.TargetID), "relationType", relationType)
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
	if written := properties.Get("entityType"); jsonx.IsString(written) {
		record.Set("entityType", written)
	}
	record.Set("observations", "[]")
	if observations := properties.Get("observations"); jsonx.IsArray(observations) {
		record.Set("observations", observations)
	}
	return record
}
