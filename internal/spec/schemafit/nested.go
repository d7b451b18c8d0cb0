package schemafit

import (
	"slices"

	"graphconductor/internal/spec/document"
)

// markUncertain makes mismatches uncertain, because they are in a part that a value may lack.
func markUncertain(found []Mismatch) []Mismatch {
	for i := range found {
		found[i].Certain = false
	}
	return found
}

// elements compares two arrays: each position that either schema lists, and then the remaining elements as one.
func (c *comparison) elements(out, in *Schema, path string) []Mismatch {
	var found []Mismatch
	listed := max(len(out.prefix), len(in.prefix))
	for index := 0; index <= listed && index < in.items.maxCount(); index++ {
		at := path + "[]"
		if index < listed {
			at = document.ElementPath(path, index)
		}
		inside := c.compare(out.element(index), in.element(index), at)
		if index >= max(out.items.minCount(), in.items.minCount()) {
			inside = markUncertain(inside)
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

// members compares two objects member by member.
func (c *comparison) members(out, in *Schema, path string) []Mismatch {
	var found []Mismatch
	alwaysGiven, needed, done := setOf(out.required), setOf(in.required), map[string]bool{}
	c.budget -= (len(in.names) + len(out.names) + len(in.required) + len(out.required)) / 10
	for _, name := range slices.Concat(in.required, out.names, out.required) {
		if !done[name] {
			done[name] = true
			found = append(found, c.member(out.member(name), in, name, alwaysGiven[name], needed[name], path)...)
		}
	}
	// An open object may have further members. That is reported once, not for each optional member of the input.
	others := orAny(out.others)
	fitsOthers := len(c.compare(others, orAny(in.others), path)) == 0
	for _, name := range in.names {
		fitsOthers = fitsOthers && (done[name] || len(c.compare(others, in.properties[name], path)) == 0)
	}
	if !fitsOthers {
		found = append(found, mayNotFit(path, "may have further members, which may not be accepted")...)
	}
	return found
}

// member compares one member's schema with what the input object accepts under that name. alwaysGiven says that the
// output requires the member, and needed that the input does.
func (c *comparison) member(
	value, in *Schema, name string, alwaysGiven, needed bool, path string,
) []Mismatch {
	path = document.MemberPath(path, name)
	var found []Mismatch
	switch {
	case value.Never() && needed:
		return cannotFit(path, "is required, but is never given")
	case value.Never():
		return nil
	case in.member(name).Never() && in.properties[name] == nil && len(in.names) > 0 && c.budget > 0:
		c.budget -= len(in.names)
		found = cannotFit(path, "is not accepted; "+document.Nearest(name, in.names))
	case c.lenient && !needed && value.literal && slices.Contains([]string{`null`, `""`, `"null"`}, value.values[0]):
		return nil
	default:
		found = c.compare(value, in.member(name), path)
	}
	if needed && !alwaysGiven {
		return append(found, mayNotFit(path, "is required, but may be missing")...)
	}
	if !alwaysGiven {
		return markUncertain(found)
	}
	return found
}
