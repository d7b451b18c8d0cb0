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

// Canonical gives one spelling to all values that are Equal.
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
			return raw // lone surrogates all decode alike, yet differ
		}
		return `"` + escapes.Replace(text) + `"`
	}
	return raw
}

var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
