package flow

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
)

// Patch is one edit of a draft graph.
type Patch struct {
	// Op is "add_step", "update_step", "remove_step", "add_transition", "update_transition", "remove_transition",
	// "set_trigger", "remove_trigger", "set_entry" or "set_parameters".
	Op string `json:"op" jsonschema:"enum=add_step,enum=update_step,enum=remove_step,enum=add_transition,enum=update_transition,enum=remove_transition,enum=set_trigger,enum=remove_trigger,enum=set_entry,enum=set_parameters"`
	// ID names the step, transition or trigger to edit; for set_entry, the new entry step. It may be left out if
	// Value has an id.
	ID string `json:"id,omitempty" jsonschema_description:"The step, transition or trigger meant; for set_entry, the step."`
	// Value is the whole step, transition, trigger or parameters, as JSON. For an update it holds only the keys to
	// change, and null removes a key (RFC 7386).
	Value jsonx.Value `json:"value,omitempty" jsonschema_description:"The whole step, transition, trigger or parameters; for an update, only the keys to change (null removes one)."`
}

const (
	maxPatches = 3000
	// maxRewrittenBytes limits the work of many small updates to one huge step, since each encodes the whole step
	// again.
	maxRewrittenBytes = 16 << 20
)

var patchOps = []string{
	"add_step", "update_step", "remove_step", "add_transition", "update_transition", "remove_transition",
	"set_trigger", "remove_trigger", "set_entry", "set_parameters",
}

// Apply returns a copy of the graph with all the patches applied, or an error if any of them fails. It refuses only
// patches that are malformed, name something missing, or give a graph that cannot be stored. The result may be
// unfinished; Validate reports what it lacks. A nil graph counts as an empty draft.
func (g *Graph) Apply(patches []Patch) (*Graph, error) {
	if err := checkCount("patches", len(patches), maxPatches); err != nil {
		return nil, err
	}
	draft, err := g.clone()
	if err != nil {
		return nil, fmt.Errorf("the draft cannot be copied: %w", err)
	}
	rewritten := 0
	for i, patch := range patches {
		rewritten += draft.bytesRewrittenBy(patch)
		if rewritten > maxRewrittenBytes {
			return nil, fmt.Errorf("patches[%d]: the updates rewrite more than 16 MiB; "+
				"join those of one step or transition", i)
		}
		err := draft.apply(patch)
		if err == nil {
			err = draft.checkCounts()
		}
		if err != nil {
			return nil, fmt.Errorf("patches[%d] (%s): %w", i, document.Truncate(patch.Op, maxIDBytes), err)
		}
	}
	for i := range draft.Steps {
		draft.Steps[i].dropNulls()
	}
	if err := draft.checkStorable(); err != nil {
		return nil, fmt.Errorf("after the patches, %w", err)
	}
	return draft, nil
}

func (g *Graph) clone() (*Graph, error) {
	text, err := jsonx.Marshal(g)
	if err != nil {
		return nil, err
	}
	clone := new(Graph)
	if err := json.Unmarshal(text, clone); err != nil {
		return nil, err
	}
	return clone, nil
}

func (g *Graph) bytesRewrittenBy(p Patch) int {
	switch p.Op {
	case "update_step":
		return len(jsonx.Encode(g.Step(p.target())))
	case "update_transition":
		return len(jsonx.Encode(g.Transition(p.target())))
	}
	return 0
}

func (g *Graph) apply(p Patch) error {
	switch p.Op {
	case "add_step":
		return g.addStep(p)
	case "update_step":
		return updateNode(g.Steps, "step", p)
	case "remove_step":
		return g.removeStep(p)
	case "add_transition":
		return g.addTransition(p)
	case "update_transition":
		return updateNode(g.Transitions, "transition", p)
	case "remove_transition":
		return g.removeTransition(p)
	case "set_trigger":
		return g.setTrigger(p)
	case "remove_trigger":
		return g.removeTrigger(p)
	case "set_entry":
		return g.setEntry(p)
	case "set_parameters":
		return g.setParameters(p)
	}
	return checkChoice("op", p.Op, patchOps...)
}

// target returns the id that a patch refers to: its ID, or else the id inside its value.
func (p Patch) target() string {
	if p.ID != "" {
		return p.ID
	}
	raw, _ := p.object()
	return jsonx.Unquote(objectOf(raw).Get("id"))
}

func (p Patch) object() (string, error) {
	if document.NonNull(p.Value) == "" {
		return "", errors.New("value is missing; give an object")
	}
	raw, err := document.Read(p.Value)
	if err != nil {
		return "", fmt.Errorf("value: %w", err)
	}
	return raw, nil
}

