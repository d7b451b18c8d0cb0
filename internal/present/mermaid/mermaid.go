// Package mermaid keeps users' text inert in Mermaid diagrams.
package mermaid

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// liveWords act even inside a quoted label: as a statement, an icon or a link.
var liveWords = regexp.MustCompile(`(?i)direction|style|classdef|www\.|fa[bklrs]?:fa-`)

// Label writes as an entity code every character that Mermaid, or the Markdown and HTML that it
// reads in labels, could act on.
func Label(text string) string {
	var out strings.Builder
	characters := []rune(text)
	alphanumeric := func(i int) bool {
		return i >= 0 && i < len(characters) && (unicode.IsLetter(characters[i]) || unicode.IsDigit(characters[i]))
	}
	for i, c := range characters {
		inert := alphanumeric(i) || strings.ContainsRune(" .,:-…", c) || c == '_' && alphanumeric(i-1) && alphanumeric(i+1)
		if inert && (i > 0 || unicode.IsLetter(c)) { // "1." or "-" would start a list
			out.WriteRune(c)
		} else {
			fmt.Fprintf(&out, "#%d;", c)
		}
	}
	return liveWords.ReplaceAllStringFunc(out.String(), func(live string) string {
		first := []rune(live)[0]
		return fmt.Sprintf("#%d;%s", first, strings.TrimPrefix(live, string(first)))
	})
}
