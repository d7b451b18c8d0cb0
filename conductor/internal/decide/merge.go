package decide

import (
	"encoding/json"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// mergedFrom is the property that keeps whatever a merge has no other place for.
const mergedFrom = "merged_from"

// remains is one entry of mergedFrom.
type remains struct {
	ID string `json:"id"`
	// Properties are those whose value differed from the survivor's.
	Properties json.RawMessage `json:"properties,omitempty"`
	// Edges are those between the merged nodes, which cannot lead from the survivor to itself.
	Edges []innerEdge `json:"edges,omitempty"`
}

type innerEdge struct {
	EdgeType   string          `json:"edge_type"`
	SourceID   string          `json:"source_id"`
	TargetID   string          `json:"target_id"`
	Properties json.RawMessage `json:"properties"`
}

func (d *draft) merge(step *admit.Step) error {
	survivor, err := d.existing(step.Subject, model.KindNode, d.guard.writable)
	if err != nil {
		return err
	}
	d.edit(survivor.ID, step)
	var absorbed []*model.Entity
	merging := map[string]bool{survivor.ID: true}
	for _, ref := range step.From {
		node, err := d.existing(ref, model.KindNode, d.guard.writable)
		switch {
		case err != nil:
			return err
		case merging[node.ID]:
			return model.Invalid(ref.Field, "Name each other node once. If an earlier merge took it, there is nothing to do.",
				"%s is %s, which is already part of this merge", model.Quoted(ref.ID), model.Quoted(node.ID))
		case !d.state.entity(node.ID).Live():
			// It would leave no tombstone, so its id could not lead on.
			return model.Invalid(ref.Field, "Create it in one command and merge it in the next.", "%s is created by this same batch", model.Quoted(ref.ID))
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
		if err := d.absorb(step, survivor.ID, node.ID, inner); err != nil {
			return err
		}
		e := d.byID[node.ID]
		e.after.TargetID, e.after.Key = survivor.ID, node.Key
		d.state.index(e.after)
	}
	return nil
}

// moveEdges puts a node's edges on the survivor, and returns those that cannot move.
func (d *draft) moveEdges(step *admit.Step, from, to string, merging map[string]bool) (inner []innerEdge, err error) {
	for _, edge := range d.edgesOf(from) {
		if err := d.guard.free(d.graph, edge); err != nil {
			return nil, err
		}
		moved := &model.Entity{
			ID: edge.ID, Kind: model.KindEdge, Type: edge.Type,
			SourceID: edge.SourceID, TargetID: edge.TargetID, Properties: d.propertiesOf(edge.ID),
		}
		if merging[edge.OtherEnd(from)] {
			inner = append(inner, innerEdge{edge.Type, edge.SourceID, edge.TargetID, json.RawMessage(moved.Properties)})
			d.edit(edge.ID, nil).move()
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

// replaceEdge keeps an id that the edge's sender chose. An id that followed from the ends follows
// from the new ones, so the edge may join one that the survivor has.
func (d *draft) replaceEdge(step *admit.Step, edge, moved *model.Entity) error {
	if edge.ID == admit.EdgeID(edge.SourceID, edge.Type, edge.TargetID) {
		id := admit.EdgeID(moved.SourceID, moved.Type, moved.TargetID)
		twin := d.entity(id)
		if twin.IsEdge() && twin.Type == moved.Type && twin.SourceID == moved.SourceID && twin.TargetID == moved.TargetID {
			if err := d.guard.free(d.graph, twin); err != nil {
				return err
			}
			return d.absorb(step, id, edge.ID, nil)
		} else if !twin.Live() {
			moved.ID = id
		}
	}
	if err := d.guard.free(d.graph, moved); err != nil {
		return err
	}
	d.edit(edge.ID, nil).move()
	d.edit(moved.ID, nil).create(moved)
	d.state.index(moved)
	return nil
}

// absorb gives one entity the properties of another, and deletes that one. Its own values stay, and
// lists are united.
func (d *draft) absorb(step *admit.Step, intoID, fromID string, inner []innerEdge) error {
	into, differing := d.edit(intoID, nil), jsonx.ParseObject("")
	for name, value := range jsonx.Members(d.propertiesOf(fromID)) {
		// An equal value is written too, so that it outlives a revert of whoever wrote the other.
		effect := model.Assign(name, value)
		if own := into.open().Get(name); jsonx.IsArray(own) && jsonx.IsArray(value) {
			effect.Kind = model.EffectAdd
		} else if own != "" && !jsonx.Equal(own, value) {
			differing.Set(name, value)
			continue
		}
		if _, err := d.affect(into, step, effect); err != nil {
			return err
		}
	}
	from := d.edit(fromID, nil)
	if into.step = step; from.after.Kind == model.KindNode {
		from.step = step
	}
	from.move()
	left := remains{ID: fromID, Edges: inner}
	if text := differing.String(); text != "{}" {
		left.Properties = json.RawMessage(text)
	} else if len(inner) == 0 {
		return nil
	}
	keep := model.Effect{Kind: model.EffectAdd, Property: mergedFrom, Value: json.RawMessage(jsonx.Encode([]remains{left}))}
	if !keep.Fits(into.open().Get(mergedFrom)) {
		return model.Invalid(step.Field("id"), "Rename that property first.", "%s has a property %s that is no list", model.Quoted(intoID), mergedFrom)
	}
	if jsonx.Depth(string(keep.Value)) >= model.MaxNesting {
		return model.OverLimit(step.Field("from_ids"), "levels of nesting", model.MaxNesting, "Flatten or unset the values that differ, which would go in merged_from.")
	}
	_, err := d.affect(into, step, keep)
	return err
}

func (e *edit) move() {
	e.delete()
	e.moved = true
}

// propertiesOf includes what earlier operations of the command have changed.
func (d *draft) propertiesOf(id string) string {
	if e := d.byID[id]; e != nil && e.properties != nil {
		return e.properties.String()
	}
	return d.entity(id).Properties
}

// heir follows a merged node to the live one that it became part of. It returns nil if there is none.
func (g graph) heir(gone *model.Entity) *model.Entity {
	return model.FollowMerges(gone, g.entity)
}

// isHeirOf reports whether an id resolved to a live entity only through a merge.
func isHeirOf(ref admit.Ref, entity *model.Entity) bool {
	return entity.Live() && ref.Step == nil && entity.ID != ref.ID && entity.ID != ref.Canonical && entity.Key != ref.Canonical
}

// noteMerges reports reverted work that a later merge carried to another entity, where no flip reaches it.
func (s *story) noteMerges() {
	for at, merge := range s.Records {
		if !merge.Moved {
			continue
		}
		for i, record := range s.Records[:at] {
			if s.flipped(i) && record.Op != model.Unchanged && lifeOf(record.After) == s.ends(at) && s.since(at, s.moment[i]) {
				s.clash(merge.Seq, "a merge has since moved it to another entity; revert that merge first")
			}
		}
	}
}

// keyHeir is heir for the node that had a natural key.
func (g graph) keyHeir(key string) *model.Entity {
	for _, id := range append(g.state.byKey.lookup(key, &g.state.need.Keys), key) {
		if gone := g.entity(id); gone != nil && (id == key || gone.Key == key) {
			if heir := g.heir(gone); heir != nil {
				return heir
			}
		}
	}
	return nil
}

// tombstone is what the entity leaves if the revert ends it. A merge that is redone leads on again.
func (s *story) tombstone() *model.Entity {
	tombstone := s.current.Tombstone()
	for i, record := range s.Records {
		if s.wanted[i] && s.ends(i) == lifeOf(s.current) && record.After.MergedInto() != "" {
			tombstone.TargetID, tombstone.Key = record.After.TargetID, record.After.Key
		}
	}
	return tombstone
}
