package conductor_test

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

// There are few ids, so that agents often write the same entity. "c" serves as both a node's id and an edge's.
var (
	modelNodeIDs = []string{"a", "b", "c", "domain:x.com"}
	modelEdgeIDs = []string{"e", "", "c"}
	modelAgents  = []string{"ann", "bob", "cy"}
)

func modelPick[T any](c *modelCase, from ...T) T { return rapid.SampledFrom(from).Draw(c.t, "") }

// oneIn is true about once in n times, and shrinks to false.
func (c *modelCase) oneIn(n int) bool { return rapid.IntRange(0, n-1).Draw(c.t, "") == (n+1)/2 }

// drawID usually returns the id of a node or edge that exists.
func (c *modelCase) drawID(graph modelGraph, edge bool, except string) string {
	ids := slices.DeleteFunc(slices.Sorted(maps.Keys(graph)),
		func(id string) bool { return graph[id].isEdge() != edge || id == except })
	if len(ids) == 0 || c.oneIn(12) {
		return modelPick(c, append(modelNodeIDs, "e")...)
	}
	return modelPick(c, ids...)
}

func (c *modelCase) drawOperation(graph modelGraph) modelOperation {
	types, edges := []string{"create_node"}, 0
	for _, entity := range graph {
		if entity.isEdge() {
			edges++
		}
	}
	if len(graph) > 0 {
		types = append(types, "update_node", "delete_node", "update_node")
	}
	if len(graph)-edges > 1 {
		types = append(types, "create_edge", "create_edge")
	}
	if edges > 0 {
		types = append(types, "update_edge", "delete_edge")
	}
	op := modelOperation{commandType: modelPick(c, types...)}
	switch verb, kind, _ := strings.Cut(op.commandType, "_"); verb {
	case "create":
		c.drawCreation(&op, graph)
	case "update":
		op.writes, op.additive = c.drawWrites(), c.oneIn(2)
		fallthrough
	default:
		op.entity.ID = c.drawID(graph, kind == "edge", "")
	}
	return op
}

func (c *modelCase) drawCreation(op *modelOperation, graph modelGraph) {
	e := modelEntity{Type: "Individual", Properties: map[string]any{}}
	if op.commandType == "create_node" {
		e.ID = modelPick(c, c.nodeIDs...)
	}
	switch {
	case op.commandType == "create_edge":
		e.ID, e.Type, e.Source = modelPick(c, modelEdgeIDs...), "LINKS", c.drawID(graph, false, "")
		e.Target = c.drawID(graph, false, e.Source)
	case e.ID == "domain:x.com":
		e.ID, e.Type, e.Properties["domain"] = "", "Domain", "x.com"
	case c.oneIn(3):
		e.Type, e.Properties["domain"] = "Domain", modelPick(c, "x.com", "y.com")
	}
	if c.oneIn(2) {
		op.writes = []modelWrite{{verb: "properties", property: "p", value: c.drawNumber()}}
		e = e.with(op.writes[0])
	}
	op.entity, op.ifExists = e, modelPick(c, "merge", "error", "skip")
}

// drawNumber gives 0, so that some writes change nothing, or a number that only this write has.
func (c *modelCase) drawNumber() float64 {
	if c.oneIn(4) {
		return 0
	}
	c.lastNumber += 1000
	return c.lastNumber
}

// drawWrites returns one or two writes, in the order in which a payload's fields apply.
func (c *modelCase) drawWrites() []modelWrite {
	draw := func(property string) modelWrite {
		return modelPick(c,
			modelWrite{verb: "properties", property: property, value: c.drawNumber()},
			modelWrite{verb: "increment", property: property, value: modelPick(c, 1.0, -1, 0)},
			modelWrite{verb: "unset", property: property})
	}
	drawList := func(property string) modelWrite {
		return modelPick(c,
			modelWrite{verb: "add_to_set", property: property, value: modelPick(c, "x", "y")},
			modelWrite{verb: "remove_from_set", property: property, value: modelPick(c, "x", "y")},
			modelWrite{verb: "properties", property: property, value: []any{"y", "z"}})
	}
	switch modelPick(c, "p", "list", "p and q", "p and list", "q") {
	case "p":
		return []modelWrite{draw("p")}
	case "list":
		return []modelWrite{drawList("list")}
	case "p and q":
		return []modelWrite{draw("p"), draw("q")}
	case "p and list":
		return []modelWrite{draw("p"), drawList("list")}
	}
	return []modelWrite{modelPick(c, draw, drawList)("q")}
}

func (op modelOperation) payload() map[string]any {
	e, payload := op.entity, map[string]any{"id": op.entity.ID}
	switch {
	case op.commandType == "create_node":
		return map[string]any{"id": e.ID, "entity_type": e.Type, "properties": e.Properties, "if_exists": op.ifExists}
	case op.commandType == "create_edge":
		return map[string]any{
			"id":         e.ID,
			"edge_type":  e.Type,
			"source_id":  e.Source,
			"target_id":  e.Target,
			"properties": e.Properties,
			"if_exists":  op.ifExists,
		}
	case op.additive:
		payload["merge_strategy"] = "additive"
	}
	for _, w := range op.writes {
		if w.verb == "unset" {
			names, _ := payload["unset"].([]string)
			payload["unset"] = append(names, w.property)
			continue
		}
		if payload[w.verb] == nil {
			payload[w.verb] = map[string]any{}
		}
		if strings.HasSuffix(w.verb, "_set") {
			w.value = []any{w.value}
		}
		payload[w.verb].(map[string]any)[w.property] = w.value
	}
	return payload
}

func (c *modelCase) encode(operations []modelOperation) conductor.Command {
	var steps []map[string]any
	for _, op := range operations {
		steps = append(steps, map[string]any{"command_type": op.commandType, "payload": op.payload()})
	}
	commandType, payload := operations[0].commandType, operations[0].payload()
	if len(steps) > 1 {
		commandType, payload = "batch_mutation", map[string]any{"operations": steps}
	}
	return NewCommand(commandType, c.json(payload))
}

func (c *modelCase) json(value any) string {
	text, err := json.Marshal(value)
	require.NoError(c.t, err)
	return string(text)
}
