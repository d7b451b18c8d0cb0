package decide

import "graphconductor/conductor/internal/model"

// rewrite is a revert across entities. It keeps the graph whole: no dangling edge, no shared key.
type rewrite struct {
	state *State
	force bool
	// reverted holds the seqs of the events to undo.
	reverted map[int64]bool
	stories  []*story
	byID     map[string]*story
}

func (r *rewrite) add(s *story) {
	r.stories, r.byID[s.id] = append(r.stories, s), s
	r.resolve(s)
}

func (r *rewrite) resolve(s *story) {
	s.resolve(r.force)
	r.state.index(s.result)
}

// hold leaves one life of an entity as it is, existing or not.
func (r *rewrite) hold(s *story, life *model.Entity) bool {
	held := s.hold(life.CreatedSeq)
	r.resolve(s)
	return held
}

// after is the graph as the revert would leave it so far.
func (r *rewrite) after() graph {
	return graph{r.state, func(id string) *model.Entity {
		if s := r.byID[id]; s != nil {
			return s.result
		}
		return r.state.entity(id)
	}}
}

// mend repeats its checks until none changes anything, since holding one entity can strand another.
// It ends because each change takes back a flip or cascades an edge. A check runs only once those
// before it are content, so that force takes no edge off a node that stays after all.
func (r *rewrite) mend() {
	for r.anyStory(r.keyIsTaken) || r.anyStory(r.lacksAnEnd) || r.anyStory(r.isStillLinked) {
	}
}

func (r *rewrite) anyStory(check func(*story) bool) (found bool) {
	for _, s := range r.stories {
		found = check(s) || found
	}
	return found
}

// keyIsTaken finds a returning node whose natural key another node has by now.
func (r *rewrite) keyIsTaken(s *story) bool {
	if !s.result.IsNode() || s.result.SameIncarnation(s.current) {
		return false
	}
	key := r.state.naturalKey(s.result)
	if key == "" {
		return false
	}
	holder := r.after().keyHolder(key, s.id)
	if holder == nil {
		return false
	}
	s.clash(r.blame(holder), "its key now belongs to "+model.Quoted(holder.ID))
	return r.hold(s, s.result)
}

// isStillLinked finds a node that is to go while edges stay on it. Force takes those edges too.
func (r *rewrite) isStillLinked(s *story) bool {
	if !s.current.IsNode() || s.current.SameIncarnation(s.result) {
		return false
	}
	linked := false
	for _, edge := range r.state.graph().edgesOf(s.id) {
		if !edge.SameIncarnation(r.after().entity(edge.ID)) {
			continue
		}
		if !linked {
			s.clash(r.blame(edge), "it was linked to since, by "+model.Quoted(edge.ID))
		}
		linked = true
		if r.force {
			r.cascade(edge)
		}
	}
	if linked && !r.force {
		return r.hold(s, s.current)
	}
	return linked
}

// blame names the event that makes an entity an obstacle: the one for whose sake the revert holds
// it, or else the one that created or deleted it.
func (r *rewrite) blame(entity *model.Entity) int64 {
	if s := r.byID[entity.ID]; s != nil && len(s.clashes) > 0 && !s.clashes[0].onProperty {
		return s.clashes[0].seq
	}
	if entity.Live() {
		return entity.CreatedSeq
	}
	return entity.UpdatedSeq
}

func (r *rewrite) cascade(edge *model.Entity) {
	s := r.byID[edge.ID]
	if s == nil {
		s = newStory(edge.ID, edge, model.HistoryTail{Base: edge})
		r.add(s)
	}
	s.cascaded = true
	r.resolve(s)
}

// lacksAnEnd finds a returning edge whose end is gone, or is another node under the same id.
func (r *rewrite) lacksAnEnd(s *story) bool {
	if !s.result.IsEdge() || s.result.SameIncarnation(s.current) {
		return false
	}
	removedAt := s.removedAt(s.result.CreatedSeq)
	for _, id := range []string{s.result.SourceID, s.result.TargetID} {
		end := r.after().entity(id)
		switch gone := r.state.entity(id); {
		case gone == nil: // not loaded yet
		case !end.IsNode() && r.reverted[r.blame(gone)]:
			s.clash(s.result.CreatedSeq, "it links to "+model.Quoted(id)+", which the revert removes")
			return r.hold(s, s.result)
		case !end.IsNode():
			s.clash(r.blame(gone), "its end "+model.Quoted(id)+" was deleted since")
			return r.hold(s, s.result)
		case end.CreatedSeq >= removedAt:
			s.clash(r.blame(end), "its end "+model.Quoted(id)+" was deleted and created anew since")
			if !r.force {
				return r.hold(s, s.result)
			}
		}
	}
	return false
}

// removedAt is the event that last took a life away.
func (s *story) removedAt(life int64) int64 {
	i := len(s.Records) - 1
	for i > 0 && s.met(i) != life {
		i--
	}
	return s.Records[i].Seq
}