// decodeNode reads a patch's value, merged into the JSON of an existing node if there is one.
func decodeNode[T node](p Patch, existing string) (T, error) {
	var decoded T
	raw, err := p.object()
	if err != nil {
		return decoded, err
	}
	if inner := objectOf(raw).Get("id"); p.ID != "" && inner != "" && jsonx.Unquote(inner) != p.ID {
		return decoded, fmt.Errorf("value.id differs from id %s; to rename, remove it and add it again",
			document.Quote(p.ID))
	}
	if existing != "" {
		raw = mergePatch(existing, raw)
		if len(raw) > document.MaxBytes {
			return decoded, document.ErrTooLarge
		}
	}
	if errs := document.Decode(raw, "value", &decoded); errs != nil {
		return decoded, errs[0]
	}
	return decoded, nil
}

// mergePatch implements RFC 7386: objects merge, null removes, and anything else replaces.
func mergePatch(target, patch string) string {
	if !jsonx.IsObject(patch) {
		return document.NonNull(jsonx.Value(patch))
	}
	merged := objectOf(target)
	for name, value := range jsonx.Members(patch) {
		merged.Set(name, mergePatch(merged.Get(name), value))
	}
	return merged.String()
}

func lookUp[T node](nodes []T, noun, id string) (*T, error) {
	if id == "" {
		return nil, fmt.Errorf("id is missing; name the %s", noun)
	}
	if found := find(nodes, id); found != nil {
		return found, nil
	}
	return nil, fmt.Errorf("there is no %s %s; %s", noun, document.Quote(id), document.Nearest(id, ids(nodes)))
}

func addNode[T node](nodes *[]T, noun string, added T) error {
	if find(*nodes, added.id()) != nil {
		return fmt.Errorf("the %s %s exists; use update_%[1]s, or another id", noun, document.Quote(added.id()))
	}
	*nodes = append(*nodes, added)
	return checkName("id", added.id(), maxIDBytes)
}

func updateNode[T node](nodes []T, noun string, p Patch) error {
	existing, err := lookUp(nodes, noun, p.target())
	if err != nil {
		return err
	}
	*existing, err = decodeNode[T](p, jsonx.Encode(existing))
	return err
}

func (g *Graph) addStep(p Patch) error {
	step, err := decodeNode[Step](p, "")
	if err != nil {
		return err
	}
	step.ID = cmp.Or(step.ID, p.ID)
	g.EntryStepID = cmp.Or(g.EntryStepID, step.ID)
	return addNode(&g.Steps, "step", step)
}

func (g *Graph) removeStep(p Patch) error {
	id := p.target()
	if _, err := lookUp(g.Steps, "step", id); err != nil {
		return err
	}
	g.Steps = slices.DeleteFunc(g.Steps, func(s Step) bool { return s.ID == id })
	g.dropTransitions(func(t Transition) bool { return t.Source == id || t.Target == id })
	if g.EntryStepID == id {
		g.EntryStepID = ""
	}
	return nil
}

// dropTransitions removes the matching transitions, and clears the fallbacks that name them.
func (g *Graph) dropTransitions(matches func(Transition) bool) {
	dropped := map[string]bool{}
	g.Transitions = slices.DeleteFunc(g.Transitions, func(t Transition) bool {
		if matches(t) {
			dropped[t.ID] = true
		}
		return matches(t)
	})
	for i := range g.Steps {
		if dropped[g.Steps[i].FallbackTransitionID] {
			g.Steps[i].FallbackTransitionID = ""
		}
	}
}

func (g *Graph) addTransition(p Patch) error {
	t, err := decodeNode[Transition](p, "")
	if err != nil {
		return err
	}
	t.ID = cmp.Or(t.ID, p.ID, t.Source+"-"+t.Target)
	return addNode(&g.Transitions, "transition", t)
}

func (g *Graph) removeTransition(p Patch) error {
	id := p.target()
	if _, err := lookUp(g.Transitions, "transition", id); err != nil {
		return err
	}
	g.dropTransitions(func(t Transition) bool { return t.ID == id })
	return nil
}

func (g *Graph) setTrigger(p Patch) error {
	t, err := decodeNode[Trigger](p, "")
	if err != nil {
		return err
	}
	t.ID = cmp.Or(t.ID, p.ID, t.Kind)
	if existing := find(g.Triggers, t.ID); existing != nil {
		*existing = t
		return nil
	}
	return addNode(&g.Triggers, "trigger", t)
}

func (g *Graph) removeTrigger(p Patch) error {
	id := p.target()
	if _, err := lookUp(g.Triggers, "trigger", id); err != nil {
		return err
	}
	g.Triggers = slices.DeleteFunc(g.Triggers, func(t Trigger) bool { return t.ID == id })
	return nil
}

func (g *Graph) setEntry(p Patch) error {
	step, err := lookUp(g.Steps, "step", p.target())
	if err != nil {
		return err
	}
	g.EntryStepID = step.ID
	return nil
}

func (g *Graph) setParameters(p Patch) error {
	raw, err := p.object()
	if err != nil {
		return err
	}
	g.Parameters = nil
	if errs := document.Decode(raw, "value", &g.Parameters); errs != nil {
		return errs[0]
	}
	return parameters.CheckUses(g.Parameters)
}
