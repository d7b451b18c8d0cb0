package conductor_test

import (
	"maps"
	"slices"
)

// modelLife is one use of an id.
type modelLife struct {
	id   string
	born int64
}

func (e modelEntity) life() modelLife { return modelLife{e.ID, e.Born} }

// modelDeed is what a command did to one id.
type modelDeed struct {
	before, after modelEntity
	writes        []modelWrite
}

func (d modelDeed) creates() bool { return d.after.exists() && d.after.Born != d.before.Born }
func (d modelDeed) deletes() bool { return d.before.exists() && d.after.Born != d.before.Born }
func (d modelDeed) updates() bool { return d.after.Born == d.before.Born }

// modelEvent is a command with its deeds, or a revert with the standing that it gave other events.
type modelEvent struct {
	seq            int64
	id, agent, run string
	deeds          map[string]modelDeed
	gave           map[int64]bool
	// footprint holds the ids that undoing the event may change.
	footprint map[string]bool
	// standing and graph are as they were just after the event; an event stands unless it is reverted.
	standing map[int64]bool
	graph    modelGraph
}

// modelHistory is indexed by seq. Its first element is the empty start.
type modelHistory []*modelEvent

func (h modelHistory) head() *modelEvent { return h[len(h)-1] }

// rerun is what would exist if only the standing commands had ever been sent.
func (h modelHistory) rerun(standing map[int64]bool) map[modelLife]modelEntity {
	alive := map[modelLife]modelEntity{}
	for _, event := range h {
		for _, deed := range event.deeds {
			if !standing[event.seq] {
				break
			}
			if deed.deletes() {
				delete(alive, deed.before.life())
			}
			if deed.creates() {
				alive[deed.after.life()] = deed.after
			}
			for _, w := range deed.writes {
				if e, found := alive[deed.after.life()]; found {
					alive[e.life()] = e.with(w)
				}
			}
		}
	}
	return alive
}

// modelClash is a conflict by the design's table; with no property, it is about the whole entity.
type modelClash struct {
	id, property string
	rival        *modelEvent
	// overtaken means that the rival was written first, and came back through a redo.
	overtaken bool
}

// modelForecast is what a revert should do.
type modelForecast struct {
	gives, standing map[int64]bool
	footprint       map[string]bool
	// graph is the outcome if nothing conflicts.
	graph modelGraph
	// certain are those of the clashes that the engine must report.
	clashes, certain []modelClash
	// unsound means that graph cannot be, and doubtful that the table leaves open whether anything conflicts.
	unsound, doubtful bool
}

// forecast looks at undoing targets, oldest first. It speaks only for ids that are not murky.
func (h modelHistory) forecast(targets []*modelEvent, murky map[string]bool) *modelForecast {
	now := h.head()
	f := &modelForecast{gives: map[int64]bool{}, standing: maps.Clone(now.standing), footprint: map[string]bool{}, graph: maps.Clone(now.graph)}
	causes := map[int64]*modelEvent{}
	for _, target := range slices.Backward(targets) {
		if maps.Copy(f.footprint, target.footprint); now.standing[target.seq] {
			f.standing[target.seq], causes[target.seq] = false, target
			for seq, stands := range target.gave {
				f.standing[seq], causes[seq] = !stands, target
			}
		}
	}
	alive := h.rerun(f.standing)
	maps.DeleteFunc(f.graph, func(id string, _ modelEntity) bool { return !murky[id] })
	for life, entity := range alive {
		if !murky[life.id] {
			f.unsound = f.unsound || f.graph[life.id].exists()
			f.graph[life.id] = entity
		}
	}
	for seq, cause := range causes {
		if f.standing[seq] == now.standing[seq] {
			continue
		}
		f.gives[seq] = f.standing[seq]
		for _, rival := range h {
			if now.standing[rival.seq] && f.standing[rival.seq] && !cause.standing[rival.seq] {
				f.compare(h[seq], cause, rival, now.graph, alive)
			}
		}
	}
	for _, clash := range f.clashes {
		// A rival that was there before the run began, and away only for a while, may count or not.
		if len(targets) > 1 && clash.overtaken {
			f.doubtful = true
		} else if !murky[clash.id] {
			f.certain = append(f.certain, clash)
		}
	}
	f.checkLinks(h)
	return f
}

// compare applies the table to an event that is undone or redone, and one that came since.
func (f *modelForecast) compare(event, cause, rival *modelEvent, now modelGraph, alive map[modelLife]modelEntity) {
	redo := f.standing[event.seq]
	for id, ours := range event.deeds {
		theirs, met := rival.deeds[id]
		if !met {
			continue
		}
		clash := modelClash{id: id, rival: rival, overtaken: rival.seq < cause.seq}
		going, coming := ours.after, ours.before
		if redo {
			going, coming = coming, going
		}
		switch {
		case ours.updates():
			if alive[ours.after.life()].exists() && theirs.updates() && theirs.after.Born == ours.after.Born {
				f.compareWrites(clash, ours, theirs, redo)
			}
		case theirs.updates():
			if theirs.after.Born == going.Born && (!redo || now[id].Born == going.Born) {
				f.clashes = append(f.clashes, clash)
			}
		case alive[coming.life()].exists() && now[id].Born != coming.Born && theirs.after.Born != coming.Born:
			f.clashes = append(f.clashes, clash)
		}
	}
}

func (f *modelForecast) compareWrites(clash modelClash, ours, theirs modelDeed, redo bool) {
	for _, mine := range ours.writes {
		if !redo && (mine.idle || ours.before.equal(ours.after)) {
			continue
		}
		for _, other := range theirs.writes {
			if mine.property == other.property && (mine.assigns() || other.assigns()) {
				clash.property = mine.property
				f.clashes = append(f.clashes, clash)
			}
		}
	}
}

// checkLinks asks that each edge has the very ends that it had when it was last seen.
func (f *modelForecast) checkLinks(h modelHistory) {
	f.unsound = f.unsound || len(f.graph.broken()) > 0
	for id, edge := range f.graph {
		if !edge.isEdge() {
			continue
		}
		seen := len(h) - 1
		for h[seen].graph[id].Born != edge.Born {
			seen--
		}
		for _, end := range []string{edge.Source, edge.Target} {
			if born := f.graph[end].Born; born != h[seen].graph[end].Born {
				f.doubtful = true
				f.unsound = f.unsound || born > int64(seen) || seen == len(h)-1
			}
		}
	}
}
