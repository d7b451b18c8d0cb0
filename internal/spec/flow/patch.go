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

// Patch is one edit of a draft.
type Patch struct {
	Op    string      `json:"op" jsonschema:"enum=add_step,enum=update_step,enum=remove_step,enum=add_transition,enum=update_transition,enum=remove_transition,enum=set_trigger,enum=remove_trigger,enum=set_entry,enum=set_parameters"`
	ID    string      `json:"id,omitempty" jsonschema_description:"The step, transition or trigger meant; for set_entry, the step."`
	Value jsonx.Value `json:"value,omitempty" jsonschema_description:"The whole step, transition, trigger or parameters; for an update, only the keys to change (null removes one)."`
}

const (
	maxPatches = 3000
	// maxRewritten bounds many small updates of one huge step, each of which writes it anew.
	maxRewritten = 16 << 20
)

var patchOps = []string{
	"add_step", "update_step", "remove_step", "add_transition", "update_transition", "remove_transition",
	"set_trigger", "remove_trigger", "set_entry", "set_parameters",
}

// Apply edits a copy, with all the patches or none. It refuses only what cannot be stored or found:
// a draft may be unfinished, and Validate says what it lacks. A nil graph is an empty draft.
func (g *Graph) Apply(patches []Patch) (*Graph, error) {
	if err := atMost("patches", len(patches), maxPatches); err != nil {
		return nil, err
	}
	draft := new(Graph)
	text, err := jsonx.Marshal(g)
	if err := cmp.Or(err, json.Unmarshal(text, draft)); err != nil {
		return nil, fmt.Errorf("the draft cannot be copied: %w", err)
	}
	rewritten := 0
	for i, patch := range patches {
		if rewritten += draft.rewrittenBy(patch); rewritten > maxRewritten {
			return nil, fmt.Errorf("patches[%d]: the updates rewrite more than 16 MiB; join those of one step or transition", i)
		}
		if err := cmp.Or(draft.apply(patch), draft.countFault()); err != nil {
			return nil, fmt.Errorf("patches[%d] (%s): %w", i, document.Truncate(patch.Op, longestID), err)
		}
	}
	for i := range draft.Steps {
		draft.Steps[i].dropNulls()
	}
	if err := draft.storageFault(); err != nil {
		return nil, fmt.Errorf("after the patches, %w", err)
	}
	return draft, nil
}

func (g *Graph) rewrittenBy(p Patch) int {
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
		_, err := lookUp(g.Transitions, "transition", p.target())
		g.dropTransitions(func(t Transition) bool { return t.ID == p.target() })
		return err
	case "set_trigger":
		return g.setTrigger(p)
	case "remove_trigger":
		_, err := lookUp(g.Triggers, "trigger", p.target())
		g.Triggers = slices.DeleteFunc(g.Triggers, func(t Trigger) bool { return t.ID == p.target() })
		return err
	case "set_entry":
		_, err := lookUp(g.Steps, "step", p.target())
		g.EntryStepID = p.target()
		return err
	case "set_parameters":
		return g.setParameters(p)
	}
	return choiceFault("op", p.Op, patchOps...)
}

// target is the id that a patch names, beside its value or in it.
func (p Patch) target() string {
	if p.ID != "" {
		return p.ID
	}
	raw, _ := p.object()
	return jsonx.Unquote(objectOf(raw).Get("id"))
}

func (p Patch) object() (string, error) {
	if document.IsSet(p.Value) == "" {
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
		return decoded, fmt.Errorf("value.id differs from id %s; to rename, remove it and add it again", document.Quote(p.ID))
	}
	if existing != "" {
		if raw = mergePatch(existing, raw); len(raw) > document.MaxBytes {
			return decoded, document.ErrTooLarge
		}
	}
	if faults := document.Decode(raw, "value", &decoded); faults != nil {
		return decoded, faults[0]
	}
	return decoded, nil
}

// mergePatch is RFC 7386: objects merge, null removes, and anything else replaces.
func mergePatch(target, patch string) string {
	if !jsonx.IsObject(patch) {
		return document.IsSet(jsonx.Value(patch))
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
	return nameFault("id", added.id(), longestID)
}

func updateNode[T node](nodes []T, noun string, p Patch) error {
	existing, err := lookUp(nodes, noun, p.target())
	if err == nil {
		*existing, err = decodeNode[T](p, jsonx.Encode(existing))
	}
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

// dropTransitions also clears the fallbacks that named them.
func (g *Graph) dropTransitions(doomed func(Transition) bool) {
	dropped := map[string]bool{}
	g.Transitions = slices.DeleteFunc(g.Transitions, func(t Transition) bool {
		if doomed(t) {
			dropped[t.ID] = true
		}
		return doomed(t)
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

func (g *Graph) setParameters(p Patch) error {
	raw, err := p.object()
	if err != nil {
		return err
	}
	g.Parameters = nil
	if faults := document.Decode(raw, "value", &g.Parameters); faults != nil {
		return faults[0]
	}
	return parameters.CheckUses(g.Parameters)
}
