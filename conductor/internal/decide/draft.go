package decide

import (
	"encoding/json"
	"maps"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// draft is one command's pending changes. Dropping it leaves the State as it was.
type draft struct {
	graph
	guard guard
	edits []*edit
	byID  map[string]*edit
	// subjects holds the id that each step turned out to be about, for "@name".
	subjects map[*admit.Step]string
	// listBytes is how much the command's set operations have had to read.
	listBytes int
}

// edit is all that one command does to one entity.
type edit struct {
	before *model.Entity
	// after is a working copy, whose Properties are stale while properties is set.
	after      *model.Entity
	properties *jsonx.Object
	verb       string
	effects    []model.Effect
	// replaced holds the first value of each property that an effect changed.
	replaced map[string]string
	// assigned are the properties that were set or unset, as opposed to merged.
	assigned map[string]bool
	// step is the last operation that named the entity; a cascade leaves it nil.
	step *admit.Step
	ref  string
	// strict is set once any operation other than an additive update names the entity.
	strict bool
	// moved is set if a merge ended the entity.
	moved bool
}

func (s *State) newDraft(guard guard) *draft {
	d := &draft{guard: guard, byID: map[string]*edit{}, subjects: map[*admit.Step]string{}}
	d.graph = graph{s, func(id string) *model.Entity {
		if e := d.byID[id]; e != nil {
			return e.after
		}
		return s.entity(id)
	}}
	return d
}

func (d *draft) edit(id string, step *admit.Step) *edit {
	e := d.byID[id]
	if e == nil {
		e = &edit{before: d.state.entity(id), verb: model.VerbPatch}
		e.after = e.before
		d.byID[id] = e
		d.edits = append(d.edits, e)
	}
	e.strict = e.strict || step == nil || !step.Additive
	if step != nil {
		e.step, d.subjects[step] = step, id
		if step.Name != "" {
			e.ref = step.Name
		}
	}
	return e
}

func (e *edit) create(entity *model.Entity) {
	e.verb, e.after, e.properties, e.effects, e.replaced = model.VerbCreate, entity, nil, nil, nil
	if e.before.Live() {
		e.verb = model.VerbReplace
	}
}

func (e *edit) delete() {
	e.verb, e.after, e.properties, e.effects, e.replaced = model.VerbDelete, e.after.Tombstone(), nil, nil, nil
}

func (e *edit) open() *jsonx.Object {
	if e.properties == nil {
		working := *e.after
		e.after, e.properties = &working, jsonx.ParseObject(working.Properties)
		e.replaced, e.assigned = map[string]string{}, map[string]bool{}
	}
	return e.properties
}

// apply reports whether the effect changed anything.
func (e *edit) apply(effect model.Effect) bool {
	old := e.open().Get(effect.Property)
	effect.Idle = !effect.Apply(e.properties)
	if _, seen := e.replaced[effect.Property]; !seen && !effect.Idle {
		e.replaced[effect.Property] = old
	}
	if !effect.Commutes() {
		e.assigned[effect.Property] = true
	}
	if e.verb == model.VerbPatch {
		e.effects = append(e.effects, effect)
	}
	return !effect.Idle
}

// mostListBytes bounds the time that one command holds the lock, since each set operation reads its whole list.
const mostListBytes = 1 << 30

// affect applies an effect within the limits, and reports whether it changed anything.
func (d *draft) affect(e *edit, step *admit.Step, effect model.Effect) (bool, error) {
	changed := e.apply(effect)
	size := len(e.properties.Get(effect.Property))
	if size > model.MaxPropertyBytes {
		return false, admit.TooLarge(step.Field("properties"))
	}
	if effect.Commutes() {
		d.listBytes += size
	}
	if d.listBytes > mostListBytes {
		return false, model.OverLimit(step.Path+"payload", "bytes of lists read by a command", mostListBytes, "Put all the values for one list in one add_to_set.")
	}
	return changed, nil
}

// outcome is one entity's part of an event, before the event is numbered.
type outcome struct {
	before *model.Entity
	record *model.Record
	change model.Change
	// changed names the properties that differ, within one life.
	changed []string
}

// settle checks each edited entity once, however many operations named it, and gives it a version.
func (d *draft) settle() ([]outcome, error) {
	outcomes := make([]outcome, 0, len(d.edits))
	for _, e := range d.edits {
		if !e.before.Live() && !e.after.Live() {
			continue
		}
		changed, overwrote := e.netChanges()
		if len(changed) > 0 {
			if err := d.checkProperties(e); err != nil {
				return nil, err
			}
		}
		if e.verb != model.VerbPatch {
			changed, overwrote = nil, nil
		}
		result := d.state.advance(e.before, e.after, e.verb != model.VerbPatch, changed, nil)
		result.record.Verb, result.record.Effects, result.record.Moved = e.verb, e.effects, e.moved
		result.change.Ref, result.change.Overwrote = e.ref, overwrote
		outcomes = append(outcomes, result)
	}
	return outcomes, nil
}

func (e *edit) netChanges() (changed, overwrote []string) {
	for _, name := range slices.Sorted(maps.Keys(e.replaced)) {
		if old := e.replaced[name]; !jsonx.Equal(old, e.properties.Get(name)) {
			changed = append(changed, name)
			if old != "" && e.assigned[name] {
				overwrote = append(overwrote, name)
			}
		}
	}
	return changed, overwrote
}

func (d *draft) checkProperties(e *edit) error {
	e.after.Properties = e.properties.String()
	if len(e.after.Properties) > model.MaxPropertyBytes {
		return admit.TooLarge(e.step.Field("properties"))
	}
	if entityType, ok := d.state.Types.Lookup(e.after.Type); ok && e.after.Kind == model.KindNode {
		return admit.TypeError(e.step.Field("properties"), entityType.Check(json.RawMessage(e.after.Properties)))
	}
	return nil
}
