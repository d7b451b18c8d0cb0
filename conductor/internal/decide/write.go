package decide

import (
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// applyPlan checks that the command's target ids exist and are not claimed by others, and then applies its
// operations to the draft in order. It stops at the first refusal.
func (d *draft) applyPlan(plan *admit.Plan) error {
	for _, target := range plan.Targets {
		if !target.Created {
			if _, err := d.requireLive(target.Ref, target.Kind, d.guard.checkUnclaimed); err != nil {
				return err
			}
		}
	}
	for _, step := range plan.Steps {
		var err error
		switch {
		case step.Verb == model.MayUpdate:
			err = d.update(step)
		case step.Verb == admit.Merge:
			err = d.merge(step)
		case step.Verb == model.MayDelete:
			err = d.delete(step)
		case step.Kind == model.KindNode:
			err = d.createNode(step)
		default:
			err = d.createEdge(step)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// resolveRef returns the id of the entity that an operation refers to, either by id or as "@name" of an earlier
// operation in the batch.
func (d *draft) resolveRef(ref admit.Ref) string {
	if ref.Step != nil {
		return d.idByStep[ref.Step]
	}
	return d.resolve(ref)
}

// requireLive returns the existing node or edge that ref names, if check allows it. If the entity does not exist
// but another claim covers its id, the error is REGION_BUSY rather than NOT_FOUND: the claim's holder may be about
// to create it, and a busy command can be queued.
func (d *draft) requireLive(ref admit.Ref, kind string, check func(graph, *model.Entity) error) (*model.Entity, error) {
	id := d.resolveRef(ref)
	entity := d.entity(id)
	if entity.Live() && entity.Kind == kind {
		return entity, check(d.graph, entity)
	}
	if err := d.guard.checkUnclaimed(d.graph, placeholder(id, kind, ref)); err != nil {
		return nil, err
	}
	return nil, d.state.notFound(ref, id, kind, entity)
}

// placeholder returns a stand-in for an entity that does not exist, so that claims can be checked against it. Its
// type is known only if the id is a natural key, such as "domain:example.com".
func placeholder(id, kind string, ref admit.Ref) *model.Entity {
	entity := &model.Entity{ID: id, Kind: kind}
	if ref.KeyType != nil {
		entity.Type = ref.KeyType.Name()
	}
	return entity
}

func (d *draft) createNode(step *admit.Step) error {
	node := &model.Entity{
		ID: step.Subject.ID, Kind: model.KindNode, Type: step.EntityType.Name(), Properties: step.Properties,
	}
	if step.Subject.Step != nil {
		node.ID = d.resolveRef(step.Subject)
	}
	if step.Key != node.ID {
		node.Key = step.Key
	}
	found := d.entity(node.ID)
	if !found.Live() {
		found = d.mergeTarget(found)
	}
	if step.Key != "" && !found.Live() {
		found = d.resolveKey(step.Key)
	}
	same := found.IsNode() && found.Type == node.Type && (step.Key == "" || d.keyResolvesTo(step.Key, found))
	return d.create(step, node, found, same)
}

func (d *draft) createEdge(step *admit.Step) error {
	source, err := d.requireLive(step.Source, model.KindNode, d.guard.checkWritable)
	if err != nil {
		return err
	}
	target, err := d.requireLive(step.Target, model.KindNode, d.guard.checkWritable)
	if err != nil {
		return err
	}
	if source.ID == target.ID {
		return model.Invalid(step.Field("target_id"), "Store it as a property of the node instead.",
			"an edge cannot lead from a node to itself")
	}
	edge := &model.Entity{
		ID: step.Subject.ID, Kind: model.KindEdge, Type: step.EdgeType,
		SourceID: source.ID, TargetID: target.ID, Properties: step.Properties,
	}
	if step.Subject.Step != nil {
		edge.ID = d.resolveRef(step.Subject)
	} else if edge.ID == "" {
		edge.ID = admit.EdgeID(source.ID, edge.Type, target.ID)
	}
	found := d.entity(edge.ID)
	return d.create(step, edge, found, sameLink(found, edge))
}

// sameLink reports whether found is an existing edge with the same type, source and target as edge.
func sameLink(found, edge *model.Entity) bool {
	return found.IsEdge() && found.Type == edge.Type &&
		found.SourceID == edge.SourceID && found.TargetID == edge.TargetID
}

// create adds the new entity fresh to the draft. found is the entity that already has its id or natural key, if
// any. If same is true, found represents the same thing and if_exists decides what happens; otherwise the id
// belongs to something else and the create is refused.
func (d *draft) create(step *admit.Step, fresh, found *model.Entity, same bool) error {
	if err := d.guard.checkWritable(d.graph, fresh); err != nil {
		return err
	}
	switch {
	case !found.Live() && step.CreateErr != nil:
		return step.CreateErr
	case !found.Live():
		d.editFor(fresh.ID, step).create(fresh)
		d.state.addToIndexes(fresh)
		return nil
	case !same:
		return alreadyExists(step, found, "Another entity has that id. Choose a different one, or leave id out.")
	case step.IfExists == admit.IfExistsError:
		return alreadyExists(step, found,
			`Send if_exists: "merge" to add your properties to it, or "skip" to use it as it is.`)
	}
	if err := d.guard.checkWritable(d.graph, found); err != nil {
		return err
	}
	return d.patch(step, found)
}

func alreadyExists(step *admit.Step, found *model.Entity, hint string) error {
	field := step.Path + "payload"
	return model.Refuse(model.AlreadyExists, hint, "%s: %s %s of type %s already exists",
		field, found.Kind, model.Quoted(found.ID), model.Quoted(found.Type)).
		With("field", field).With("id", found.ID).With("version", max(found.Version, 1))
}

func (d *draft) update(step *admit.Step) error {
	entity, err := d.requireLive(step.Subject, step.Kind, d.guard.checkWritable)
	if err != nil {
		return err
	}
	return d.patch(step, entity)
}

// patch applies an operation's property writes to an existing entity. It serves updates, and creates whose
// if_exists option matched an existing entity.
func (d *draft) patch(step *admit.Step, entity *model.Entity) error {
	e := d.editFor(entity.ID, step)
	for _, effect := range step.Effects {
		isKey, err := d.restatesKey(step, entity, effect)
		if err != nil {
			return err
		}
		if isKey {
			continue
		}
		if old := e.editableProperties().Get(effect.Property); !effect.Fits(old) {
			field := commutativeFields[effect.Kind] + "." + model.Excerpt(effect.Property, model.MaxIDBytes)
			return model.Invalid(step.Field(field),
				"increment needs a number there, and the set operations a list. "+
					"Overwrite it through properties instead.",
				"the property holds %s", model.Excerpt(old, 80))
		}
		changed, err := d.applyEffect(e, step, effect)
		if err != nil {
			return err
		}
		if changed && !d.guard.who.Role.May(entity.Kind, model.MayUpdate) {
			action := `update ` + entity.Kind + `s, which if_exists: "merge" would do here ("skip" would not)`
			return model.Denied(d.guard.who, action).With("field", step.Field("if_exists"))
		}
	}
	return nil
}

// commutativeFields maps each set operation or increment to its payload field, so that an error can name it.
var commutativeFields = map[string]string{
	model.EffectAdd: "add_to_set", model.EffectRemove: "remove_from_set", model.EffectIncrement: "increment",
}

// keyResolvesTo reports whether a natural key belongs to node, or to another node that was merged into it.
func (d *draft) keyResolvesTo(key string, node *model.Entity) bool {
	if key == d.state.naturalKey(node) {
		return true
	}
	found := d.resolveKey(key)
	return found != nil && found.ID == node.ID
}

// restatesKey reports whether a write sets a node's key property (such as a Domain's "domain") to a value that
// already identifies that node. Callers do this when they write back what they read, and the write is skipped. Any
// other write to the key property is refused, because the node's identity depends on it.
func (d *draft) restatesKey(step *admit.Step, entity *model.Entity, effect model.Effect) (bool, error) {
	entityType, ok := d.state.Types.Lookup(entity.Type)
	if !ok || entity.Kind != model.KindNode || entityType.Key() == "" || entityType.Key() != effect.Property {
		return false, nil
	}
	if effect.Kind == model.EffectSet {
		if key, _, err := entityType.Identify(effect.Value); err == nil && d.keyResolvesTo(key, entity) {
			return true, nil
		}
	}
	return false, model.Invalid(step.Field("properties."+effect.Property),
		"Create a node with the new key, and delete this one if it is wrong.",
		"%s is the key of %s and cannot be updated", jsonx.Quote(effect.Property), entityType.Name())
}

// delete deletes a node or an edge. Deleting a node also deletes all of its edges.
func (d *draft) delete(step *admit.Step) error {
	entity, err := d.requireLive(step.Subject, step.Kind, d.guard.checkWritable)
	if err != nil {
		return err
	}
	if ref := step.Subject; resolvedThroughMerge(ref, entity) {
		// The caller named a duplicate that has been merged into another node. Following the merge, as other
		// writes do, would delete the surviving node, which is not what the caller meant.
		return model.Refuse(model.NotFound, "To delete that node, name it by its own id.",
			"%s: node %s was merged into %s", ref.Field, model.Quoted(ref.ID), model.Quoted(entity.ID)).
			With("field", ref.Field).With("merged_into", entity.ID)
	}
	e := d.editFor(entity.ID, step)
	if entity.Kind == model.KindNode {
		for _, edge := range d.edgesOf(entity.ID) {
			if err := d.guard.checkUnclaimed(d.graph, edge); err != nil {
				return err
			}
			d.editFor(edge.ID, nil).delete()
		}
	}
	e.delete()
	return nil
}
