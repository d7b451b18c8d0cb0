package decide

import (
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/jsonx"
)

// clash is a conflict, with the event to blame still a seq.
type clash struct {
	property string
	seq      int64
	reason   string
}

func (s *story) clash(property string, seq int64, reason string) {
	if !slices.ContainsFunc(s.clashes, func(c clash) bool { return c.property == property && c.reason == reason }) {
		s.clashes = append(s.clashes, clash{property, seq, reason})
	}
}

// resolve finds the entity's own conflicts and works out its result. With force the revert wins
// each conflict; without, the others' work does.
func (s *story) resolve(force bool) {
	s.verb, s.effects = model.VerbNone, nil
	if s.cascaded {
		s.verb, s.result = model.VerbDelete, nil
		return
	}
	if overruled, stuck := s.existenceConflicts(); stuck || overruled != nil && !force {
		s.hold()
	} else if overruled != nil {
		s.overrule(overruled)
		return
	}
	s.result = s.replay(s.wanted, nil)
	s.resolveProperties(force)
}

// firstMoment is the earliest reverted record that causes a flip, or -1.
func (s *story) firstMoment() int {
	first := -1
	for i := range s.Records {
		if s.flipped(i) && (first < 0 || s.moment[i] < first) {
			first = s.moment[i]
		}
	}
	return first
}

// existenceConflicts compares the life that each record meets before and after the revert. It returns
// the records that force would overrule, nil if there is no conflict, and whether even force is stuck.
func (s *story) existenceConflicts() (overruled map[int]bool, stuck bool) {
	moment := s.firstMoment()
	if moment < 0 || s.held {
		return nil, false
	}
	then, now, after := s.lives(s.forceAfter(moment)), s.lives(s.inForce), s.lives(s.wanted)
	latest := s.Records[len(s.Records)-1].Seq
	overruled, reused := map[int]bool{}, false
	for i, record := range s.Records {
		later, redone := s.since(i, moment), s.flipped(i) && s.wanted[i]
		switch {
		case later && record.Verb == model.VerbCreate && now[i] == 0 && after[i] != 0:
			s.clash("", record.Seq, "the id was used again since")
			reused = true
		case later && record.Verb == model.VerbPatch && now[i] != 0 && after[i] != now[i]:
			s.clash("", record.Seq, touchedReason(record))
			overruled[i] = true
		case redone && record.Verb == model.VerbCreate && then[i] == 0 && after[i] != 0:
			s.clash("", latest, "the id is in use again")
			reused = true
		case redone && record.Verb == model.VerbPatch && then[i] != 0 && after[i] == 0:
			s.clash("", latest, "it no longer exists")
			stuck = true
		}
	}
	for i := range s.Records {
		if reused && s.since(i, moment) {
			overruled[i] = true
		}
	}
	if !reused && len(overruled) == 0 {
		return nil, stuck
	}
	return overruled, stuck
}

func touchedReason(record *model.Record) string {
	if record.Op == model.Unchanged {
		return "it was asserted again since"
	}
	return "it was updated since"
}

// overrule sets the result as if some of the others' records had never been written. Those stay in
// force, so the revert's own record must then state the result.
func (s *story) overrule(overruled map[int]bool) {
	force := slices.Clone(s.wanted)
	for i := range overruled {
		force[i] = false
	}
	s.result = s.replay(force, nil)
	switch replayed := s.replay(s.wanted, nil); {
	case s.result == nil && (s.current.Live() || replayed != nil):
		s.verb = model.VerbDelete
	case s.result != nil && (!s.result.SameLife(replayed) || !jsonx.Equal(s.result.Properties, replayed.Properties)):
		s.verb = model.VerbReplace
	}
}

type livedProperty struct {
	life     int64
	property string
}

// stake holds the earliest moments at which the reverted work assigned a property and touched it at all.
type stake struct{ assigned, touched int }

func (s *story) stakes(now, after []int64) map[livedProperty]stake {
	stakes := map[livedProperty]stake{}
	for i, record := range s.Records {
		for _, effect := range record.Effects {
			if !s.flipped(i) || effect.Idle {
				continue
			}
			key := livedProperty{now[i], effect.Property}
			if s.wanted[i] {
				key.life = after[i]
			}
			held, seen := stakes[key]
			if !seen {
				held = stake{len(s.Records), len(s.Records)}
			}
			held.touched = min(held.touched, s.moment[i])
			if !effect.Commutes() {
				held.assigned = min(held.assigned, s.moment[i])
			}
			stakes[key] = held
		}
	}
	return stakes
}

// rivalry is the others' writes to one property that the reverted work wrote too.
type rivalry struct {
	records map[int]bool
	// early means that a rival precedes the reverted work, so a plain replay might not keep it.
	early bool
	// restated means that a forced revert wrote the whole entity, this property included.
	restated bool
}

func (s *story) propertyConflicts() map[string]*rivalry {
	now := s.lives(s.inForce)
	stakes, rivalries := s.stakes(now, s.lives(s.wanted)), map[string]*rivalry{}
	rival := func(i, moment int, key livedProperty) *rivalry {
		found := rivalries[key.property]
		if found == nil {
			found = &rivalry{records: map[int]bool{}}
			s.clash(key.property, s.Records[i].Seq, "the property was written since")
		}
		if s.result.Live() && s.result.CreatedSeq == key.life {
			found.records[i], found.early, rivalries[key.property] = true, found.early || i < moment, found
		}
		return found
	}
	for i, record := range s.Records {
		for _, effect := range record.Effects {
			key := livedProperty{now[i], effect.Property}
			held, contested := stakes[key]
			moment := held.touched
			if effect.Commutes() {
				moment = held.assigned
			}
			if contested && moment < len(s.Records) && s.since(i, moment) {
				rival(i, moment, key)
			}
		}
		if record.ByRevert && record.Creates() {
			for key, held := range stakes {
				if key.life == record.After.CreatedSeq && s.since(i, held.touched) {
					rival(i, held.touched, key).restated = true
				}
			}
		}
	}
	return rivalries
}

// resolveProperties settles property conflicts. A plain replay already lets later writes win.
func (s *story) resolveProperties(force bool) {
	rivalries := s.propertyConflicts()
	if len(rivalries) == 0 {
		return
	}
	properties := jsonx.ParseObject(s.result.Properties)
	kept := model.PropertiesOf(s.current)
	withoutRivals := model.PropertiesOf(s.replay(s.wanted, func(i int, property string) bool {
		return rivalries[property] != nil && rivalries[property].records[i]
	}))
	for _, name := range slices.Sorted(maps.Keys(rivalries)) {
		var value string
		switch rivalry := rivalries[name]; {
		case force && rivalry.restated:
			value = model.PropertiesOf(s.replay(s.withoutLaterWork(), nil)).Get(name)
		case force:
			value = withoutRivals.Get(name)
		case rivalry.early && s.current.SameLife(s.result):
			value = kept.Get(name)
		default:
			continue
		}
		effect := model.Assign(name, value)
		if effect.Apply(properties) || force {
			s.verb, s.effects = model.VerbPatch, append(s.effects, effect)
		}
	}
	s.result.Properties = properties.String()
}

func (s *story) withoutLaterWork() []bool {
	force, moment := slices.Clone(s.wanted), s.firstMoment()
	for i := range force {
		force[i] = force[i] && !s.since(i, moment)
	}
	return force
}
