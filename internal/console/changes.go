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
	maxChanges = 50
	// maxOpenChanges limits how many changes of a list start expanded.
	maxOpenChanges = 4
	// maxContextRunes is how much of a long text is kept on each side of what changed in it.
	maxContextRunes = 160
)

// change is what happened, or would happen, to one entity.
type change struct {
	// Op is the engine's name for the operation, and Verb is the word that the page shows.
	Op, Verb string
	Ref      *entityRef
	Table    comparison
	// Properties names the properties that an update changes.
	Properties []string
	Open       bool
}

// comparison is a table of property values before and after a change. Before and After are the column headings,
// and a column without a heading is left out.
type comparison struct {
	Before, After string
	Rows          []comparisonRow
}

// comparisonRow is one property. Before or After is nil if the property was absent on that side.
type comparisonRow struct {
	Name          string
	Before, After *value
	IsCut         bool
}

// value is a property as text, split around the part that differs from the other side.
type value struct {
	Lead, Marked, Tail string
	IsJSON             bool
}

// valueOf formats a JSON value for display: a string that is not blank as plain text, and anything else as
// indented JSON. It returns nil for an absent value.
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

// markDifference splits two values into their common prefix, the part that differs and their common suffix. The
// differing part is widened to whole words.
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

// split marks the text between the first lead runes and the last tail runes, and shortens both of those.
func (v *value) split(text []rune, lead, tail int) {
	end := len(text) - tail
	v.Lead, v.Marked, v.Tail = string(text[:lead]), string(text[lead:end]), shorten(maxContextRunes, string(text[end:]))
	if lead > maxContextRunes {
		v.Lead = "…" + string(text[lead-maxContextRunes:lead])
	}
}

// compare turns a delta into a table. It leaves out the column in which the entity did not exist.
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
		r := comparisonRow{
			Name:   name,
			Before: valueOf(string(difference.Before)),
			After:  valueOf(string(difference.After)),
			IsCut:  difference.Cut != "",
		}
		if r.Before != nil && r.After != nil {
			markDifference(r.Before, r.After)
		}
		table.Rows = append(table.Rows, r)
	}
	return table
}

func newChange(op string, ref *entityRef, delta map[string]conductor.Difference) change {
	c := change{Op: op, Verb: op, Ref: ref, Table: compare(op, delta)}
	if op == "updated" {
		c.Properties = slices.Sorted(maps.Keys(delta))
	}
	return c
}

// wholeChange describes the creation or deletion of an entity, with all its properties.
func (rc *requestContext) wholeChange(op string, entity conductor.Entity) change {
	delta := map[string]conductor.Difference{}
	for name, raw := range jsonx.Members(string(entity.Properties)) {
		if op == "deleted" {
			delta[name] = conductor.Difference{Before: []byte(raw)}
		} else {
			delta[name] = conductor.Difference{After: []byte(raw)}
		}
	}
	if entity.Cut != nil {
		for name := range entity.Cut.Properties {
			delta[name] = conductor.Difference{Cut: entity.Cut.Hint}
		}
	}
	return newChange(op, rc.refOf(entity), delta)
}

// sortChanges puts updates first, since they are the easiest to miss, and nodes before edges. It expands every
// change of a short list, and only the first few updates of a long one.
func sortChanges(changes []change) []change {
	rank := func(c change) int {
		order := 2 * slices.Index([]string{"updated", "deleted", "created", "unchanged"}, c.Op)
		if c.Ref.Source != nil {
			order++
		}
		return order
	}
	slices.SortStableFunc(changes, func(a, b change) int { return rank(a) - rank(b) })
	for i := range changes[:min(len(changes), maxOpenChanges)] {
		changes[i].Open = len(changes) <= maxOpenChanges || changes[i].Op == "updated"
	}
	return changes
}
