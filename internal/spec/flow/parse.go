package flow

import (
	"regexp"
	"strconv"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Parse reads a graph from JSON or YAML. It checks only the shape: keys, types, operands and limits. If that fails,
// the graph is nil. Validate makes the other checks.
func Parse(text []byte) (*Graph, Validation) {
	raw, err := document.Read(text)
	if err != nil {
		var found problems
		found.add("shape", err.Error())
		return nil, newValidation(found, nil)
	}
	g := new(Graph)
	if found := decodeGraph(raw, g); found != nil {
		return nil, newValidation(found, nil)
	}
	if found := g.shapeProblems(); found != nil {
		return nil, newValidation(found, nil)
	}
	return g, newValidation(nil, nil)
}

var pathInNode = regexp.MustCompile(`^(step|transition|trigger)s\[(\d+)\]\.(.+)`)

// decodeGraph decodes raw into g. It attributes each error to the step, transition or trigger that contains it.
func decodeGraph(raw string, g *Graph) (found problems) {
	written := newTree(jsonx.Value(raw))
	if written.at("graph.steps").raw != "" {
		found.add("shape",
			"this is a template with the workflow under its key graph; fill its slots, and give only that part")
		return found
	}
	for _, fieldErr := range document.Decode(raw, "", g) {
		parts := pathInNode.FindStringSubmatch(fieldErr.Path)
		if parts == nil {
			found.add("shape", fieldErr.Error())
			continue
		}
		index, _ := strconv.Atoi(parts[2])
		id := jsonx.Unquote(written.at(parts[1] + "s." + parts[2] + ".id").raw)
		found.addFor(subject{parts[1], id, index}, "shape", "%s %s", parts[3], fieldErr.Problem)
	}
	for i := range g.Steps {
		g.Steps[i].dropNulls()
	}
	return found
}

// dropNulls replaces JSON null with nil in the step's raw fields, so that callers can test them by their length.
func (s *Step) dropNulls() {
	values := []*jsonx.Value{&s.Input, &s.ResultSchema}
	if s.Human != nil {
		values = append(values, &s.Human.ResponseSchema)
	}
	for _, value := range values {
		if document.NonNull(*value) == "" {
			*value = nil
		}
	}
}
