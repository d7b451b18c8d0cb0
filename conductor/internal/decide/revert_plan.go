package decide

import "graphconductor/conductor/internal/model"

// revertPlan is a revert that is being worked out, with the history of every entity that it touches. It applies
// the rules that involve several entities: no edge may lose an end, and no two nodes may share a natural key.
type revertPlan struct {
	state *State
	force bool
	// reverted holds the seqs of the events to undo.
	reverted  map[int64]bool
	histories []*entityHistory
	byID      map[string]*entityHistory
}

func (r *revertPlan) add(h *entityHistory) {
	r.histories, r.byID[h.id] = append(r.histories, h), h
	r.resolve(h)
}

// resolve recomputes what the revert does to one entity, and indexes the result so that checks of other entities
// can find it by its natural key or its ends.
func (r *revertPlan) resolve(h *entityHistory) {
	h.resolve(r.force)
	r.state.addToIndexes(h.result)
}

// keepExistence cancels the part of the revert that would remove or restore entity, and recomputes the result. It
// reports whether there was anything to cancel.
func (r *revertPlan) keepExistence(h *entityHistory, entity *model.Entity) bool {
	cancelled := h.keepExistence(entity.CreatedSeq)
	r.resolve(h)
	return cancelled
}

// after returns a view of the graph as it would be if the revert were committed as currently planned.
func (r *revertPlan) after() graph {
	return graph{r.state, func(id string) *model.Entity {
		if h := r.byID[id]; h != nil {
			return h.result
		}
		return r.state.entity(id)
	}}
}

// enforceIntegrity adjusts the revert until it leaves no duplicate natural key and no edge without an end. It
// always finishes, because each adjustment cancels part of the revert or deletes an edge, and none is taken back.
//
// Each check runs only when the ones before it find nothing to fix. Otherwise a forced revert could delete the
// edges of a node that turns out to stay.
func (r *revertPlan) enforceIntegrity() {
	for r.checkEach(r.fixDuplicateKey) || r.checkEach(r.fixMissingEnd) || r.checkEach(r.fixRemainingEdges) {
		// Fixing one entity can break a rule for another, so start again with the first check.
	}
}

// checkEach calls fix for every entity of the revert, and reports whether any call changed the plan.
func (r *revertPlan) checkEach(fix func(*entityHistory) bool) (changed bool) {
	for _, h := range r.histories {
		changed = fix(h) || changed
	}
	return changed
}

// fixDuplicateKey handles a node that the revert would restore although another node now has its natural key. It
// records a conflict and leaves the node deleted, even in a forced revert. It reports whether it changed the plan.
func (r *revertPlan) fixDuplicateKey(h *entityHistory) bool {
	if !h.result.IsNode() || h.result.SameIncarnation(h.current) {
		return false
	}
	key := r.state.naturalKey(h.result)
	if key == "" {
		return false
	}
	holder := r.after().nodeWithKey(key, h.id)
	if holder == nil {
		return false
	}
	h.addConflict(r.blockingSeq(holder), "its key now belongs to "+model.Quoted(holder.ID))
	return r.keepExistence(h, h.result)
}

// fixRemainingEdges handles a node that the revert would remove although edges to it would remain. It records a
// conflict, and then keeps the node or, in a forced revert, deletes those edges too. It reports whether it changed
// the plan.
func (r *revertPlan) fixRemainingEdges(h *entityHistory) bool {
	if !h.current.IsNode() || h.current.SameIncarnation(h.result) {
		return false
	}
	linked := false
	for _, edge := range r.state.graph().edgesOf(h.id) {
		if !edge.SameIncarnation(r.after().entity(edge.ID)) {
			continue
		}
		if !linked {
			h.addConflict(r.blockingSeq(edge), "it was linked to since, by "+model.Quoted(edge.ID))
		}
		linked = true
		if r.force {
			r.cascadeDelete(edge)
		}
	}
	if linked && !r.force {
		return r.keepExistence(h, h.current)
	}
	return linked
}

// blockingSeq returns the seq of the event to report when entity stands in the way of reverting another one. If a
// conflict already keeps entity itself from being reverted, that conflict's event is the real cause. Otherwise it
// is the event that created or deleted entity.
func (r *revertPlan) blockingSeq(entity *model.Entity) int64 {
	if h := r.byID[entity.ID]; h != nil && len(h.conflicts) > 0 && !h.conflicts[0].onProperty {
		return h.conflicts[0].seq
	}
	if entity.Live() {
		return entity.CreatedSeq
	}
	return entity.UpdatedSeq
}

// cascadeDelete makes the revert delete an edge, even if none of the reverted events touched it.
func (r *revertPlan) cascadeDelete(edge *model.Entity) {
	h := r.byID[edge.ID]
	if h == nil {
		h = newEntityHistory(edge.ID, edge, model.HistoryTail{Base: edge})
		r.add(h)
	}
	h.cascaded = true
	r.resolve(h)
}

// fixMissingEnd handles an edge that the revert would restore although one of its end nodes is missing, or has
// been replaced by a new node with the same id. It records a conflict and leaves the edge deleted, except that a
// forced revert attaches the edge to the new node. It reports whether it changed the plan.
func (r *revertPlan) fixMissingEnd(h *entityHistory) bool {
	if !h.result.IsEdge() || h.result.SameIncarnation(h.current) {
		return false
	}
	removedAt := h.removedAt(h.result.CreatedSeq)
	for _, id := range []string{h.result.SourceID, h.result.TargetID} {
		end := r.after().entity(id)
		switch stored := r.state.entity(id); {
		case stored == nil:
			// The end node is not loaded yet. The revert will be decided again once it is.
		case !end.IsNode() && r.reverted[r.blockingSeq(stored)]:
			h.addConflict(h.result.CreatedSeq, "it links to "+model.Quoted(id)+", which the revert removes")
			return r.keepExistence(h, h.result)
		case !end.IsNode():
			h.addConflict(r.blockingSeq(stored), "its end "+model.Quoted(id)+" was deleted since")
			return r.keepExistence(h, h.result)
		case end.CreatedSeq >= removedAt:
			h.addConflict(r.blockingSeq(end), "its end "+model.Quoted(id)+" was deleted and created anew since")
			if !r.force {
				return r.keepExistence(h, h.result)
			}
		}
	}
	return false
}

// removedAt returns the seq of the last record that was written while the entity created at seq incarnation
// existed. For an entity that is now deleted, that is the event which removed it.
func (h *entityHistory) removedAt(incarnation int64) int64 {
	i := len(h.Records) - 1
	for i > 0 && h.incarnationBefore(i) != incarnation {
		i--
	}
	return h.Records[i].Seq
}
