package decide

import (
	"cmp"
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/jsonx"
)

// story is the recent history of one entity, seen as records that are in or out of force.
//
// A revert does not restore a snapshot. It takes its records out of force (and a redo puts them
// back), and the entity becomes the replay of the rest. That is what keeps others' work.
type story struct {
	id      string
	current *model.Entity
	model.Window
	// flips holds, for each record, the later records that flipped it, oldest first.
	flips [][]int
	// inForce is before the revert, and wanted after it.
	inForce, wanted []bool
	// moment holds, for each flipped record, the reverted record that causes the flip.
	moment []int

	// held means that the revert leaves the entity's existence alone; cascaded, that it is an edge
	// of others that goes with a node.
	held, cascaded bool
	clashes        []clash

	// result is the entity after the revert. verb and effects are whatever that takes beyond flips.
	result  *model.Entity
	verb    string
	effects []model.Effect
}

func newStory(id string, current *model.Entity, window model.Window) *story {
	n := len(window.Records)
	s := &story{id: id, current: current, Window: window, flips: make([][]int, n), moment: make([]int, n)}
	for by, record := range s.Records {
		for _, seq := range slices.Concat(record.Undid, record.Redid) {
			i := s.position(seq)
			s.flips[i] = append(s.flips[i], by)
		}
	}
	s.inForce = s.forceAfter(n - 1)
	s.wanted = slices.Clone(s.inForce)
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
// those records made.
func (s *story) undo(reverted map[int64]bool) {
	for at, record := range slices.Backward(s.Records) {
		if !reverted[record.Seq] || !s.wanted[at] {
			continue
		}
		s.want(at, false, at)
		for _, seq := range record.Undid {
			s.want(s.position(seq), true, at)
		}
		for _, seq := range record.Redid {
			s.want(s.position(seq), false, at)
		}
	}
}

func (s *story) want(i int, inForce bool, moment int) { s.wanted[i], s.moment[i] = inForce, moment }

func (s *story) flipped(i int) bool { return s.wanted[i] != s.inForce[i] }

// since reports whether record i is others' work that came into force after a moment, and stands.
func (s *story) since(i, moment int) bool {
	return s.inForce[i] && s.wanted[i] && !s.inForceAfter(i, moment)
}

// hold gives up changing whether the entity exists. Its reverted updates still go.
func (s *story) hold() {
	s.held = true
	for i, record := range s.Records {
		if record.Verb != model.VerbPatch || s.wanted[i] {
			s.wanted[i] = s.inForce[i]
		}
	}
}

// madeFlips lists the flips for the revert's own record.
func (s *story) madeFlips() model.Flips {
	var flips model.Flips
	for i, record := range s.Records {
		if s.flipped(i) && s.wanted[i] {
			flips.Redid = append(flips.Redid, record.Seq)
		} else if s.flipped(i) {
			flips.Undid = append(flips.Undid, record.Seq)
		}
	}
	return flips
}

// lives gives, for each record, the CreatedSeq of the entity that it meets, or 0 if it meets none.
func (s *story) lives(force []bool) []int64 {
	lives := make([]int64, len(s.Records))
	var life int64
	if s.Base.Live() {
		life = s.Base.CreatedSeq
	}
	for i, record := range s.Records {
		lives[i] = life
		if force[i] && record.Creates() {
			life = record.After.CreatedSeq
		} else if force[i] && record.Verb == model.VerbDelete {
			life = 0
		}
	}
	return lives
}

// replay returns the entity that the records in force give, or nil. skip, if set, leaves out one
// record's effects on one property.
func (s *story) replay(force []bool, skip func(i int, property string) bool) *model.Entity {
	start, first := s.Base, 0
	for i, record := range s.Records {
		if force[i] && (record.Creates() || record.Verb == model.VerbDelete) {
			start, first = record.After, i+1
		}
	}
	if !start.Live() {
		return nil
	}
	entity, properties := *start, jsonx.ParseObject(start.Properties)
	entity.Stamps = map[string]model.Stamp{}
	maps.Copy(entity.Stamps, start.Stamps)
	for i := first; i < len(s.Records); i++ {
		for _, effect := range s.Records[i].Effects {
			if force[i] && (skip == nil || !skip(i, effect.Property)) && effect.Apply(properties) {
				entity.Stamps[effect.Property] = model.Stamp{Seq: s.Records[i].Seq}
			}
		}
	}
	entity.Properties = properties.String()
	return &entity
}
