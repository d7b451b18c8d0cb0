// This file holds the core of the revert algorithm.
//
// A revert does not restore a snapshot, because that would also erase what others have written since. It works on
// each entity's history instead, which has one record (model.Record) for every event that touched the entity.
//
// Active records. Every record starts out active. A revert makes the records of the reverted events inactive, and
// appends a record of its own that lists them. Reverting that revert makes them active again, which is a redo.
// Changing a record from one state to the other is called flipping it. Stored records are never edited: a record is
// active if later records have flipped it an even number of times.
//
// Replay. An entity always equals the result of applying its active records in order. For example:
//
//	seq 1  ann  create {name: "x"}
//	seq 2  bob  set colour = "red"
//	seq 3  ann  set size = 5
//	seq 4  bob  revert, undid [2]     replaying 1 and 3 gives {name: "x", size: 5}
//
// Incarnations. An id can be deleted and then used again. Each such lifetime is an incarnation, identified by the
// seq of the event that created it; 0 stands for "does not exist". A record only ever applies to the incarnation
// that existed when it was written, so a revert never mixes the properties of two entities that shared an id.
//
// A revert has these steps:
//
//  1. For each entity, entityHistory.undo works out which records to flip.
//  2. entityHistory.resolve (revert_conflicts.go) looks for later work that depends on those records, cancels the
//     flips that would destroy it unless the revert is forced, and replays the records that are left active.
//  3. revertPlan.enforceIntegrity (revert_plan.go) cancels the flips that would leave an edge without an end, or
//     two nodes with one natural key.
//  4. State.Revert (revert.go) reports the conflicts, and commits the result as one new event.

package decide

