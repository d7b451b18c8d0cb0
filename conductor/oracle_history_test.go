package conductor_test

import (
	"maps"
	"slices"
)

// modelIncarnation is one use of an id.
type modelIncarnation struct {
	id         string
	createdSeq int64
}

func (e modelEntity) incarnation() modelIncarnation { return modelIncarnation{e.ID, e.CreatedSeq} }

// modelChange is what a command did to one id.
type modelChange struct {
	before, after modelEntity
	writes        []modelWrite
}

func (c modelChange) creates() bool {
	return c.after.exists() && c.after.CreatedSeq != c.before.CreatedSeq
}

func (c modelChange) deletes() bool {
	return c.before.exists() && c.after.CreatedSeq != c.before.CreatedSeq
}

func (c modelChange) updates() bool { return c.after.CreatedSeq == c.before.CreatedSeq }

// modelEvent is a command, which has changes, or a revert, which has flipped: the events that it undid (false) or
// redid (true), by seq.
type modelEvent struct {
	seq            int64
	id, agent, run string
	changes        map[string]modelChange
	flipped        map[int64]bool
	// footprint holds the ids that undoing the event may change.
	footprint map[string]bool
	// active and graph are as they were just after the event. An event is active unless it is reverted.
	active map[int64]bool
	graph  modelGraph
}

// modelHistory is indexed by seq. Its first element is the empty start.
type modelHistory []*modelEvent

func (h modelHistory) head() *modelEvent { return h[len(h)-1] }

// replay returns what would exist if only the active commands had ever been sent.
func (h modelHistory) replay(active map[int64]bool) map[modelIncarnation]modelEntity {
	alive := map[modelIncarnation]modelEntity{}
	for _, event := range h {
		if !active[event.seq] {
			continue
		}
		for _, change := range event.changes {
			if change.deletes() {
				delete(alive, change.before.incarnation())
			}
			if change.creates() {
				alive[change.after.incarnation()] = change.after
			}
			for _, w := range change.writes {
				if e, found := alive[change.after.incarnation()]; found {
					alive[e.incarnation()] = e.with(w)
				}
			}
		}
	}
	return alive
}

// modelConflict is a conflict with another event, by the documented table of revert conflicts. If it has no property,
// it is about the whole entity.
type modelConflict struct {
	id, property string
	other        *modelEvent
	// redone means that the other event was written first, and came back through a redo.
	redone bool
}

// modelPrediction is what a revert should do.
type modelPrediction struct {
	flips, active map[int64]bool
	footprint     map[string]bool
	// graph is the outcome if nothing conflicts.
	graph modelGraph
	// certain are those of the conflicts that the engine must report.
	conflicts, certain []modelConflict
	// invalid means that graph is inconsistent. ambiguous means that the table leaves open whether anything
	// conflicts.
	invalid, ambiguous bool
}

// predict works out what undoing targets should do. They are given oldest first. It says nothing of the ids that are
// unpredictable.
func (h modelHistory) predict(targets []*modelEvent, unpredictable map[string]bool) *modelPrediction {
	now := h.head()
	p := &modelPrediction{
		flips: map[int64]bool{}, active: maps.Clone(now.active), footprint: map[string]bool{},
		graph: maps.Clone(now.graph),
	}
	causes := map[int64]*modelEvent{}
	for _, target := range slices.Backward(targets) {
		maps.Copy(p.footprint, target.footprint)
		if now.active[target.seq] {
			p.active[target.seq], causes[target.seq] = false, target
			for seq, active := range target.flipped {
				p.active[seq], causes[seq] = !active, target
			}
		}
	}
	alive := h.replay(p.active)
	maps.DeleteFunc(p.graph, func(id string, _ modelEntity) bool { return !unpredictable[id] })
	for incarnation, entity := range alive {
		if !unpredictable[incarnation.id] {
			p.invalid = p.invalid || p.graph[incarnation.id].exists()
			p.graph[incarnation.id] = entity
		}
	}
	for seq, cause := range causes {
		if p.active[seq] == now.active[seq] {
			continue
		}
		p.flips[seq] = p.active[seq]
		for _, otherEvent := range h {
			if now.active[otherEvent.seq] && p.active[otherEvent.seq] && !cause.active[otherEvent.seq] {
				p.compare(h[seq], cause, otherEvent, now.graph, alive)
			}
		}
	}
	for _, conflict := range p.conflicts {
		// An event that came before the run, and was only undone for a while, may or may not count as a conflict.
		if len(targets) > 1 && conflict.redone {
			p.ambiguous = true
		} else if !unpredictable[conflict.id] {
			p.certain = append(p.certain, conflict)
		}
	}
	p.checkLinks(h)
	return p
}

// compare applies the table of conflicts to an event that is undone or redone, and another that came since.
func (p *modelPrediction) compare(
	event, cause, otherEvent *modelEvent, now modelGraph, alive map[modelIncarnation]modelEntity,
) {
	redo := p.active[event.seq]
	for id, ours := range event.changes {
		theirs, both := otherEvent.changes[id]
		if !both {
			continue
		}
		conflict := modelConflict{id: id, other: otherEvent, redone: otherEvent.seq < cause.seq}
		removed, restored := ours.after, ours.before
		if redo {
			removed, restored = restored, removed
		}
		switch {
		case ours.updates():
			if alive[ours.after.incarnation()].exists() && theirs.updates() &&
				theirs.after.CreatedSeq == ours.after.CreatedSeq {
				p.compareWrites(conflict, ours, theirs, redo)
			}
		case theirs.updates():
			if theirs.after.CreatedSeq == removed.CreatedSeq && (!redo || now[id].CreatedSeq == removed.CreatedSeq) {
				p.conflicts = append(p.conflicts, conflict)
			}
		case alive[restored.incarnation()].exists() && now[id].CreatedSeq != restored.CreatedSeq &&
			theirs.after.CreatedSeq != restored.CreatedSeq:
			p.conflicts = append(p.conflicts, conflict)
		}
	}
}

func (p *modelPrediction) compareWrites(conflict modelConflict, ours, theirs modelChange, redo bool) {
	for _, mine := range ours.writes {
		if !redo && (mine.noop || ours.before.equal(ours.after)) {
			continue
		}
		for _, other := range theirs.writes {
			if mine.property == other.property && (mine.assigns() || other.assigns()) {
				conflict.property = mine.property
				p.conflicts = append(p.conflicts, conflict)
			}
		}
	}
}

// checkLinks checks that the ends of each edge are the same incarnations as when the edge last existed.
func (p *modelPrediction) checkLinks(h modelHistory) {
	p.invalid = p.invalid || len(p.graph.inconsistencies()) > 0
	for id, edge := range p.graph {
		if !edge.isEdge() {
			continue
		}
		seen := len(h) - 1
		for h[seen].graph[id].CreatedSeq != edge.CreatedSeq {
			seen--
		}
		for _, end := range []string{edge.Source, edge.Target} {
			if createdSeq := p.graph[end].CreatedSeq; createdSeq != h[seen].graph[end].CreatedSeq {
				p.ambiguous = true
				p.invalid = p.invalid || createdSeq > int64(seen) || seen == len(h)-1
			}
		}
	}
}
