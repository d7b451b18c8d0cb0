package console

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/flow"
)

// partKind is one of the things that the editor has a form for. An empty id stands for a new one.
type partKind struct {
	fields func(graph *flow.Graph, id string) []field
	// find gives the part as JSON, or "null".
	find func(graph *flow.Graph, id string) string
	// role is a box to tick for what the graph, not the part, says of it. It may be nil.
	role func(graph *flow.Graph, id string) *field
	// put writes the part into the graph.
	put func(graph *flow.Graph, id, object string, hasRole bool) error
}

var partKinds = map[string]partKind{
	"step":       {stepFields, func(g *flow.Graph, id string) string { return jsonx.Encode(g.Step(id)) }, entryBox, putStep},
	"transition": {transitionFields, func(g *flow.Graph, id string) string { return jsonx.Encode(g.Transition(id)) }, fallbackBox, putTransition},
	"trigger":    {triggerFields, findTrigger, noBox, putTrigger},
	"parameters": {parameterFields, findParameters, noBox, putParameters},
}

func noBox(*flow.Graph, string) *field { return nil }

func entryBox(graph *flow.Graph, id string) *field {
	if graph.EntryStepID == id {
		return nil
	}
	return &field{Name: "role", Label: "Runs start at this step", Control: checkControl}
}

func fallbackBox(graph *flow.Graph, id string) *field {
	box := &field{Name: "role", Label: "This is the step's fallback", Control: checkControl, Help: "Taken on failure, time-out, or when no other guard is met. Its own guard is not read."}
	if t := graph.Transition(id); t != nil && isFallback(graph.Step(t.Source), *t) {
		box.Value = "on"
	}
	return box
}

func findTrigger(graph *flow.Graph, id string) string {
	if at := slices.IndexFunc(graph.Triggers, func(t flow.Trigger) bool { return t.ID == id }); at >= 0 {
		return jsonx.Encode(graph.Triggers[at])
	}
	return "null"
}

func findParameters(graph *flow.Graph, _ string) string {
	return jsonx.Encode(flow.Graph{Parameters: graph.Parameters})
}

func decode(object string, into any) error {
	if faults := document.Decode(object, "", into); faults != nil {
		return refuse(conductor.ValidationError, faults[0].Error(), "Mend it and save again.")
	}
	return nil
}

// putPart replaces the part that has an id, or adds one. A part without a name gets the first free one like usual.
func putPart[T any](parts *[]T, id string, part *T, idOf func(*T) *string, usual string) error {
	indexOf := func(wanted string) int {
		return slices.IndexFunc(*parts, func(p T) bool { return *idOf(&p) == wanted })
	}
	isTaken := func(name string) bool { return name != id && indexOf(name) >= 0 }
	name := cmp.Or(*idOf(part), usual)
	for n := 2; *idOf(part) == "" && isTaken(name); n++ {
		name = fmt.Sprint(usual, "-", n)
	}
	if *idOf(part) = name; name == "" {
		return refuse(conductor.ValidationError, "give it a name", "")
	} else if isTaken(name) {
		return refuse(conductor.ValidationError, fmt.Sprintf("the name %.130q is taken", name), "")
	}
	if at := indexOf(id); at >= 0 {
		(*parts)[at] = *part
	} else {
		*parts = append(*parts, *part)
	}
	return nil
}

func rename(from, to string, references ...*string) {
	for _, reference := range references {
		if from != "" && *reference == from {
			*reference = to
		}
	}
}

func putStep(graph *flow.Graph, id, object string, isEntry bool) error {
	var step flow.Step
	if err := decode(object, &step); err != nil {
		return err
	}
	if err := putPart(&graph.Steps, id, &step, func(s *flow.Step) *string { return &s.ID }, ""); err != nil {
		return err
	}
	for i := range graph.Transitions {
		rename(id, step.ID, &graph.Transitions[i].Source, &graph.Transitions[i].Target)
	}
	if rename(id, step.ID, &graph.EntryStepID); isEntry {
		graph.EntryStepID = step.ID
	}
	return nil
}

func putTransition(graph *flow.Graph, id, object string, isFallback bool) error {
	var t flow.Transition
	if err := decode(object, &t); err != nil {
		return err
	}
	if err := putPart(&graph.Transitions, id, &t, func(t *flow.Transition) *string { return &t.ID }, t.Source+"-"+t.Target); err != nil {
		return err
	}
	for i := range graph.Steps {
		step := &graph.Steps[i]
		if rename(id, "", &step.FallbackTransitionID); isFallback && step.ID == t.Source {
			step.FallbackTransitionID = t.ID
		}
	}
	return nil
}

func putTrigger(graph *flow.Graph, id, object string, _ bool) error {
	var t flow.Trigger
	if err := decode(object, &t); err != nil {
		return err
	}
	return putPart(&graph.Triggers, id, &t, func(t *flow.Trigger) *string { return &t.ID }, t.Kind)
}

func putParameters(graph *flow.Graph, _, object string, _ bool) error {
	var given flow.Graph
	err := decode(object, &given)
	graph.Parameters = given.Parameters
	return err
}

// patchesFor gives the patches that write a form into a graph.
func (k partKind) patchesFor(graph *flow.Graph, id string, form url.Values) ([]flow.Patch, error) {
	existing := k.find(graph, id)
	if existing == "null" {
		existing = ""
	}
	object, err := objectOf(k.fields(graph, id), form, existing)
	if err != nil {
		return nil, err
	}
	changed, err := graph.Apply(nil)
	if err == nil {
		err = k.put(changed, id, object, form.Has("role"))
	}
	if err != nil {
		return nil, err
	}
	return slices.Concat(clearing(graph), building(changed)), nil
}

// clearing and building replace a graph whole, since an update can neither rename a part nor store a null in it.
func clearing(graph *flow.Graph) (patches []flow.Patch) {
	for _, t := range graph.Transitions {
		if graph.Step(t.Source) == nil && graph.Step(t.Target) == nil { // the others go with their steps
			patches = append(patches, flow.Patch{Op: "remove_transition", ID: t.ID})
		}
	}
	for _, step := range graph.Steps {
		patches = append(patches, flow.Patch{Op: "remove_step", ID: step.ID})
	}
	for _, t := range graph.Triggers {
		patches = append(patches, flow.Patch{Op: "remove_trigger", ID: t.ID})
	}
	return patches
}

func building(graph *flow.Graph) []flow.Patch {
	parameters := "{}"
	if len(graph.Parameters) > 0 {
		parameters = jsonx.Encode(graph.Parameters)
	}
	patches := slices.Concat(patchEach("add_step", graph.Steps), patchEach("add_transition", graph.Transitions), patchEach("set_trigger", graph.Triggers))
	if graph.EntryStepID != "" {
		patches = append(patches, flow.Patch{Op: "set_entry", ID: graph.EntryStepID})
	}
	return append(patches, flow.Patch{Op: "set_parameters", Value: jsonx.Value(parameters)})
}

func patchEach[T any](op string, parts []T) (patches []flow.Patch) {
	for _, part := range parts {
		patches = append(patches, flow.Patch{Op: op, Value: jsonx.Value(jsonx.Encode(part))})
	}
	return patches
}