import (
	"cmp"
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// entityHistory holds the recent journal records of one entity and tracks which of them are active, meaning not
// undone by a revert. A revert changes that set, and replays the active records to get the entity's new state.
type entityHistory struct {
	id string
	// current is the entity as it is before the revert.
	current *model.Entity
	model.HistoryTail

	// flippedBy lists, for each record, the indexes of the later revert records that undid or redid it, in order.
	flippedBy [][]int
	// These say for each record whether it is active (not undone): before the revert, as the revert requests, and
	// as the revert will leave it. The last two differ where a conflict prevents part of the revert.
	activeBefore, activeRequested, activeAfter []bool
	// causeIndex gives, for each record that this revert undoes or redoes, the index of the reverted record that is
	// the cause. That is the record itself, or the record of an earlier revert that is now being reverted.
	causeIndex []int

	// cascaded is true for an edge that must be deleted because a forced revert removes one of its end nodes.
	cascaded  bool
	conflicts []conflict

	// result is the entity as the revert leaves it, or nil if it will not exist.
	result *model.Entity
	// verb and effects are what the revert's own record must do in addition to undoing and redoing other records:
	// usually nothing, but after a conflict it may have to delete the entity or set some properties.
	verb    string
	effects []model.Effect
}

// newEntityHistory works out which of an entity's records are active, from the earlier reverts among them.
func newEntityHistory(id string, current *model.Entity, tail model.HistoryTail) *entityHistory {
	n := len(tail.Records)
	h := &entityHistory{
		id: id, current: current, HistoryTail: tail,
		flippedBy: make([][]int, n), causeIndex: make([]int, n), activeBefore: make([]bool, n),
	}
	for by, record := range h.Records {
		for _, seq := range slices.Concat(record.Undid, record.Redid) {
			i := h.indexOf(seq)
			h.flippedBy[i] = append(h.flippedBy[i], by)
		}
	}
	for i := range n {
		h.activeBefore[i] = h.activeAt(i, n-1)
	}
	h.activeRequested, h.activeAfter = h.activeBefore, slices.Clone(h.activeBefore)
	return h
}

// indexOf returns the index of the record with the given seq or, if there is none, of the first later record.
func (h *entityHistory) indexOf(seq int64) int {
	i, _ := slices.BinarySearchFunc(h.Records, seq, func(r *model.Record, seq int64) int {
		return cmp.Compare(r.Seq, seq)
	})
	return i
}

// activeAt reports whether record i existed and was not undone just after the record at index at was written.
// Reverts alternately undo and redo a record, so it is active if an even number of them had named it by then.
func (h *entityHistory) activeAt(i, at int) bool {
	flipsSoFar, _ := slices.BinarySearch(h.flippedBy[i], at+1)
	return i <= at && flipsSoFar%2 == 0
}

// undo marks the records of the reverted events as inactive, newest first. If such a record is itself a revert,
// what it undid becomes active again and what it redid becomes inactive. allowed can veto each of these changes.
func (h *entityHistory) undo(reverted map[int64]bool, allowed func(seq int64, active bool) bool) {
	for cause, record := range slices.Backward(h.Records) {
		if !reverted[record.Seq] || !h.activeAfter[cause] {
			continue
		}
		setActive := func(active bool, seqs ...int64) {
			for _, seq := range seqs {
				if i := h.indexOf(seq); allowed(seq, active) {
					h.activeAfter[i], h.causeIndex[i] = active, cause
				}
			}
		}
		setActive(false, record.Seq)
		setActive(true, record.Undid...)
		setActive(false, record.Redid...)
	}
	h.activeRequested = slices.Clone(h.activeAfter)
}

// flipped reports whether this revert undoes or redoes record i.
func (h *entityHistory) flipped(i int) bool { return h.activeAfter[i] != h.activeBefore[i] }

// isLaterWork reports whether record i was written or redone after the record at index cause, is still in effect,
// and is not itself being reverted. Only such records can conflict with reverting the record at cause.
func (h *entityHistory) isLaterWork(i, cause int) bool {
	return h.activeBefore[i] && h.activeRequested[i] && !h.activeAt(i, cause)
}

// keepExistence cancels the part of the revert that would remove or restore one incarnation (one lifetime of the
// id); the updates to it are still reverted. If that part came from reverting an earlier revert, the earlier
// revert's record stays active too, so that another attempt can finish the job.
//
// It reports whether it cancelled anything, so that callers that loop stop even if the history is damaged.
func (h *entityHistory) keepExistence(incarnation int64) (cancelled bool) {
	for i := range h.Records {
		if h.flipsExistence(i, incarnation) {
			cause := h.causeIndex[i]
			h.activeAfter[i], h.activeAfter[cause] = h.activeBefore[i], h.activeBefore[cause]
			cancelled = true
		}
	}
	return cancelled
}

// flipsExistence reports whether record i creates or deletes the given incarnation (one lifetime of the id), and
// this revert undoes or redoes that record.
func (h *entityHistory) flipsExistence(i int, incarnation int64) bool {
	return h.flipped(i) && (h.creates(i) == incarnation || h.deletes(i) == incarnation)
}

// netFlips returns the seqs of the records that this revert undoes and redoes, to be stored in its own record.
func (h *entityHistory) netFlips() model.UndoRedo {
	var flips model.UndoRedo
	for i, record := range h.Records {
		if !h.flipped(i) {
			continue
		}
		if h.activeAfter[i] {
			flips.Redid = append(flips.Redid, record.Seq)
		} else {
			flips.Undid = append(flips.Undid, record.Seq)
		}
	}
	return flips
}

// incarnationOf returns the seq of the event that created an entity, or 0 if the entity does not exist. This number
// tells apart entities that have used the same id at different times.
func incarnationOf(entity *model.Entity) int64 {
	if !entity.Live() {
		return 0
	}
	return entity.CreatedSeq
}

// incarnationBefore returns the creation seq of the entity that had this id just before record i was written, or 0
// if none did.
func (h *entityHistory) incarnationBefore(i int) int64 {
	if i == 0 {
		return incarnationOf(h.Base)
	}
	return incarnationOf(h.Records[i-1].After)
}

// creates returns the seq of record i if that record creates the entity, and otherwise 0.
func (h *entityHistory) creates(i int) int64 {
	if !h.Records[i].Creates() {
		return 0
	}
	return h.Records[i].Seq
}

// deletes returns the creation seq of the entity that record i deletes or replaces, or 0 if it does neither.
func (h *entityHistory) deletes(i int) int64 {
	if verb := h.Records[i].Verb; verb != model.VerbDelete && verb != model.VerbReplace {
		return 0
	}
	return h.incarnationBefore(i)
}

// liveIncarnations returns the creation seqs, oldest first, of the entities that would exist under this id if only
// the records marked in active had been written. More than one is a conflict: a revert is restoring a deleted
// entity whose id has been used again.
func (h *entityHistory) liveIncarnations(active []bool) []int64 {
	created, deleted := []int64{incarnationOf(h.Base)}, map[int64]bool{}
	for i, record := range h.Records {
		if active[i] && record.Verb != model.VerbPatch {
			created = append(created, h.creates(i))
			deleted[h.deletes(i)] = true
		}
	}
	return slices.DeleteFunc(created, func(incarnation int64) bool { return incarnation == 0 || deleted[incarnation] })
}

// replay rebuilds the entity that was created at seq incarnation, by applying the property writes of the records
// marked in active. If skip is not nil, it leaves out record i's writes to a property when skip returns true.
func (h *entityHistory) replay(incarnation int64, active []bool, skip func(i int, property string) bool) *model.Entity {
	start := h.Base
	if incarnation != incarnationOf(h.Base) {
		start = h.Records[h.indexOf(incarnation)].After
	}
	entity, properties := *start, jsonx.ParseObject(start.Properties)
	entity.Stamps = map[string]model.Stamp{}
	maps.Copy(entity.Stamps, start.Stamps)
	for i, record := range h.Records {
		if !active[i] || incarnationOf(record.After) != incarnation {
			continue
		}
		for _, effect := range record.Effects {
			if skip != nil && skip(i, effect.Property) {
				continue
			}
			if effect.Apply(properties) {
				entity.Stamps[effect.Property] = model.Stamp{Seq: record.Seq}
			}
		}
	}
	entity.Properties = properties.String()
	return &entity
}

// tombstone returns the deleted row to store when the revert removes the entity. If the revert does so by redoing a
// merge, the row points to the surviving node again, so that the old id and key resolve to it.
func (h *entityHistory) tombstone() *model.Entity {
	tombstone := h.current.Tombstone()
	for i, record := range h.Records {
		if h.activeAfter[i] && h.deletes(i) == incarnationOf(h.current) && record.After.MergedInto() != "" {
			tombstone.TargetID, tombstone.Key = record.After.TargetID, record.After.Key
		}
	}
	return tombstone
}
