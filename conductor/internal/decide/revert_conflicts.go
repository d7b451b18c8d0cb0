package decide

import (
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
)

// conflict is a later event that stands in the way of reverting one entity. It becomes a model.Conflict in the
// reply, once the event has been loaded to get its agent and run.
type conflict struct {
	// onProperty is true if the conflict concerns only one property, and false if it concerns the whole entity.
	onProperty bool
	property   string
	seq        int64
	reason     string
}

// addConflict records that the event at seq stands in the way of reverting the entity as a whole. The checks run
// repeatedly, so a reason that is already recorded is ignored.
func (h *entityHistory) addConflict(seq int64, reason string) {
	if !slices.ContainsFunc(h.conflicts, func(c conflict) bool { return c.reason == reason }) {
		h.conflicts = append(h.conflicts, conflict{seq: seq, reason: reason})
	}
}

// resolve finds the conflicts between the revert and later work on this entity, and computes h.result. With force
// the revert wins each conflict; without, the later work does. It can be called again after part of the revert has
// been cancelled.
func (h *entityHistory) resolve(force bool) {
	h.verb, h.effects, h.result = model.VerbNone, nil, nil
	h.conflicts = slices.DeleteFunc(h.conflicts, func(c conflict) bool { return c.onProperty })
	for h.resolveExistence(force) {
		// Cancelling one removal or restoration of the entity can put another in conflict, so check again.
	}
	h.addMergeConflicts()
	live, current := h.liveIncarnations(h.activeAfter), incarnationOf(h.current)
	if slices.Contains(live, current) && (h.cascaded || len(live) > 1) {
		// A forced revert must remove this entity although the event that created it is not being reverted.
		// Undoing records cannot do that, so the revert's own record deletes it.
		h.verb = model.VerbDelete
		live = slices.DeleteFunc(live, func(incarnation int64) bool { return incarnation == current })
	}
	if len(live) > 0 {
		h.result = h.replay(live[0], h.activeAfter, nil)
		h.resolveProperties(force)
	}
}

// resolveExistence records a conflict if the revert would remove an entity that has been updated since, or restore
// one whose id has been used again. Unless force is set, it also cancels that part of the revert. It reports whether
// it cancelled anything.
func (h *entityHistory) resolveExistence(force bool) bool {
	live, current := h.liveIncarnations(h.activeAfter), incarnationOf(h.current)
	if updated := h.findUpdatedSince(live); updated != 0 && !force {
		return h.keepExistence(updated)
	}
	restored := slices.DeleteFunc(slices.Clone(live), func(incarnation int64) bool { return incarnation == current })
	if len(restored) == 0 {
		return false
	}
	if h.findIDReuse(restored[0], live) && !force {
		return h.keepExistence(restored[0])
	}
	// Only one entity can have the id. If the revert would restore several, it restores only the oldest.
	return slices.ContainsFunc(restored[1:], h.keepExistence)
}

// findUpdatedSince checks whether the revert removes an entity that later work has updated, or asserted again with
// if_exists. If so, it records a conflict and returns that entity's creation seq; otherwise it returns 0. live holds
// the creation seqs of the entities that would have this id after the revert.
func (h *entityHistory) findUpdatedSince(live []int64) int64 {
	causeOfRemoval, current := map[int64]int{}, incarnationOf(h.current)
	for i := range h.Records {
		if !h.flipped(i) {
			continue
		}
		undoesCreate := !h.activeAfter[i] && h.creates(i) != 0
		redoesDelete := h.activeAfter[i] && h.deletes(i) == current && !slices.Contains(live, current)
		if undoesCreate {
			causeOfRemoval[h.creates(i)] = h.causeIndex[i]
		} else if redoesDelete {
			causeOfRemoval[current] = h.causeIndex[i]
		}
	}
	for i, record := range h.Records {
		cause, removed := causeOfRemoval[h.incarnationBefore(i)]
		if removed && record.Verb == model.VerbPatch && !record.ByRevert && h.isLaterWork(i, cause) {
			h.addConflict(record.Seq, laterWriteReason(record))
			return h.incarnationBefore(i)
		}
	}
	return 0
}

func laterWriteReason(record *model.Record) string {
	if record.Op == model.Unchanged {
		return "it was asserted again since"
	}
	return "it was updated since"
}

// findIDReuse reports whether the id of an entity that the revert restores has been used for another entity since,
// and records the conflict. restored is the creation seq of that entity, and live holds those of all entities that
// would have the id after the revert.
func (h *entityHistory) findIDReuse(restored int64, live []int64) bool {
	cause := len(h.Records)
	for i := range h.Records {
		if h.flipsExistence(i, restored) {
			cause = min(cause, h.causeIndex[i])
		}
	}
	for i, record := range h.Records {
		if !h.isLaterWork(i, cause) {
			continue
		}
		if h.creates(i) != 0 && h.creates(i) != restored {
			h.addConflict(record.Seq, "the id was used again since")
			return true
		}
		if h.deletes(i) != 0 {
			h.addConflict(record.Seq, "the id was deleted again since")
			return true
		}
	}
	for _, other := range live {
		// If a conflict is already recorded, it explains why the other entity still has the id. Report only that.
		if other != restored && len(h.conflicts) == 0 {
			h.addConflict(other, "the id is in use again")
		}
	}
	return len(live) > 1
}

