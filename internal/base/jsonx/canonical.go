package jsonx

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// Equal reports whether two values mean the same: key order, escapes and the spelling of numbers
// do not count. The absent value "" equals only itself.
func Equal(a, b string) bool {
	return a == b || a != "" && b != "" && Canonical(a) == Canonical(b)
}

// Canonical returns one spelling for all values that are Equal. The result is meant for comparing and hashing, and
// need not be valid JSON. Stored hashes depend on it, so it must never change.
func Canonical(raw string) string {
	switch {
	case IsObject(raw):
		var members []string
		for name, value := range Members(raw) {
			members = append(members, `"`+escapes.Replace(name)+`":`+Canonical(value))
		}
		slices.Sort(members)
		return "{" + strings.Join(members, ",") + "}"
	case IsArray(raw):
		var elements []string
		for element := range Elements(raw) {
			elements = append(elements, Canonical(element))
		}
		return Array(elements)
	case IsNumber(raw):
		return canonicalNumber(raw)
	case IsString(raw) && strings.Contains(raw, `\`):
		text := Unquote(raw)
		if strings.ContainsRune(text, utf8.RuneError) && strings.Contains(strings.ToLower(raw), `\ud`) {
			return raw // different lone surrogates all decode to U+FFFD, so the text is kept to tell them apart
		}
		return `"` + escapes.Replace(text) + `"`
	}
	return raw
}

var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
