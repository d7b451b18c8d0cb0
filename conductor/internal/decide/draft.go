package decide

import (
	"encoding/json"
	"maps"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// draft holds the changes of one command while the command is being checked. They are not visible in the State
// until they are committed, so a refused command simply discards its draft.
type draft struct {
	graph
	guard guard
	// edits has one entry for each entity that the command touches, in the order in which they were first touched.
	edits []*edit
	byID  map[string]*edit
	// idByStep records the id of the entity that each operation wrote, so that a later operation of the batch can
	// refer to it as "@name".
	idByStep map[*admit.Step]string
	// listBytes adds up the size of the property's whole value after each add_to_set, remove_from_set and increment.
	// Each of those reads the whole value, so maxListBytes limits the sum to keep a batch from holding the lock long.
	listBytes int
}

// edit accumulates everything that one command does to one entity, which several operations of a batch may write.
type edit struct {
	// before is the entity as it was before the command, or nil if the id has never been used.
	before *model.Entity
	// after is the entity as the command leaves it. Once properties is non-nil it holds the current values, and
	// after.Properties is out of date until checkProperties copies them back.
	after      *model.Entity
	properties *jsonx.Object
	verb       string
	effects    []model.Effect
	// oldValues holds, for each property that the command changed, its JSON value before the first change.
	oldValues map[string]string
	// assigned names the properties that the command set or unset. Set operations and increments do not count.
	assigned map[string]bool
	// step is the last operation that named the entity. It is nil if the entity only changed as a side effect,
	// like an edge that is deleted along with its node.
	step *admit.Step
	ref  string
	// strict is true if anything other than an update with merge_strategy "additive" wrote the entity. Its
	// expected version must then match exactly.
	strict bool
	// moved is true if merge_nodes deleted the entity after moving its content to another one.
	moved bool
}

// newDraft returns an empty draft. Reads through it see its own pending changes first, and then the State.
func (s *State) newDraft(checks guard) *draft {
	d := &draft{guard: checks, byID: map[string]*edit{}, idByStep: map[*admit.Step]string{}}
	d.graph = graph{s, func(id string) *model.Entity {
		if e := d.byID[id]; e != nil {
			return e.after
		}
		return s.entity(id)
	}}
	return d
}

// editFor returns the edit for an entity, and starts one if the command has not touched the entity yet. It also
// notes on the edit which operation of the command wrote the entity, for version checks and for "@name" references.
// step is nil if no operation names the entity, as with an edge that is deleted along with its node.
func (d *draft) editFor(id string, step *admit.Step) *edit {
	e := d.byID[id]
	if e == nil {
		e = &edit{before: d.state.entity(id), verb: model.VerbPatch}
		e.after = e.before
		d.byID[id] = e
		d.edits = append(d.edits, e)
	}
	e.strict = e.strict || step == nil || !step.Additive
	if step != nil {
		e.step, d.idByStep[step] = step, id
		if step.RefName != "" {
			e.ref = step.RefName
		}
	}
	return e
}

func (e *edit) create(entity *model.Entity) {
	e.verb, e.after, e.properties, e.effects, e.oldValues = model.VerbCreate, entity, nil, nil, nil
	if e.before.Live() {
		e.verb = model.VerbReplace
	}
}

func (e *edit) delete() {
	e.verb, e.after, e.properties, e.effects, e.oldValues = model.VerbDelete, e.after.Tombstone(), nil, nil, nil
}

// editableProperties returns the entity's properties as an object that can be modified. The first call copies the
// entity, because the cached one is shared and must not change.
func (e *edit) editableProperties() *jsonx.Object {
	if e.properties == nil {
		working := *e.after
		e.after, e.properties = &working, jsonx.ParseObject(working.Properties)
		e.oldValues, e.assigned = map[string]string{}, map[string]bool{}
	}
	return e.properties
}

// apply writes one property of the entity and reports whether the value changed. The effect is kept for the
// journal, unless the command also created the entity: the journal then stores only its final properties.
func (e *edit) apply(effect model.Effect) bool {
	old := e.editableProperties().Get(effect.Property)
	effect.NoOp = !effect.Apply(e.properties)
	if _, seen := e.oldValues[effect.Property]; !seen && !effect.NoOp {
		e.oldValues[effect.Property] = old
	}
	if !effect.Commutes() {
		e.assigned[effect.Property] = true
	}
	if e.verb == model.VerbPatch {
		e.effects = append(e.effects, effect)
	}
	return !effect.NoOp
}

// maxListBytes limits how much list data the set operations of one command may read. Each operation reads its
// whole list, so without a limit one batch could hold the workspace's lock for a very long time.
const maxListBytes = 1 << 30

// applyEffect applies one property write and reports whether the value changed. It refuses the command if the
// value grows too large or the command has read too much list data.
func (d *draft) applyEffect(e *edit, step *admit.Step, effect model.Effect) (bool, error) {
	changed := e.apply(effect)
	size := len(e.properties.Get(effect.Property))
	if size > model.MaxPropertyBytes {
		return false, admit.PropertiesTooLarge(step.Field("properties"))
	}
	if effect.Commutes() {
		d.listBytes += size
	}
	if d.listBytes > maxListBytes {
		return false, model.OverLimit(step.Path+"payload", "bytes of lists read by a command", maxListBytes,
			"Put all the values for one list in one add_to_set.")
	}
	return changed, nil
}

// outcome is what one event does to one entity: the entity's previous state, the history record to store, and the
// change to list in the reply.
type outcome struct {
	before *model.Entity
	record *model.Record
	change model.Change
	// changed names the properties whose values changed. It is empty if the entity was created, replaced or
	// deleted.
	changed []string
}

// finalize validates each changed entity and returns its outcome. It runs after the last operation, so an entity
// is validated once and its version rises once, however many operations wrote it. An entity that the command both
// creates and deletes has no outcome.
func (d *draft) finalize() ([]outcome, error) {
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
		result := d.state.newOutcome(e.before, e.after, e.verb != model.VerbPatch, changed, nil)
		result.record.Verb, result.record.Effects, result.record.Moved = e.verb, e.effects, e.moved
		result.change.Ref, result.change.Overwrote = e.ref, overwrote
		outcomes = append(outcomes, result)
	}
	return outcomes, nil
}

// netChanges returns the properties whose final value differs from their value before the command. overwrote lists
// those among them that had a value which a set or unset replaced.
func (e *edit) netChanges() (changed, overwrote []string) {
	for _, name := range slices.Sorted(maps.Keys(e.oldValues)) {
		if old := e.oldValues[name]; !jsonx.Equal(old, e.properties.Get(name)) {
			changed = append(changed, name)
			if old != "" && e.assigned[name] {
				overwrote = append(overwrote, name)
			}
		}
	}
	return changed, overwrote
}

// checkProperties stores the edited properties in the entity, and checks them against the size limit and, for a
// node, the schema of its type.
func (d *draft) checkProperties(e *edit) error {
	e.after.Properties = e.properties.String()
	if len(e.after.Properties) > model.MaxPropertyBytes {
		return admit.PropertiesTooLarge(e.step.Field("properties"))
	}
	if entityType, ok := d.state.Types.Lookup(e.after.Type); ok && e.after.Kind == model.KindNode {
		return admit.TypeError(e.step.Field("properties"), entityType.Check(json.RawMessage(e.after.Properties)))
	}
	return nil
}
