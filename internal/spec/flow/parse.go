package flow

import (
	"regexp"
	"strconv"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Parse reads a graph from JSON or YAML. It reports faults of shape only, and then gives no graph.
func Parse(text []byte) (*Graph, Validation) {
	var found problems
	g := new(Graph)
	if raw, err := document.Read(text); err != nil {
		found.add("shape", err.Error())
	} else {
		found = decodeGraph(raw, g)
	}
	if found == nil {
		found = g.shapeFaults()
	}
	if found != nil {
		return nil, verdict(found, nil)
	}
	return g, verdict(nil, nil)
}

var pathInNode = regexp.MustCompile(`^(step|transition|trigger)s\[(\d+)\]\.(.+)`)

func decodeGraph(raw string, g *Graph) (found problems) {
	written := newTree(jsonx.Value(raw))
	if written.at("graph.steps").raw != "" {
		found.add("shape", "this is a template with the workflow under its key graph; fill its slots, and give only that part")
		return found
	}
	for _, fault := range document.Decode(raw, "", g) {
		parts := pathInNode.FindStringSubmatch(fault.Path)
		if parts == nil {
			found.add("shape", fault.Error())
			continue
		}
		index, _ := strconv.Atoi(parts[2])
		id := jsonx.Unquote(written.at(parts[1] + "s." + parts[2] + ".id").raw)
		found.about(subject{parts[1], id, index}, "shape", "%s %s", parts[3], fault.Problem)
	}
	for i := range g.Steps {
		g.Steps[i].dropNulls()
	}
	return found
}

// dropNulls lets the engine test these fields by their length.
func (s *Step) dropNulls() {
	values := []*jsonx.Value{&s.Input, &s.ResultSchema}
	if s.Human != nil {
		values = append(values, &s.Human.ResponseSchema)
	}
	for _, value := range values {
		if document.IsSet(*value) == "" {
			*value = nil
		}
	}
}
