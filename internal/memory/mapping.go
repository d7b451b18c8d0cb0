// Package memory implements the knowledge graph of @modelcontextprotocol/server-memory on a workspace, for
// the memory tools. Its entities, with their observations, are stored as nodes, and its relations as edges.
// Replies and error messages match that server's, because its clients rely on them.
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
	maxIDBytes       = 512
	hashedNamePrefix = "memory:"
	defaultType      = "Entity"
	foreignPrefix    = "foreign-"
)

// NodeID returns the node id for an entity's name. That is the name itself, or a hash of it if it is not a valid id.
func NodeID(name string) string {
	if name == "" || len(name) > maxIDBytes || strings.ContainsRune(name, 0) {
		return hashedName(name)
	}
	return name
}

// EdgeType returns the edge type for a relation type. That is the relation type itself, or a hash of it if it
// is not a valid edge type. The edge must then keep the original in its property relationType.
func EdgeType(relationType string) string {
	if strings.TrimSpace(relationType) == "" {
		return hashedName(relationType)
	}
	return NodeID(relationType)
}

// hashedName returns the replacement for text that cannot be an id or an edge type. The result is stored, so
// this must never change.
func hashedName(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hashedNamePrefix + hex.EncodeToString(sum[:16])
}

// originalText returns the text that an id or edge type was made from. If stored is a hashed name, that text
// is in the given property.
func originalText(stored string, properties json.RawMessage, property string) string {
	if strings.HasPrefix(stored, hashedNamePrefix) {
		if text := jsonx.Unquote(jsonx.ParseObject(string(properties)).Get(property)); hashedName(text) == stored {
			return text
		}
	}
	return stored
}

func nameOf(node conductor.Entity) string { return originalText(node.ID, node.Properties, "name") }

func relationTypeOf(edge conductor.Entity) string {
	return originalText(edge.EdgeType, edge.Properties, "relationType")
}

func entityOf(node conductor.Entity) Entity {
	properties := jsonx.ParseObject(string(node.Properties))
	entity := Entity{Name: nameOf(node), EntityType: node.EntityType, Observations: []string{}}
	if text := properties.Get("entityType"); jsonx.IsString(text) {
		entity.EntityType = jsonx.Unquote(text)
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

// nodeType chooses the node type for an entity: its own entityType, that name with foreignPrefix, or
// defaultType, whichever first accepts its properties. A type with a natural key is never chosen, because it
// could merge two entities with different names into one node.
func nodeType(types *schemas.Registry, entityType string, properties json.RawMessage) string {
	candidates := []string{defaultType}
	if isTypeName(entityType) {
		candidates = []string{entityType, foreignPrefix + entityType, defaultType}
	}
	for _, name := range candidates {
		known, exists := types.Lookup(name)
		if exists && known.Key() == "" && known.Check(properties) == nil || !exists && isTypeName(name) {
			return name
		}
	}
	return foreignPrefix + defaultType
}

func isTypeName(name string) bool {
	_, err := schemas.Compile(schemas.Definition{Name: name})
	return err == nil
}
