package console

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	changesShown = 50
	// fewChanges is how many changes of a list start open.
	fewChanges = 4
	// contextRunes is how much of a long text is kept on each side of what changed in it.
	contextRunes = 160
)

// change is what happened, or would happen, to one entity.
type change struct {
	// Op is the engine's word, and Verb the page's.
	Op, Verb string
	Subject  *subject
	Table    comparison
	// Properties names those that change.
	Properties []string
	Open       bool
}

// comparison is a table of properties. A side without a heading is left out.
type comparison struct {
	Before, After string
	Rows          []row
}

// row is one property. A side is nil where it was absent.
type row struct {
	Name          string
	Before, After *value
	IsCut         bool
}

// value is a property as text, split around the part that differs from the other side.
type value struct {
	Lead, Marked, Tail string
	IsJSON             bool
}

func valueOf(raw string) *value {
	switch text := jsonx.Unquote(raw); {
	case raw == "":
		return nil
	case strings.TrimSpace(text) != "":
		return &value{Lead: strings.ReplaceAll(text, "\r\n", "\n")}
	}
	return &value{Lead: indented(raw), IsJSON: true}
}

func indented(raw string) string { return strings.TrimSpace(gjson.Get(raw, "@pretty").Raw) }

// markDifference sets apart the words between what two values start and end with.
func markDifference(before, after *value) {
	a, b := []rune(before.Lead), []rune(after.Lead)
	lead, tail, shorter := 0, 0, min(len(a), len(b))
	for lead < shorter && a[lead] == b[lead] {
		lead++
	}
	for splitsWord(a, lead) || splitsWord(b, lead) {
		lead--
	}
	for tail < shorter-lead && a[len(a)-1-tail] == b[len(b)-1-tail] {
		tail++
	}
	for splitsWord(a, len(a)-tail) || splitsWord(b, len(b)-tail) {
		tail--
	}
	before.split(a, lead, tail)
	after.split(b, lead, tail)
}

func splitsWord(text []rune, at int) bool {
	inWord := func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }
	return at > 0 && at < len(text) && inWord(text[at-1]) && inWord(text[at])
}

func (v *value) split(text []rune, lead, tail int) {
	v.Lead, v.Marked, v.Tail = string(text[:lead]), string(text[lead:len(text)-tail]), shorten(contextRunes, string(text[len(text)-tail:]))
	if lead > contextRunes {
		v.Lead = "…" + string(text[lead-contextRunes:lead])
	}
}

// compare lays out a delta, without the side on which the entity did not exist.
func compare(op string, delta map[string]conductor.Difference) comparison {
	table := comparison{Before: "Before", After: "After"}
	switch op {
	case "created":
		table.Before = ""
	case "deleted":
		table.After = ""
	}
	for _, name := range slices.Sorted(maps.Keys(delta)) {
		difference := delta[name]
		r := row{Name: name, Before: valueOf(string(difference.Before)), After: valueOf(string(difference.After)), IsCut: difference.Cut != ""}
		if r.Before != nil && r.After != nil {
			markDifference(r.Before, r.After)
		}
		table.Rows = append(table.Rows, r)
	}
	return table
}

func newChange(op string, what *subject, delta map[string]conductor.Difference) change {
	made := change{Op: op, Verb: op, Subject: what, Table: compare(op, delta)}
	if op == "updated" {
		made.Properties = slices.Sorted(maps.Keys(delta))
	}
	return made
}

// wholeChange is an entity that was created or deleted.
func (v *visit) wholeChange(op string, entity conductor.Entity) change {
	delta := map[string]conductor.Difference{}
	for name, raw := range jsonx.Members(string(entity.Properties)) {
		if delta[name] = (conductor.Difference{After: []byte(raw)}); op == "deleted" {
			delta[name] = conductor.Difference{Before: []byte(raw)}
		}
	}
	if entity.Cut != nil {
		for name := range entity.Cut.Properties {
			delta[name] = conductor.Difference{Cut: entity.Cut.Hint}
		}
	}
	return newChange(op, v.subjectOf(entity), delta)
}

// arrange puts updates first, since they are the easiest to miss, and opens a short list.
func arrange(changes []change) []change {
	rank := func(c change) int {
		order := 2 * slices.Index([]string{"updated", "deleted", "created", "unchanged"}, c.Op)
		if c.Subject.Source != nil {
			order++
		}
		return order
	}
	slices.SortStableFunc(changes, func(a, b change) int { return rank(a) - rank(b) })
	for i := range changes[:min(len(changes), fewChanges)] {
		changes[i].Open = len(changes) <= fewChanges || changes[i].Op == "updated"
	}
	return changes
}
