package decide

import "graphconductor/conductor/internal/model"

// rewrite is a revert across entities. It keeps the graph whole: no dangling edge, no shared key.
type rewrite struct {
	state   *State
	force   bool
	stories []*story
	byID    map[string]*story
}

func (r *rewrite) add(s *story) {
	s.resolve(r.force)
	r.stories, r.byID[s.id] = append(r.stories, s), s
	r.state.index(s.result)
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

// mend repeats its checks until none finds anything, since holding one entity can strand another.
// It ends because entities only ever become held or cascaded.
func (r *rewrite) mend() {
	for again := true; again; {
		again = false
		for _, check := range []func(*story) bool{r.keyIsTaken, r.isStillLinked, r.lacksAnEnd} {
			for _, s := range r.stories {
				if !s.held && !s.cascaded && check(s) {
					s.hold()
					s.resolve(r.force)
					again = true
				}
			}
		}
	}
}

// keyIsTaken finds a returning node whose natural key another node has by now.
func (r *rewrite) keyIsTaken(s *story) bool {
	if !s.result.IsNode() || s.result.SameLife(s.current) {
		return false
	}
	key := r.state.naturalKey(s.result)
	if key == "" {
		return false
	}
	holder := r.after().keyHolder(key, s.id)
	if holder != nil {
		s.clash("", holder.CreatedSeq, "its key now belongs to "+model.Quoted(holder.ID))
	}
	return holder != nil
}

// isStillLinked finds a node that is to go while edges stay on it. Force takes those edges too.
func (r *rewrite) isStillLinked(s *story) bool {
	if !s.current.IsNode() || s.current.SameLife(s.result) {
		return false
	}
	linked := false
	for _, edge := range r.state.graph().edgesOf(s.id) {
		if !edge.SameLife(r.after().entity(edge.ID)) {
			continue
		}
		blamed := edge.CreatedSeq
		if own := r.byID[edge.ID]; own != nil && len(own.clashes) > 0 {
			blamed = own.clashes[0].seq
		}
		if !linked {
			s.clash("", blamed, "it was linked to since, by "+model.Quoted(edge.ID))
		}
		linked = true
		if r.force {
			r.cascade(edge)
		}
	}
	return linked && !r.force
}

func (r *rewrite) cascade(edge *model.Entity) {
	s := r.byID[edge.ID]
	if s == nil {
		s = newStory(edge.ID, edge, model.Window{Base: edge})
		r.add(s)
	}
	s.cascaded = true
	s.resolve(r.force)
}

// lacksAnEnd finds a returning edge whose end is gone, or is another node under the same id.
func (r *rewrite) lacksAnEnd(s *story) bool {
	if !s.result.IsEdge() || s.result.SameLife(s.current) {
		return false
	}
	removedAt := s.Records[s.firstMoment()].Seq
	for _, id := range []string{s.result.SourceID, s.result.TargetID} {
		end := r.after().entity(id)
		if !end.IsNode() {
			blamed := removedAt
			if gone := r.state.entity(id); gone != nil {
				blamed = gone.UpdatedSeq
			}
			s.clash("", blamed, "its end "+model.Quoted(id)+" was deleted since")
			return true
		}
		if end.CreatedSeq > removedAt && end.SameLife(r.state.entity(id)) {
			s.clash("", end.CreatedSeq, "its end "+model.Quoted(id)+" was deleted and created anew since")
			if !r.force {
				return true
			}
		}
	}
	return false
}
