package schemafit

import (
	"slices"

	"graphconductor/internal/spec/document"
)

// ifPresent weakens what was found in a part that a value can do without.
func ifPresent(found []Mismatch) []Mismatch {
	for i := range found {
		found[i].Certain = false
	}
	return found
}

func (c *comparison) elements(out, in *Schema, path string) []Mismatch {
	var found []Mismatch
	listed := max(len(out.prefix), len(in.prefix))
	for index := 0; index <= listed && index < in.items.most(); index++ {
		at := path + "[]"
		if index < listed {
			at = document.Element(path, index)
		}
		inside := c.compare(out.element(index), in.element(index), at)
		if index >= max(out.items.least(), in.items.least()) {
			inside = ifPresent(inside)
		}
		found = append(found, inside...)
	}
	return found
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

func (c *comparison) members(out, in *Schema, path string) []Mismatch {
	var found []Mismatch
	promised, needed, done := setOf(out.required), setOf(in.required), map[string]bool{}
	c.budget -= (len(in.names) + len(out.names) + len(in.required) + len(out.required)) / 10
	for _, name := range slices.Concat(in.required, out.names, out.required) {
		if !done[name] {
			done[name] = true
			found = append(found, c.member(out.member(name), in, name, promised[name], needed[name], path)...)
		}
	}
	// What an open object may hold besides is told once, not for each optional member.
	others := orAny(out.others)
	fitsOthers := len(c.compare(others, orAny(in.others), path)) == 0
	for _, name := range in.names {
		fitsOthers = fitsOthers && (done[name] || len(c.compare(others, in.properties[name], path)) == 0)
	}
	if !fitsOthers {
		found = append(found, may(path, "may have further members, which may not be accepted")...)
	}
	return found
}

func (c *comparison) member(value, in *Schema, name string, promised, needed bool, path string) []Mismatch {
	path = document.Member(path, name)
	var found []Mismatch
	switch {
	case value.Never() && needed:
		return cannot(path, "is required, but is never given")
	case value.Never():
		return nil
	case in.member(name).Never() && in.properties[name] == nil && len(in.names) > 0 && c.budget > 0:
		c.budget -= len(in.names)
		found = cannot(path, "is not accepted; "+document.Nearest(name, in.names))
	case c.lenient && !needed && value.literal && slices.Contains([]string{`null`, `""`, `"null"`}, value.values[0]):
		return nil
	default:
		found = c.compare(value, in.member(name), path)
	}
	if needed && !promised {
		return append(found, may(path, "is required, but may be missing")...)
	}
	if !promised {
		return ifPresent(found)
	}
	return found
}
