// Package memory keeps the graph of @modelcontextprotocol/server-memory in a workspace: entities with
// observations are nodes, and relations are edges.
package memory

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// Entity is a node as the memory tools show it.
type Entity struct {
	Name         string   `json:"name" jsonschema_description:"Unique and exact: letter case and spaces count."`
	EntityType   string   `json:"entityType" jsonschema_description:"Free text, such as person or project."`
	Observations []string `json:"observations" jsonschema_description:"Facts about it, one to a string."`
}

// Relation is an edge as the memory tools show it.
type Relation struct {
	From         string `json:"from" jsonschema_description:"The subject's name."`
	To           string `json:"to" jsonschema_description:"The object's name."`
	RelationType string `json:"relationType" jsonschema_description:"A verb, such as works_at."`
}

const (
	longestID     = 512
	standInPrefix = "memory:"
	plainType     = "Entity"
	foreignPrefix = "foreign-"
)

// NodeID is the name itself, or a stand-in if no id can be that.
func NodeID(name string) string {
	if name == "" || len(name) > longestID || strings.ContainsRune(name, 0) {
		return standIn(name)
	}
	return name
}

// EdgeType is the relation type itself, or a stand-in if no edge type can be that. The edge then
// needs the property relationType.
func EdgeType(relationType string) string {
	if strings.TrimSpace(relationType) == "" {
		return standIn(relationType)
	}
	return NodeID(relationType)
}

// standIn is stored, so it must never change.
func standIn(text string) string {
	sum := sha256.Sum256([]byte(text))
	return standInPrefix + hex.EncodeToString(sum[:16])
}

// original returns the text that a stand-in stands for, which a property holds.
func original(stored string, properties json.RawMessage, property string) string {
	if strings.HasPrefix(stored, standInPrefix) {
		if text := jsonx.Unquote(jsonx.ParseObject(string(properties)).Get(property)); standIn(text) == stored {
			return text
		}
	}
	return stored
}

func nameOf(node conductor.Entity) string { return original(node.ID, node.Properties, "name") }

func relationTypeOf(edge conductor.Entity) string {
	return original(edge.EdgeType, edge.Properties, "relationType")
}

func entityOf(node conductor.Entity) Entity {
	properties := jsonx.ParseObject(string(node.Properties))
	entity := Entity{Name: nameOf(node), EntityType: node.EntityType, Observations: []string{}}
	if written := properties.Get("entityType"); jsonx.IsString(written) {
		entity.EntityType = jsonx.Unquote(written)
	}
	if list := properties.Get("observations"); jsonx.IsArray(list) {
		for observation := range jsonx.Elements(list) {
			if jsonx.IsString(observation) {
				entity.Observations = append(entity.Observations, jsonx.Unquote(observation))
			}
		}
	}
	return entity
}

// nodeType picks the first type that can take the entity. One with a key cannot, since it would
// make one node of two names.
func nodeType(types *schemas.Registry, entityType string, properties json.RawMessage) string {
	candidates := []string{plainType}
	if isTypeName(entityType) {
		candidates = []string{entityType, foreignPrefix + entityType, plainType}
	}
	for _, name := range candidates {
		known, exists := types.Lookup(name)
		if exists && known.Key() == "" && known.Check(properties) == nil || !exists && isTypeName(name) {
			return name
		}
	}
	return foreignPrefix + plainType
}

func isTypeName(name string) bool {
	_, err := schemas.Compile(schemas.Definition{Name: name})
	return err == nil
}
