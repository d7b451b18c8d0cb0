package flow

import (
	"slices"
	"strings"

	"graphconductor/internal/spec/document"
)

func (v *validator) checkLinks() {
	v.checkUnique("step", ids(v.Steps))
	v.checkUnique("transition", ids(v.Transitions))
	v.checkUnique("trigger", ids(v.Triggers))
	steps := ids(v.Steps)
	if entry := v.EntryStepID; !v.isStep[entry] {
		v.errors.add("unknown_entry_step", "entryStepId "+document.Quote(entry)+" is no step; "+document.Nearest(entry, steps), document.Truncate(entry, longestID))
	}
	for _, t := range v.Transitions {
		if !v.isStep[t.Source] {
			v.errors.about(t.subject(), "transition_unknown_source", "its source %q is no step; %s", t.Source, v.errors.nearest(t.Source, steps))
		}
		if !v.isStep[t.Target] {
			v.errors.about(t.subject(), "transition_unknown_target", "its target %q is no step; %s", t.Target, v.errors.nearest(t.Target, steps))
		}
		v.checkPredicate(t.subject(), "guard", t.Guard)
	}
}

func (v *validator) checkUnique(noun string, ids []string) {
	var repeated []string
	seen := map[string]int{}
	for _, id := range ids {
		if seen[id]++; seen[id] == 2 {
			repeated = append(repeated, id)
		}
	}
	if repeated != nil {
		v.errors.add("duplicate_"+noun+"_id", "several "+noun+"s share an id ("+strings.Join(repeated, ", ")+"); give each its own", repeated...)
	}
}

// successors lists each step's targets, over all transitions or only those without a guard.
func (v *validator) successors(guardedToo bool) map[string][]string {
	next := map[string][]string{}
	for _, t := range v.Transitions {
		if v.isStep[t.Source] && v.isStep[t.Target] && (guardedToo || t.Guard == nil) {
			next[t.Source] = append(next[t.Source], t.Target)
		}
	}
	return next
}

func (v *validator) checkReachable() {
	if !v.isStep[v.EntryStepID] {
		return
	}
	next, reached := v.successors(true), map[string]bool{}
	for pending := []string{v.EntryStepID}; len(pending) > 0; pending = pending[1:] {
		if id := pending[0]; !reached[id] {
			reached[id], pending = true, append(pending, next[id]...)
		}
	}
	for _, step := range v.Steps {
		if !reached[step.ID] {
			v.errors.about(step.subject(), "unreachable_step", "no path leads here from the entry %q; add a transition to it, or remove it", v.EntryStepID)
		}
	}
}

// checkCycles reports the first cycle on which no transition has a guard.
func (v *validator) checkCycles() {
	next, cleared := v.successors(false), map[string]bool{}
	var search func(trail []string, id string) []string
	search = func(trail []string, id string) []string {
		if cleared[id] {
			return nil
		}
		if start := slices.Index(trail, id); start >= 0 {
			return trail[start:]
		}
		trail = append(trail, id)
		for _, target := range next[id] {
			if cycle := search(trail, target); cycle != nil {
				return cycle
			}
		}
		cleared[id] = true
		return nil
	}
	for _, t := range v.Transitions {
		if cycle := search(nil, t.Source); cycle != nil {
			v.errors.add("unguarded_cycle", "the steps "+strings.Join(cycle, " -> ")+" -> "+cycle[0]+
				" could loop for ever; give one of their transitions a guard, such as on ctx.stepAttempts", cycle...)
			return
		}
	}
}
