package decide

import (
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

func (d *draft) run(plan *admit.Plan) error {
	for _, target := range plan.Targets {
		if !target.Created {
			if _, err := d.existing(target.Ref, target.Kind, d.guard.free); err != nil {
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
			err = d.remove(step)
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

func (d *draft) subject(ref admit.Ref) string {
	if ref.Step != nil {
		return d.subjects[ref.Step]
	}
	return d.resolve(ref)
}

// existing returns a live entity that passes a guard. The guard comes first, so that a write to a
// claimed node that does not exist yet is busy, and can be queued, rather than not found.
func (d *draft) existing(ref admit.Ref, kind string, check func(graph, *model.Entity) error) (*model.Entity, error) {
	id := d.subject(ref)
	entity := d.entity(id)
	if entity.Live() && entity.Kind == kind {
		return entity, check(d.graph, entity)
	}
	if err := d.guard.free(d.graph, placeholder(id, kind, ref)); err != nil {
		return nil, err
	}
	return nil, d.state.notFound(ref, id, kind, entity)
}

// placeholder stands for an entity that does not exist, with what its id tells.
func placeholder(id, kind string, ref admit.Ref) *model.Entity {
	entity := &model.Entity{ID: id, Kind: kind}
	if ref.KeyType != nil {
		entity.Type = ref.KeyType.Name()
	}
	return entity
}

func (d *draft) createNode(step *admit.Step) error {
	node := &model.Entity{ID: step.Subject.ID, Kind: model.KindNode, Type: step.EntityType.Name(), Properties: step.Properties}
	if step.Subject.Step != nil {
		node.ID = d.subject(step.Subject)
	}
	if step.Key != node.ID {
		node.Key = step.Key
	}
	found := d.entity(node.ID)
	if !found.Live() {
		found = d.heir(found)
	}
	if step.Key != "" && !found.Live() {
		found = d.byKey(step.Key)
	}
	same := found.IsNode() && found.Type == node.Type && (step.Key == "" || d.leadsTo(step.Key, found))
	return d.create(step, node, found, same)
}

func (d *draft) createEdge(step *admit.Step) error {
	source, err := d.existing(step.Source, model.KindNode, d.guard.writable)
	if err != nil {
		return err
	}
	target, err := d.existing(step.Target, model.KindNode, d.guard.writable)
	if err != nil {
		return err
	}
	if source.ID == target.ID {
		return model.Invalid(step.Field("target_id"), "Store it as a property of the node instead.", "an edge cannot lead from a node to itself")
	}
	edge := &model.Entity{
		ID: step.Subject.ID, Kind: model.KindEdge, Type: step.EdgeType,
		SourceID: source.ID, TargetID: target.ID, Properties: step.Properties,
	}
	if step.Subject.Step != nil {
		edge.ID = d.subject(step.Subject)
	} else if edge.ID == "" {
		edge.ID = admit.EdgeID(source.ID, edge.Type, target.ID)
	}
	found := d.entity(edge.ID)
	same := found.IsEdge() && found.Type == edge.Type && found.SourceID == edge.SourceID && found.TargetID == edge.TargetID
	return d.create(step, edge, found, same)
}

// create adds fresh, unless found has its id or key. same says that the two are one thing.
func (d *draft) create(step *admit.Step, fresh, found *model.Entity, same bool) error {
	if err := d.guard.writable(d.graph, fresh); err != nil {
		return err
	}
	switch {
	case !found.Live() && step.Incomplete != nil:
		return step.Incomplete
	case !found.Live():
		d.edit(fresh.ID, step).create(fresh)
		d.state.index(fresh)
		return nil
	case !same:
		return alreadyExists(step, found, "Another entity has that id. Choose a different one, or leave id out.")
	case step.IfExists == admit.IfExistsError:
		return alreadyExists(step, found, `Send if_exists: "merge" to add your properties to it, or "skip" to use it as it is.`)
	}
	if err := d.guard.writable(d.graph, found); err != nil {
		return err
	}
	return d.patch(step, found)
}

func alreadyExists(step *admit.Step, found *model.Entity, hint string) error {
	field := step.Path + "payload"
	return model.Refuse(model.AlreadyExists, hint, "%s: %s %s of type %s already exists", field, found.Kind, model.Quoted(found.ID), model.Quoted(found.Type)).
		With("field", field).With("id", found.ID).With("version", max(found.Version, 1))
}

func (d *draft) update(step *admit.Step) error {
	entity, err := d.existing(step.Subject, step.Kind, d.guard.writable)
	if err != nil {
		return err
	}
	return d.patch(step, entity)
}

func (d *draft) patch(step *admit.Step, entity *model.Entity) error {
	e := d.edit(entity.ID, step)
	for _, effect := range step.Effects {
		if isKey, err := d.restatesKey(step, entity, effect); err != nil {
			return err
		} else if isKey {
			continue
		}
		if old := e.open().Get(effect.Property); !effect.Fits(old) {
			return model.Invalid(step.Field(commutativeFields[effect.Kind]+"."+model.Excerpt(effect.Property, model.MaxIDBytes)),
				"increment needs a number there, and the set operations a list. Overwrite it through properties instead.",
				"the property holds %s", model.Excerpt(old, 80))
		}
		if changed, err := d.affect(e, step, effect); err != nil {
			return err
		} else if changed && !d.guard.who.Role.May(entity.Kind, model.MayUpdate) {
			return model.Denied(d.guard.who, `update `+entity.Kind+`s, which if_exists: "merge" would do here ("skip" would not)`).
				With("field", step.Field("if_exists"))
		}
	}
	return nil
}

var commutativeFields = map[string]string{
	model.EffectAdd: "add_to_set", model.EffectRemove: "remove_from_set", model.EffectIncrement: "increment",
}

// leadsTo reports whether a natural key is a node's own, or that of one merged into it.
func (d *draft) leadsTo(key string, node *model.Entity) bool {
	if key == d.state.naturalKey(node) {
		return true
	}
	found := d.byKey(key)
	return found != nil && found.ID == node.ID
}

// restatesKey reports whether an effect gives the key property the value that it has, as writing
// back what was read does. Any other write to the key is refused.
func (d *draft) restatesKey(step *admit.Step, entity *model.Entity, effect model.Effect) (bool, error) {
	entityType, ok := d.state.Types.Lookup(entity.Type)
	if !ok || entity.Kind != model.KindNode || entityType.Key() == "" || entityType.Key() != effect.Property {
		return false, nil
	}
	if effect.Kind == model.EffectSet {
		if key, _, err := entityType.Identify(effect.Value); err == nil && d.leadsTo(key, entity) {
			return true, nil
		}
	}
	return false, model.Invalid(step.Field("properties."+effect.Property), "Create a node with the new key, and delete this one if it is wrong.",
		"%s is the key of %s and cannot be updated", jsonx.Quote(effect.Property), entityType.Name())
}

func (d *draft) remove(step *admit.Step) error {
	entity, err := d.existing(step.Subject, step.Kind, d.guard.writable)
	if err != nil {
		return err
	}
	if ref := step.Subject; isHeirOf(ref, entity) {
		// Whoever deletes a duplicate that was just merged does not mean the node that took it in.
		return model.Refuse(model.NotFound, "To delete that node, name it by its own id.", "%s: node %s was merged into %s",
			ref.Field, model.Quoted(ref.ID), model.Quoted(entity.ID)).With("field", ref.Field).With("merged_into", entity.ID)
	}
	e := d.edit(entity.ID, step)
	if entity.Kind == model.KindNode {
		for _, edge := range d.edgesOf(entity.ID) {
			if err := d.guard.free(d.graph, edge); err != nil {
				return err
			}
			d.edit(edge.ID, nil).delete()
		}
	}
	e.delete()
	return nil
}
