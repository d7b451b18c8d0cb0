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

func (d modelChange) creates() bool {
	return d.after.exists() && d.after.CreatedSeq != d.before.CreatedSeq
}
func (d modelChange) deletes() bool {
	return d.before.exists() && d.after.CreatedSeq != d.before.CreatedSeq
}
func (d modelChange) updates() bool { return d.after.CreatedSeq == d.before.CreatedSeq }

// modelEvent is a command with its deeds, or a revert with the standing that it gave other events.
type modelEvent struct {
	seq            int64
	id, agent, run string
	changes        map[string]modelChange
	flipped        map[int64]bool
	// footprint holds the ids that undoing the event may change.
	footprint map[string]bool
	// active and graph are as they were just after the event; an event stands unless it is reverted.
	active map[int64]bool
	graph  modelGraph
}

// modelHistory is indexed by seq. Its first element is the empty start.
type modelHistory []*modelEvent

func (h modelHistory) head() *modelEvent { return h[len(h)-1] }

// replay is what would exist if only the standing commands had ever been sent.
func (h modelHistory) replay(standing map[int64]bool) map[modelIncarnation]modelEntity {
	alive := map[modelIncarnation]modelEntity{}
	for _, event := range h {
		for _, deed := range event.changes {
			if !standing[event.seq] {
				break
			}
			if deed.deletes() {
				delete(alive, deed.before.incarnation())
			}
			if deed.creates() {
				alive[deed.after.incarnation()] = deed.after
			}
			for _, w := range deed.writes {
				if e, found := alive[deed.after.incarnation()]; found {
					alive[e.incarnation()] = e.with(w)
				}
			}
		}
	}
	return alive
}

// modelConflict is a conflict by the design's table; with no property, it is about the whole entity.
type modelConflict struct {
	id, property string
	other        *modelEvent
	// redone means that the rival was written first, and came back through a redo.
	redone bool
}

// modelPrediction is what a revert should do.
type modelPrediction struct {
	flips, active map[int64]bool
	footprint     map[string]bool
	// graph is the outcome if nothing conflicts.
	graph modelGraph
	// certain are those of the clashes that the engine must report.
	conflicts, certain []modelConflict
	// invalid means that graph cannot be, and doubtful that the table leaves open whether anything conflicts.
	invalid, ambiguous bool
}

// predict looks at undoing targets, oldest first. It speaks only for ids that are not murky.
func (h modelHistory) predict(targets []*modelEvent, murky map[string]bool) *modelPrediction {
	now := h.head()
	f := &modelPrediction{flips: map[int64]bool{}, active: maps.Clone(now.active), footprint: map[string]bool{}, graph: maps.Clone(now.graph)}
	causes := map[int64]*modelEvent{}
	for _, target := range slices.Backward(targets) {
		if maps.Copy(f.footprint, target.footprint); now.active[target.seq] {
			f.active[target.seq], causes[target.seq] = false, target
			for seq, stands := range target.flipped {
				f.active[seq], causes[seq] = !stands, target
			}
		}
	}
	alive := h.replay(f.active)
	maps.DeleteFunc(f.graph, func(id string, _ modelEntity) bool { return !murky[id] })
	for life, entity := range alive {
		if !murky[life.id] {
			f.invalid = f.invalid || f.graph[life.id].exists()
			f.graph[life.id] = entity
		}
	}
	for seq, cause := range causes {
		if f.active[seq] == now.active[seq] {
			continue
		}
		f.flips[seq] = f.active[seq]
		for _, rival := range h {
			if now.active[rival.seq] && f.active[rival.seq] && !cause.active[rival.seq] {
				f.compare(h[seq], cause, rival, now.graph, alive)
			}
		}
	}
	for _, clash := range f.conflicts {
		// A rival that was there before the run began, and away only for a while, may count or not.
		if len(targets) > 1 && clash.redone {
			f.ambiguous = true
		} else if !murky[clash.id] {
			f.certain = append(f.certain, clash)
		}
	}
	f.checkLinks(h)
	return f
}

// compare applies the table to an event that is undone or redone, and one that came since.
func (f *modelPrediction) compare(event, cause, rival *modelEvent, now modelGraph, alive map[modelIncarnation]modelEntity) {
	redo := f.active[event.seq]
	for id, ours := range event.changes {
		theirs, met := rival.changes[id]
		if !met {
			continue
		}
		clash := modelConflict{id: id, other: rival, redone: rival.seq < cause.seq}
		going, coming := ours.after, ours.before
		if redo {
			going, coming = coming, going
		}
		switch {
		case ours.updates():
			if alive[ours.after.incarnation()].exists() && theirs.updates() && theirs.after.CreatedSeq == ours.after.CreatedSeq {
				f.compareWrites(clash, ours, theirs, redo)
			}
		case theirs.updates():
			if theirs.after.CreatedSeq == going.CreatedSeq && (!redo || now[id].CreatedSeq == going.CreatedSeq) {
				f.conflicts = append(f.conflicts, clash)
			}
		case alive[coming.incarnation()].exists() && now[id].CreatedSeq != coming.CreatedSeq && theirs.after.CreatedSeq != coming.CreatedSeq:
			f.conflicts = append(f.conflicts, clash)
		}
	}
}

func (f *modelPrediction) compareWrites(clash modelConflict, ours, theirs modelChange, redo bool) {
	for _, mine := range ours.writes {
		if !redo && (mine.noop || ours.before.equal(ours.after)) {
			continue
		}
		for _, other := range theirs.writes {
			if mine.property == other.property && (mine.assigns() || other.assigns()) {
				clash.property = mine.property
				f.conflicts = append(f.conflicts, clash)
			}
		}
	}
}

// checkLinks asks that each edge has the very ends that it had when it was last seen.
func (f *modelPrediction) checkLinks(h modelHistory) {
	f.invalid = f.invalid || len(f.graph.inconsistencies()) > 0
	for id, edge := range f.graph {
		if !edge.isEdge() {
			continue
		}
		seen := len(h) - 1
		for h[seen].graph[id].CreatedSeq != edge.CreatedSeq {
			seen--
		}
		for _, end := range []string{edge.Source, edge.Target} {
			if born := f.graph[end].CreatedSeq; born != h[seen].graph[end].CreatedSeq {
				f.ambiguous = true
				f.invalid = f.invalid || born > int64(seen) || seen == len(h)-1
			}
		}
	}
}
