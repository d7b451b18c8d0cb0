package resources

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"graphconductor/conductor"
)

// mostDrawn nodes, and as many edges, keep a diagram legible and within what Mermaid will draw.
const mostDrawn = 100

// writeDiagram draws a page of a region. Users' text appears only in quoted labels.
func writeDiagram(d *document, region *conductor.Region, holders map[string]string) {
	lines, names := []string{"flowchart LR"}, map[string]string{}
	declare := func(id string) string {
		if names[id] == "" {
			names[id] = fmt.Sprint("n", len(names))
			if holder, held := holders[id]; held {
				lines = append(lines, fmt.Sprintf(`%s["%s (claimed by %s)"]:::claimed`, names[id], label(id), label(holder)))
			} else {
				lines = append(lines, fmt.Sprintf(`%s["%s"]`, names[id], label(id)))
			}
		}
		return names[id]
	}
	for _, node := range region.Nodes[:min(len(region.Nodes), mostDrawn)] {
		declare(node.ID)
	}
	for _, edge := range region.Edges[:min(len(region.Edges), mostDrawn)] {
		source, target := declare(edge.SourceID), declare(edge.TargetID)
		lines = append(lines, fmt.Sprintf(`%s -->|"%s"| %s`, source, label(edge.EdgeType), target))
	}
	if len(holders) > 0 {
		lines = append(lines, "classDef claimed fill:#fde68a,stroke:#b45309,stroke-width:3px,color:#000")
	}
	d.paragraph("```mermaid\n%s\n```", strings.Join(lines, "\n  "))
	if max(len(region.Nodes), len(region.Edges)) > mostDrawn {
		d.paragraph("The diagram shows the nearest %d nodes and edges.", mostDrawn)
	}
}

// liveWords act even inside a quoted label: as a statement, an icon or a link.
var liveWords = regexp.MustCompile(`(?i)direction|style|classdef|www\.|fa[bklrs]?:fa-`)

// label writes as an entity code every character that Mermaid, or the Markdown and HTML that it
// reads in labels, could act on.
func label(text string) string {
	var out strings.Builder
	characters := []rune(shorten(visible(text), 60))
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
