package neo4j

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// The conductor's own names in Neo4j.
const (
	entityLabel = "_Entity"
	cursorLabel = "_Cursor"

	idKey        = "_id"
	workspaceKey = "_workspace"
	versionKey   = "_version"
	// jsonKey lists the properties whose values are JSON text.
	jsonKey = "_json"
	// moreKey is a JSON object of the properties that have no place under their own names.
	moreKey = "_more"
	// unadoptedKey marks an edge that adoption has not reached or had to skip, which is no stray.
	unadoptedKey = "_unadopted"

	// OriginKey is a property in the graph itself. It keeps what JSON cannot say of an adopted
	// entity: {"labels": [label], "types": {property: kind}, "was": {property: earlier value}}.
	OriginKey = "_neo4j"
)

const (
	mostNameBytes = 1024
	// mostProperties and mostLabels bound one entity's cost: Neo4j registers each new name in a
	// transaction of its own.
	mostProperties = 1000
	mostLabels     = 100
)

var reservedKeys = []string{idKey, workspaceKey, versionKey, jsonKey, moreKey, unadoptedKey}

func isName(name string) bool {
	return strings.TrimSpace(name) != "" && len(name) <= mostNameBytes && !strings.ContainsRune(name, 0)
}

// labelFor adds an underscore to a type that is one of the conductor's labels, or would become one.
func labelFor(entityType string) string {
	if bare := strings.TrimRight(entityType, "_"); slices.Contains([]string{entityLabel, cursorLabel, sketchedLabel, withheldLabel}, bare) {
		return entityType + "_"
	}
	return entityType
}

// labelsOf returns a node's labels, sorted.
func labelsOf(node *model.Entity) []string {
	labels := []string{entityLabel, labelFor(node.Type)}
	if adopted := originOf(node).Get("labels"); adopted.IsArray() {
		labels = labels[:1]
		for _, label := range adopted.Array() {
			if text, ok := textOf(label.Raw); ok && isName(text) && len(labels) <= mostLabels {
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

// propertiesOf returns all that Neo4j holds on a node or an edge. Folded puts every property into
// moreKey, where no constraint or index can object to it.
func propertiesOf(workspace string, entity *model.Entity, folded bool) params {
	held := params{idKey: entity.ID, workspaceKey: workspace, versionKey: entity.Version}
	kinds := originOf(entity).Get("types").Map()
	var asJSON []any
	var more []string
	placed := 0
	for name, raw := range jsonx.Members(entity.Properties) {
		if folded || placed == mostProperties || !isName(name) || slices.Contains(reservedKeys, name) || entity.IsNode() && flowsint.JoinsSketch(name, raw) {
			more = append(more, jsonx.Quote(name)+":"+raw)
			continue
		}
		value, fits := valueOf(raw, kinds[name].Str)
		if !fits {
			value, asJSON = raw, append(asJSON, name)
		}
		held[name] = value
		placed++
	}
	if asJSON != nil {
		held[jsonKey] = asJSON
	}
	if more != nil {
		held[moreKey] = "{" + strings.Join(more, ",") + "}"
	}
	return held
}
