// Package mermaid escapes users' text for Mermaid diagrams, so that it is displayed and never interpreted.
package mermaid

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// activeKeywords matches the words that Mermaid interprets even inside a quoted label, as a statement, an
// icon or a link.
var activeKeywords = regexp.MustCompile(`(?i)direction|style|classdef|www\.|fa[bklrs]?:fa-`)

// Label escapes text for use inside a quoted label. It replaces with an entity code every character that
// Mermaid, or the Markdown and HTML that it allows in labels, could interpret.
func Label(text string) string {
	var out strings.Builder
	characters := []rune(text)
	alphanumeric := func(i int) bool {
		return i >= 0 && i < len(characters) && (unicode.IsLetter(characters[i]) || unicode.IsDigit(characters[i]))
	}
	for i, c := range characters {
		safe := alphanumeric(i) || strings.ContainsRune(" .,:-…", c) ||
			c == '_' && alphanumeric(i-1) && alphanumeric(i+1)
		if safe && (i > 0 || unicode.IsLetter(c)) { // "1." or "-" would start a list
			out.WriteRune(c)
		} else {
			fmt.Fprintf(&out, "#%d;", c)
		}
	}
	return activeKeywords.ReplaceAllStringFunc(out.String(), func(keyword string) string {
		first := []rune(keyword)[0]
		return fmt.Sprintf("#%d;%s", first, strings.TrimPrefix(keyword, string(first)))
	})
}
