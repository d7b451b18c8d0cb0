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

// partKind describes one kind of workflow part that the editor has a form for. In its functions, an empty id means
// a part that is being added.
type partKind struct {
	// fields returns the fields of the part's form.
	fields func(graph *flow.Graph, id string) []field
	// find returns the part as JSON, or "null" if the graph does not have it.
	find func(graph *flow.Graph, id string) string
	// checkbox returns an extra field for a setting that is stored outside the part, such as being the entry step.
	// It returns nil if there is none.
	checkbox func(graph *flow.Graph, id string) *field
	// put writes the part, given as JSON, and the state of its checkbox into the graph.
	put func(graph *flow.Graph, id, object string, isChecked bool) error
}

var partKinds = map[string]partKind{
	"step":       {stepFields, findStep, entryCheckbox, putStep},
	"transition": {transitionFields, findTransition, fallbackCheckbox, putTransition},
	"trigger":    {triggerFields, findTrigger, noCheckbox, putTrigger},
	"parameters": {parameterFields, findParameters, noCheckbox, putParameters},
}

func noCheckbox(*flow.Graph, string) *field { return nil }

func entryCheckbox(graph *flow.Graph, id string) *field {
	if graph.EntryStepID == id {
		return nil
	}
	return &field{Name: "role", Label: "Runs start at this step", Control: checkControl}
}

func fallbackCheckbox(graph *flow.Graph, id string) *field {
	box := &field{
		Name: "role", Label: "This is the step's fallback", Control: checkControl,
		Help: "Taken on failure, time-out, or when no other guard is met. Its own guard is not read.",
	}
	if t := graph.Transition(id); t != nil && isFallback(graph.Step(t.Source), *t) {
		box.Value = "on"
	}
	return box
}

func findStep(graph *flow.Graph, id string) string { return jsonx.Encode(graph.Step(id)) }

func findTransition(graph *flow.Graph, id string) string { return jsonx.Encode(graph.Transition(id)) }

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
		return conductor.Refuse(conductor.ValidationError, "Mend it and save again.", "%s", faults[0].Error())
	}
	return nil
}

// putPart replaces the part that has the given id, or appends it if there is none. A part without a name gets the
// first free one of defaultName, defaultName-2, defaultName-3 and so on.
func putPart[T any](parts *[]T, id string, part *T, idOf func(*T) *string, defaultName string) error {
	indexOf := func(wanted string) int {
		return slices.IndexFunc(*parts, func(p T) bool { return *idOf(&p) == wanted })
	}
	isTaken := func(name string) bool { return name != id && indexOf(name) >= 0 }
	name := cmp.Or(*idOf(part), defaultName)
	for n := 2; *idOf(part) == "" && isTaken(name); n++ {
		name = fmt.Sprint(defaultName, "-", n)
	}
	if name == "" {
		return conductor.Refuse(conductor.ValidationError, "", "give it a name")
	}
	if isTaken(name) {
		return conductor.Refuse(conductor.ValidationError, "", "the name %.130q is taken", name)
	}
	*idOf(part) = name
	if at := indexOf(id); at >= 0 {
		(*parts)[at] = *part
	} else {
		*parts = append(*parts, *part)
	}
	return nil
}

// rename changes the references that equal from. An empty from, which is the id of a new part, matches none.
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
	rename(id, step.ID, &graph.EntryStepID)
	if isEntry {
		graph.EntryStepID = step.ID
	}
	return nil
}

func putTransition(graph *flow.Graph, id, object string, isFallback bool) error {
	var t flow.Transition
	if err := decode(object, &t); err != nil {
		return err
	}
	idOf := func(t *flow.Transition) *string { return &t.ID }
	if err := putPart(&graph.Transitions, id, &t, idOf, t.Source+"-"+t.Target); err != nil {
		return err
	}
	for i := range graph.Steps {
		step := &graph.Steps[i]
		rename(id, "", &step.FallbackTransitionID)
		if isFallback && step.ID == t.Source {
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

// patchesFor returns the patches that write a posted form into a graph. They remove every part and add it again,
// because an update patch can neither rename a part nor store a null in it.
func (k partKind) patchesFor(graph *flow.Graph, id string, form url.Values) ([]flow.Patch, error) {
	existing := k.find(graph, id)
	if existing == "null" {
		existing = ""
	}
	object, err := objectOf(k.fields(graph, id), form, existing)
	if err != nil {
		return nil, err
	}
	changed, err := graph.Apply(nil) // with no patches, this makes a copy
	if err != nil {
		return nil, err
	}
	if err := k.put(changed, id, object, form.Has("role")); err != nil {
		return nil, err
	}
	return slices.Concat(removalPatches(graph), creationPatches(changed)), nil
}

// removalPatches returns the patches that remove all of a graph's steps, transitions and triggers.
func removalPatches(graph *flow.Graph) (patches []flow.Patch) {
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

// creationPatches returns the patches that build a graph from an empty one.
func creationPatches(graph *flow.Graph) []flow.Patch {
	parameters := "{}"
	if len(graph.Parameters) > 0 {
		parameters = jsonx.Encode(graph.Parameters)
	}
	patches := slices.Concat(
		patchEach("add_step", graph.Steps),
		patchEach("add_transition", graph.Transitions),
		patchEach("set_trigger", graph.Triggers),
	)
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