// addMergeConflicts records a conflict if a later merge_nodes copied the reverted work to another entity. Undoing
// this entity's records would not remove that copy; only reverting the merge does.
func (h *entityHistory) addMergeConflicts() {
	for at, merge := range h.Records {
		if !merge.Moved {
			continue
		}
		for i, record := range h.Records[:at] {
			copied := record.Op != model.Unchanged && incarnationOf(record.After) == h.deletes(at)
			if copied && h.flipped(i) && h.isLaterWork(at, h.causeIndex[i]) {
				h.addConflict(merge.Seq, "a merge has since moved it to another entity; revert that merge first")
			}
		}
	}
}

// revertedWrites summarises the writes to one property that a revert undoes or redoes, so that later writes can be
// checked against them. Its fields are indexes into the entity's records.
type revertedWrites struct {
	// firstWritten is the earliest reverted record that is responsible for any write to the property. firstAssigned
	// is the same for a set or unset only, and is len(Records) if there is none.
	firstWritten, firstAssigned int
	// lastRedone is the last record whose write to the property is redone, or -1 if there is none.
	lastRedone int
}

// revertedWritesByProperty summarises, for each property of the resulting entity, the writes that the revert undoes
// or redoes. It ignores an undone write that had changed nothing, because undoing that cannot conflict with anyone.
func (h *entityHistory) revertedWritesByProperty() map[string]revertedWrites {
	byProperty := map[string]revertedWrites{}
	for i, record := range h.Records {
		if !h.flipped(i) || !record.After.SameIncarnation(h.result) {
			continue
		}
		redone := h.activeAfter[i]
		for _, effect := range record.Effects {
			if !redone && (effect.NoOp || record.Op == model.Unchanged && !record.ByRevert) {
				continue
			}
			writes, seen := byProperty[effect.Property]
			if !seen {
				writes = revertedWrites{firstWritten: len(h.Records), firstAssigned: len(h.Records), lastRedone: -1}
			}
			writes.firstWritten = min(writes.firstWritten, h.causeIndex[i])
			if !effect.Commutes() {
				writes.firstAssigned = min(writes.firstAssigned, h.causeIndex[i])
			}
			if redone {
				writes.lastRedone = i
			}
			byProperty[effect.Property] = writes
		}
	}
	return byProperty
}

// conflictingWrites are the later writes to one property that conflict with a revert of that property.
type conflictingWrites struct {
	// records holds the indexes of the records that made the conflicting writes.
	records map[int]bool
	// beforeRedo is true if the first conflicting write is older than a write that the revert redoes. Replaying the
	// records in order would then overwrite it.
	beforeRedo bool
}

// propertyConflicts finds the properties that both the reverted work and later work wrote, and records a conflict
// for each. Two writes do not conflict if both are set operations or increments, whose order does not matter.
func (h *entityHistory) propertyConflicts() map[string]*conflictingWrites {
	reverted, conflicting := h.revertedWritesByProperty(), map[string]*conflictingWrites{}
	for i, record := range h.Records {
		if !record.After.SameIncarnation(h.result) {
			continue
		}
		for _, effect := range record.Effects {
			name := effect.Property
			writes, isReverted := reverted[name]
			cause := writes.firstWritten
			if effect.Commutes() {
				cause = writes.firstAssigned
			}
			if !isReverted || cause == len(h.Records) || !h.isLaterWork(i, cause) {
				continue
			}
			if conflicting[name] == nil {
				conflicting[name] = &conflictingWrites{records: map[int]bool{}, beforeRedo: i < writes.lastRedone}
				h.conflicts = append(h.conflicts, conflict{
					onProperty: true, property: name, seq: record.Seq, reason: "the property was written since",
				})
			}
			conflicting[name].records[i] = true
		}
	}
	return conflicting
}

// resolveProperties picks the value of each property that both the reverted work and later work wrote: the revert's
// value with force, and otherwise the later work's. Where replaying the records in order gives a different value,
// the revert's own record sets the property, so that the entity still equals the replay of its history.
func (h *entityHistory) resolveProperties(force bool) {
	conflicting := h.propertyConflicts()
	if len(conflicting) == 0 {
		return
	}
	loses := func(i int, property string) bool {
		writes := conflicting[property]
		if writes == nil {
			return false
		}
		if force {
			return writes.records[i]
		}
		return writes.beforeRedo && h.flipped(i)
	}
	resolved := h.replay(h.result.CreatedSeq, h.activeAfter, loses)
	replayed, wanted := model.PropertiesOf(h.result), model.PropertiesOf(resolved)
	for _, name := range slices.Sorted(maps.Keys(conflicting)) {
		effect := model.Assign(name, wanted.Get(name))
		if effect.Apply(replayed) {
			h.effects = append(h.effects, effect)
		}
	}
	h.result = resolved
	if len(h.effects) > 0 && h.verb == model.VerbNone {
		h.verb = model.VerbPatch
	}
}
