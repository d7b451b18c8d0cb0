package decide

import (
	"encoding/json"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// mergedFrom is the name of the property in which merge_nodes saves the data that would otherwise be lost:
// conflicting property values, and edges between the merged nodes.
const mergedFrom = "merged_from"

// mergedFromEntry is one element of the merged_from property. It holds the data of one merged entity that could
// not be moved to the surviving one.
type mergedFromEntry struct {
	ID string `json:"id"`
	// Properties are the merged entity's values for properties where the surviving entity had a different value.
	Properties json.RawMessage `json:"properties,omitempty"`
	// Edges are the node's edges to other nodes of the same merge. They cannot be moved, because they would lead
	// from the surviving node to itself.
	Edges []innerEdge `json:"edges,omitempty"`
}

type innerEdge struct {
	EdgeType   string          `json:"edge_type"`
	SourceID   string          `json:"source_id"`
	TargetID   string          `json:"target_id"`
	Properties json.RawMessage `json:"properties"`
}

// merge applies merge_nodes. It moves the edges and properties of each duplicate to the surviving node and deletes
// the duplicate. The deleted node keeps a pointer to the survivor, so that its id and key still resolve.
func (d *draft) merge(step *admit.Step) error {
	survivor, err := d.requireLive(step.Subject, model.KindNode, d.guard.checkWritable)
	if err != nil {
		return err
	}
	d.editFor(survivor.ID, step)
	var absorbed []*model.Entity
	merging := map[string]bool{survivor.ID: true}
	for _, ref := range step.From {
		node, err := d.requireLive(ref, model.KindNode, d.guard.checkWritable)
		switch {
		case err != nil:
			return err
		case merging[node.ID]:
			return model.Invalid(ref.Field,
				"Name each other node once. If an earlier merge took it, there is nothing to do.",
				"%s is %s, which is already part of this merge", model.Quoted(ref.ID), model.Quoted(node.ID))
		case !d.state.entity(node.ID).Live():
			// Merging deletes the duplicate. A node that one command both creates and deletes is never stored, so
			// no tombstone would remain to redirect its id to the surviving node.
			return model.Invalid(ref.Field, "Create it in one command and merge it in the next.",
				"%s is created by this same batch", model.Quoted(ref.ID))
		case node.Type != survivor.Type:
			return model.Invalid(ref.Field, "Merge nodes of one type, and link others with an edge.",
				"%s is of type %s, not %s", model.Quoted(node.ID), model.Quoted(node.Type), model.Quoted(survivor.Type))
		}
		absorbed, merging[node.ID] = append(absorbed, node), true
	}
	for _, node := range absorbed {
		inner, err := d.moveEdges(step, node.ID, survivor.ID, merging)
		if err != nil {
			return err
		}
		if err := d.mergeInto(step, survivor.ID, node.ID, inner); err != nil {
			return err
		}
		e := d.byID[node.ID]
		e.after.TargetID, e.after.Key = survivor.ID, node.Key
		d.state.addToIndexes(e.after)
	}
	return nil
}

// moveEdges moves the edges of node from to node to. Edges between two nodes of the merge cannot be moved, so it
// deletes them and returns their data. merging holds the ids of all nodes in the merge.
func (d *draft) moveEdges(step *admit.Step, from, to string, merging map[string]bool) (inner []innerEdge, err error) {
	for _, edge := range d.edgesOf(from) {
		if err := d.guard.checkUnclaimed(d.graph, edge); err != nil {
			return nil, err
		}
		moved := &model.Entity{
			ID: edge.ID, Kind: model.KindEdge, Type: edge.Type,
			SourceID: edge.SourceID, TargetID: edge.TargetID, Properties: d.propertiesOf(edge.ID),
		}
		if merging[edge.OtherEnd(from)] {
			inner = append(inner, innerEdge{edge.Type, edge.SourceID, edge.TargetID, json.RawMessage(moved.Properties)})
			d.editFor(edge.ID, nil).deleteAsMerged()
			continue
		}
		if moved.SourceID == from {
			moved.SourceID = to
		} else {
			moved.TargetID = to
		}
		if err := d.replaceEdge(step, edge, moved); err != nil {
			return nil, err
		}
	}
	return inner, nil
}

// replaceEdge replaces edge with moved, its copy on the surviving node. An id that the edge's creator chose is
// kept. An id that was derived from the ends is derived again from the new ends, and if the surviving node already
// has that edge, the two edges are merged.
func (d *draft) replaceEdge(step *admit.Step, edge, moved *model.Entity) error {
	if edge.ID == admit.EdgeID(edge.SourceID, edge.Type, edge.TargetID) {
		id := admit.EdgeID(moved.SourceID, moved.Type, moved.TargetID)
		twin := d.entity(id)
		if sameLink(twin, moved) {
			if err := d.guard.checkUnclaimed(d.graph, twin); err != nil {
				return err
			}
			return d.mergeInto(step, id, edge.ID, nil)
		}
		if !twin.Live() {
			moved.ID = id
		}
	}
	if err := d.guard.checkUnclaimed(d.graph, moved); err != nil {
		return err
	}
	d.editFor(edge.ID, nil).deleteAsMerged()
	d.editFor(moved.ID, nil).create(moved)
	d.state.addToIndexes(moved)
	return nil
}

// mergeInto copies the properties of entity fromID to entity intoID, and deletes fromID. Two lists are combined.
// Where other values differ, intoID keeps its own, and the other value is saved in its merged_from property along
// with the inner edges.
func (d *draft) mergeInto(step *admit.Step, intoID, fromID string, inner []innerEdge) error {
	into, differing := d.editFor(intoID, nil), jsonx.ParseObject("")
	for name, value := range jsonx.Members(d.propertiesOf(fromID)) {
		// Write the value even if the surviving entity already has the same one. The journal then shows that the
		// merge asserted it too, and reverting the earlier write does not silently remove it.
		effect := model.Assign(name, value)
		if own := into.editableProperties().Get(name); jsonx.IsArray(own) && jsonx.IsArray(value) {
			effect.Kind = model.EffectAdd
		} else if own != "" && !jsonx.Equal(own, value) {
			differing.Set(name, value)
			continue
		}
		if _, err := d.applyEffect(into, step, effect); err != nil {
			return err
		}
	}
	from := d.editFor(fromID, nil)
	into.step = step
	if from.after.Kind == model.KindNode {
		from.step = step
	}
	from.deleteAsMerged()
	entry := mergedFromEntry{ID: fromID, Edges: inner}
	if text := differing.String(); text != "{}" {
		entry.Properties = json.RawMessage(text)
	} else if len(inner) == 0 {
		return nil
	}
	entries := jsonx.Encode([]mergedFromEntry{entry})
	keep := model.Effect{Kind: model.EffectAdd, Property: mergedFrom, Value: json.RawMessage(entries)}
	if !keep.Fits(into.editableProperties().Get(mergedFrom)) {
		return model.Invalid(step.Field("id"), "Rename that property first.",
			"%s has a property %s that is no list", model.Quoted(intoID), mergedFrom)
	}
	if jsonx.Depth(string(keep.Value)) >= model.MaxNesting {
		return model.OverLimit(step.Field("from_ids"), "levels of nesting", model.MaxNesting,
			"Flatten or unset the values that differ, which would go in merged_from.")
	}
	_, err := d.applyEffect(into, step, keep)
	return err
}

// deleteAsMerged deletes the entity and notes that a merge moved its content elsewhere. A revert of earlier writes
// to the entity uses the note to report that it cannot undo the copy.
func (e *edit) deleteAsMerged() {
	e.delete()
	e.moved = true
}

// propertiesOf returns an entity's properties as JSON, including changes by earlier operations of this command.
func (d *draft) propertiesOf(id string) string {
	if e := d.byID[id]; e != nil && e.properties != nil {
		return e.properties.String()
	}
	return d.entity(id).Properties
}

// mergeTarget returns the existing node that a deleted node was merged into, following a chain of merges if
// necessary. It returns nil if the node was not merged or the target has been deleted.
func (g graph) mergeTarget(gone *model.Entity) *model.Entity {
	return model.FollowMerges(gone, g.entity)
}

// resolvedThroughMerge reports whether ref resolved to entity only because the node that it names was merged into
// entity, rather than by entity's own id or natural key.
func resolvedThroughMerge(ref admit.Ref, entity *model.Entity) bool {
	return entity.Live() && ref.Step == nil &&
		entity.ID != ref.ID && entity.ID != ref.Canonical && entity.Key != ref.Canonical
}

// mergeTargetOfKey finds a deleted node that had the given natural key, and returns the existing node that it was
// merged into, or nil.
func (g graph) mergeTargetOfKey(key string) *model.Entity {
	for _, id := range append(g.state.byKey.lookup(key, &g.state.need.Keys), key) {
		if gone := g.entity(id); gone != nil && (id == key || gone.Key == key) {
			if target := g.mergeTarget(gone); target != nil {
				return target
			}
		}
	}
	return nil
}
