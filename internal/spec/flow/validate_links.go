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
		message := "entryStepId " + document.Quote(entry) + " is not a step; " + document.Nearest(entry, steps)
		v.errors.add("unknown_entry_step", message, document.Truncate(entry, maxIDBytes))
	}
	for _, t := range v.Transitions {
		if !v.isStep[t.Source] {
			v.errors.addFor(t.subject(), "transition_unknown_source",
				"its source %q is not a step; %s", t.Source, v.errors.nearest(t.Source, steps))
		}
		if !v.isStep[t.Target] {
			v.errors.addFor(t.subject(), "transition_unknown_target",
				"its target %q is not a step; %s", t.Target, v.errors.nearest(t.Target, steps))
		}
		v.checkPredicate(t.subject(), "guard", t.Guard)
	}
}

func (v *validator) checkUnique(noun string, ids []string) {
	var repeated []string
	seen := map[string]int{}
	for _, id := range ids {
		seen[id]++
		if seen[id] == 2 {
			repeated = append(repeated, id)
		}
	}
	if repeated != nil {
		message := "several " + noun + "s share an id (" + strings.Join(repeated, ", ") + "); give each its own"
		v.errors.add("duplicate_"+noun+"_id", message, repeated...)
	}
}

// successors lists each step's targets, over all transitions or only those without a guard.
func (v *validator) successors(includeGuarded bool) map[string][]string {
	next := map[string][]string{}
	for _, t := range v.Transitions {
		if v.isStep[t.Source] && v.isStep[t.Target] && (includeGuarded || t.Guard == nil) {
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
	pending := []string{v.EntryStepID}
	for len(pending) > 0 {
		id := pending[0]
		pending = pending[1:]
		if !reached[id] {
			reached[id] = true
			pending = append(pending, next[id]...)
		}
	}
	for _, step := range v.Steps {
		if !reached[step.ID] {
			v.errors.addFor(step.subject(), "unreachable_step",
				"no path leads here from the entry %q; add a transition to it, or remove it", v.EntryStepID)
		}
	}
}

// checkCycles reports the first cycle on which no transition has a guard.
func (v *validator) checkCycles() {
	next, acyclic := v.successors(false), map[string]bool{}
	var search func(trail []string, id string) []string
	search = func(trail []string, id string) []string {
		if acyclic[id] {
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
		acyclic[id] = true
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
