package decide

import (
	"cmp"
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// story is the recent history of one entity, seen as records that are in or out of force.
//
// A revert does not restore a snapshot. It takes its records out of force (and a redo puts them
// back), and the entity becomes the replay of the rest. That is what keeps others' work.
//
// Each use of an id is a life, named by the seq of its creation. A record only ever acts on the life
// that it met when it was written, whichever others come and go through reverts.
type story struct {
	id      string
	current *model.Entity
	model.HistoryTail
	// flips holds, for each record, the later records that flipped it, oldest first.
	flips [][]int
	// inForce is before the revert, and wanted after it. asked is wanted before anything was held.
	inForce, asked, wanted []bool
	// moment holds, for each flipped record, the reverted record that causes the flip.
	moment []int

	// cascaded means that it is an edge of others that goes with a node.
	cascaded bool
	clashes  []clash

	// result is the entity after the revert. verb and effects are whatever that takes beyond flips.
	result  *model.Entity
	verb    string
	effects []model.Effect
}

func newStory(id string, current *model.Entity, window model.HistoryTail) *story {
	n := len(window.Records)
	s := &story{id: id, current: current, HistoryTail: window, flips: make([][]int, n), moment: make([]int, n)}
	for by, record := range s.Records {
		for _, seq := range slices.Concat(record.Undid, record.Redid) {
			i := s.position(seq)
			s.flips[i] = append(s.flips[i], by)
		}
	}
	s.inForce = s.forceAfter(n - 1)
	s.asked, s.wanted = s.inForce, slices.Clone(s.inForce)
	return s
}

func (s *story) position(seq int64) int {
	i, _ := slices.BinarySearchFunc(s.Records, seq, func(r *model.Record, seq int64) int { return cmp.Compare(r.Seq, seq) })
	return i
}

// inForceAfter reports whether record i was in force once record moment had been written.
func (s *story) inForceAfter(i, moment int) bool {
	flipsSoFar, _ := slices.BinarySearch(s.flips[i], moment+1)
	return i <= moment && flipsSoFar%2 == 0
}

func (s *story) forceAfter(moment int) []bool {
	force := make([]bool, len(s.Records))
	for i := range force {
		force[i] = s.inForceAfter(i, moment)
	}
	return force
}

// undo takes the reverted events' records out of force, newest first, along with the flips that
// those records made, as far as allowed lets it.
func (s *story) undo(reverted map[int64]bool, allowed func(seq int64, inForce bool) bool) {
	for at, record := range slices.Backward(s.Records) {
		if !reverted[record.Seq] || !s.wanted[at] {
			continue
		}
		want := func(inForce bool, seqs ...int64) {
			for _, seq := range seqs {
				if i := s.position(seq); allowed(seq, inForce) {
					s.wanted[i], s.moment[i] = inForce, at
				}
			}
		}
		want(false, record.Seq)
		want(true, record.Undid...)
		want(false, record.Redid...)
	}
	s.asked = slices.Clone(s.wanted)
}

func (s *story) flipped(i int) bool { return s.wanted[i] != s.inForce[i] }

// since reports whether record i is others' work that came into force after a moment, and stands.
func (s *story) since(i, moment int) bool {
	return s.inForce[i] && s.asked[i] && !s.inForceAfter(i, moment)
}

// hold gives up changing whether a life exists. Its reverted updates still go. A revert whose flips
// are not all taken back stays in force, so that another try can finish the job. It reports
// whether there was anything to give up, so that no loop spins on a damaged history.
func (s *story) hold(life int64) (held bool) {
	for i := range s.Records {
		if s.flipped(i) && (s.begins(i) == life || s.ends(i) == life) {
			s.wanted[i], s.wanted[s.moment[i]] = s.inForce[i], s.inForce[s.moment[i]]
			held = true
		}
	}
	return held
}

// madeFlips lists the flips for the revert's own record.
func (s *story) madeFlips() model.UndoRedo {
	var flips model.UndoRedo
	for i, record := range s.Records {
		if s.flipped(i) && s.wanted[i] {
			flips.Redid = append(flips.Redid, record.Seq)
		} else if s.flipped(i) {
			flips.Undid = append(flips.Undid, record.Seq)
		}
	}
	return flips
}

// lifeOf is 0 for an entity that does not exist.
func lifeOf(entity *model.Entity) int64 {
	if !entity.Live() {
		return 0
	}
	return entity.CreatedSeq
}

// met is the life that existed when record i was written.
func (s *story) met(i int) int64 {
	if i == 0 {
		return lifeOf(s.Base)
	}
	return lifeOf(s.Records[i-1].After)
}

// begins and ends give the life that record i creates and deletes, or 0.
func (s *story) begins(i int) int64 {
	if !s.Records[i].Creates() {
		return 0
	}
	return s.Records[i].Seq
}

func (s *story) ends(i int) int64 {
	if verb := s.Records[i].Verb; verb != model.VerbDelete && verb != model.VerbReplace {
		return 0
	}
	return s.met(i)
}

// alive lists, oldest first, the lives that the records in force create and do not delete.
// Several are a conflict.
func (s *story) alive(force []bool) []int64 {
	lives, ended := []int64{lifeOf(s.Base)}, map[int64]bool{}
	for i := range s.Records {
		if force[i] && s.Records[i].Verb != model.VerbPatch {
			lives, ended[s.ends(i)] = append(lives, s.begins(i)), true
		}
	}
	return slices.DeleteFunc(lives, func(life int64) bool { return life == 0 || ended[life] })
}

// replay returns a life as the records in force leave it. skip, if set, leaves out one record's
// effects on one property.
func (s *story) replay(life int64, force []bool, skip func(i int, property string) bool) *model.Entity {
	start := s.Base
	if life != lifeOf(s.Base) {
		start = s.Records[s.position(life)].After
	}
	entity, properties := *start, jsonx.ParseObject(start.Properties)
	entity.Stamps = map[string]model.Stamp{}
	maps.Copy(entity.Stamps, start.Stamps)
	for i, record := range s.Records {
		if !force[i] || lifeOf(record.After) != life {
			continue
		}
		for _, effect := range record.Effects {
			if (skip == nil || !skip(i, effect.Property)) && effect.Apply(properties) {
				entity.Stamps[effect.Property] = model.Stamp{Seq: record.Seq}
			}
		}
	}
	entity.Properties = properties.String()
	return &entity
}
