package neo4j

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// These are the labels and properties that the conductor adds in Neo4j.
const (
	entityLabel = "_Entity"
	cursorLabel = "_Cursor"

	idKey        = "_id"
	workspaceKey = "_workspace"
	versionKey   = "_version"
	// jsonKey lists the properties whose values are JSON text.
	jsonKey = "_json"
	// moreKey holds, as one JSON object, the properties that cannot be stored under their own names.
	moreKey = "_more"
	// unadoptedKey marks an edge that adoption has not reached yet or had to skip, so that a rebuild keeps it.
	unadoptedKey = "_unadopted"

	// OriginKey is a property of an adopted entity in the graph itself. Its value is an Origin:
	// {"labels": [label], "types": {property: special type}, "was": {property: original value}}.
	OriginKey = "_neo4j"
)

const (
	maxNameBytes = 1024
	// maxProperties and maxLabels limit the cost of one entity, because Neo4j registers each new name in a
	// transaction of its own.
	maxProperties = 1000
	maxLabels     = 100
)

var reservedKeys = []string{idKey, workspaceKey, versionKey, jsonKey, moreKey, unadoptedKey}

// isValidName reports whether name can be used as a label, an edge type or a property name in Neo4j.
func isValidName(name string) bool {
	return strings.TrimSpace(name) != "" && len(name) <= maxNameBytes && !strings.ContainsRune(name, 0)
}

// labelFor returns the Neo4j label for an entity type. A type that spells one of the conductor's own labels,
// with or without trailing underscores, gets one more underscore.
func labelFor(entityType string) string {
	reserved := []string{entityLabel, cursorLabel, sketchedLabel, withheldLabel}
	if slices.Contains(reserved, strings.TrimRight(entityType, "_")) {
		return entityType + "_"
	}
	return entityType
}

// labelsOf returns a node's Neo4j labels, sorted. An adopted node keeps the labels that it had.
func labelsOf(node *model.Entity) []string {
	labels := []string{entityLabel, labelFor(node.Type)}
	if adopted := originOf(node).Get("labels"); adopted.IsArray() {
		labels = labels[:1]
		for _, label := range adopted.Array() {
			if text, ok := parseString(label.Raw); ok && isValidName(text) && len(labels) <= maxLabels {
				labels = append(labels, labelFor(text))
			}
		}
	}
	slices.Sort(labels)
	return slices.Compact(labels)
}

func originOf(entity *model.Entity) gjson.Result {
	if !strings.Contains(entity.Properties, OriginKey) {
		return gjson.Result{}
	}
	return gjson.Get(entity.Properties, OriginKey)
}

// propertiesOf returns the Neo4j properties of a node or an edge. With allInMore, every property of the
// entity goes into moreKey, where no constraint or index can reject it.
func propertiesOf(workspace string, entity *model.Entity, allInMore bool) params {
	properties := params{idKey: entity.ID, workspaceKey: workspace, versionKey: entity.Version}
	specialTypes := originOf(entity).Get("types").Map()
	var asJSON []any
	var more []string
	placed := 0
	for name, raw := range jsonx.Members(entity.Properties) {
		reserved := slices.Contains(reservedKeys, name) || entity.IsNode() && flowsint.IsSketchIDProperty(name, raw)
		if allInMore || placed == maxProperties || !isValidName(name) || reserved {
			more = append(more, jsonx.Quote(name)+":"+raw)
			continue
		}
		value, fits := toProperty(raw, specialTypes[name].Str)
		if !fits {
			value, asJSON = raw, append(asJSON, name)
		}
		properties[name] = value
		placed++
	}
	if asJSON != nil {
		properties[jsonKey] = asJSON
	}
	if more != nil {
		properties[moreKey] = "{" + strings.Join(more, ",") + "}"
	}
	return properties
}
