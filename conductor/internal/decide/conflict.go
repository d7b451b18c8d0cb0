package decide

import (
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
)

// clash is a conflict, with the event to blame still a seq.
type clash struct {
	onProperty bool
	property   string
	seq        int64
	reason     string
}

// clash notes a conflict about the entity as a whole, once.
func (s *story) clash(seq int64, reason string) {
	if !slices.ContainsFunc(s.clashes, func(c clash) bool { return c.reason == reason }) {
		s.clashes = append(s.clashes, clash{seq: seq, reason: reason})
	}
}

// resolve finds the entity's own conflicts and works out its result. With force the revert wins
// each conflict; without, the others' work does.
func (s *story) resolve(force bool) {
	s.verb, s.effects, s.result = model.VerbNone, nil, nil
	s.clashes = slices.DeleteFunc(s.clashes, func(c clash) bool { return c.onProperty })
	for s.holdContested(force) {
	}
	s.noteMerges()
	lives := s.alive(s.wanted)
	if current := lifeOf(s.current); slices.Contains(lives, current) && (s.cascaded || len(lives) > 1) {
		// Others' records keep it alive and stay in force, so the revert's own must end it.
		s.verb, lives = model.VerbDelete, slices.DeleteFunc(lives, func(life int64) bool { return life == current })
	}
	if len(lives) > 0 {
		s.result = s.replay(lives[0], s.wanted, nil)
		s.resolveProperties(force)
	}
}

// holdContested reports the lives whose coming or going conflicts, and whether it had to hold one.
func (s *story) holdContested(force bool) bool {
	lives, current := s.alive(s.wanted), lifeOf(s.current)
	if builtOn := s.builtOn(lives); builtOn != 0 && !force {
		return s.hold(builtOn)
	}
	returning := slices.DeleteFunc(slices.Clone(lives), func(life int64) bool { return life == current })
	if len(returning) == 0 {
		return false
	}
	if s.displaced(returning[0], lives) && !force {
		return s.hold(returning[0])
	}
	return slices.ContainsFunc(returning[1:], s.hold)
}

// builtOn finds a life that the revert takes away although others have updated or asserted it since.
func (s *story) builtOn(lives []int64) int64 {
	going, current := map[int64]int{}, lifeOf(s.current)
	for i := range s.Records {
		switch {
		case !s.flipped(i):
		case !s.wanted[i] && s.begins(i) != 0:
			going[s.begins(i)] = s.moment[i]
		case s.wanted[i] && s.ends(i) == current && !slices.Contains(lives, current):
			going[current] = s.moment[i]
		}
	}
	for i, record := range s.Records {
		moment, goes := going[s.met(i)]
		if goes && record.Verb == model.VerbPatch && !record.ByRevert && s.since(i, moment) {
			s.clash(record.Seq, touchedReason(record))
			return s.met(i)
		}
	}
	return 0
}

func touchedReason(record *model.Record) string {
	if record.Op == model.Unchanged {
		return "it was asserted again since"
	}
	return "it was updated since"
}

// displaced reports whether others have put the id of a returning life to another use.
func (s *story) displaced(life int64, lives []int64) bool {
	moment := len(s.Records)
	for i := range s.Records {
		if s.flipped(i) && (s.begins(i) == life || s.ends(i) == life) {
			moment = min(moment, s.moment[i])
		}
	}
	for i, record := range s.Records {
		switch {
		case !s.since(i, moment):
		case s.begins(i) != 0 && s.begins(i) != life:
			s.clash(record.Seq, "the id was used again since")
			return true
		case s.ends(i) != 0:
			s.clash(record.Seq, "the id was deleted again since")
			return true
		}
	}
	for _, other := range lives {
		// If the revert holds the other, the conflict behind that is the one to report.
		if other != life && len(s.clashes) == 0 {
			s.clash(other, "the id is in use again")
		}
	}
	return len(lives) > 1
}

// stake holds the earliest moments at which the reverted work assigned a property and touched it at
// all, and the last record that is redone on it.
type stake struct{ assigned, touched, redone int }

// stakes covers the life that results. Undoing a write that changed nothing puts nothing at stake.
func (s *story) stakes() map[string]stake {
	stakes := map[string]stake{}
	for i, record := range s.Records {
		if !s.flipped(i) || !record.After.SameIncarnation(s.result) {
			continue
		}
		for _, effect := range record.Effects {
			if !s.wanted[i] && (effect.Idle || record.Op == model.Unchanged && !record.ByRevert) {
				continue
			}
			held, seen := stakes[effect.Property]
			if !seen {
				held = stake{len(s.Records), len(s.Records), -1}
			}
			held.touched = min(held.touched, s.moment[i])
			if !effect.Commutes() {
				held.assigned = min(held.assigned, s.moment[i])
			}
			if s.wanted[i] {
				held.redone = i
			}
			stakes[effect.Property] = held
		}
	}
	return stakes
}

// rivalry is the others' writes to one property that the reverted work wrote too.
type rivalry struct {
	records map[int]bool
	// early means that a rival precedes a redone write, so a plain replay would not keep it.
	early bool
}

func (s *story) propertyConflicts() map[string]*rivalry {
	stakes, rivalries := s.stakes(), map[string]*rivalry{}
	for i, record := range s.Records {
		for _, effect := range record.Effects {
			held, contested := stakes[effect.Property]
			moment := held.touched
			if effect.Commutes() {
				moment = held.assigned
			}
			if !contested || moment == len(s.Records) || !s.since(i, moment) || !record.After.SameIncarnation(s.result) {
				continue
			}
			if rivalries[effect.Property] == nil {
				rivalries[effect.Property] = &rivalry{map[int]bool{}, i < held.redone}
				s.clashes = append(s.clashes, clash{true, effect.Property, record.Seq, "the property was written since"})
			}
			rivalries[effect.Property].records[i] = true
		}
	}
	return rivalries
}

// resolveProperties settles property conflicts. A plain replay already lets later writes win; where
// they must not, the revert's own record assigns the value.
func (s *story) resolveProperties(force bool) {
	rivalries := s.propertyConflicts()
	if len(rivalries) == 0 {
		return
	}
	settled := s.replay(s.result.CreatedSeq, s.wanted, func(i int, property string) bool {
		rivalry := rivalries[property]
		return rivalry != nil && (force && rivalry.records[i] || !force && rivalry.early && s.flipped(i))
	})
	replayed, wanted := model.PropertiesOf(s.result), model.PropertiesOf(settled)
	for _, name := range slices.Sorted(maps.Keys(rivalries)) {
		if effect := model.Assign(name, wanted.Get(name)); effect.Apply(replayed) {
			s.effects = append(s.effects, effect)
		}
	}
	if s.result = settled; len(s.effects) > 0 && s.verb == model.VerbNone {
		s.verb = model.VerbPatch
	}
}
