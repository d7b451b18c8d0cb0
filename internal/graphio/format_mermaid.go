package graphio

import (
	"crypto/sha256"
	"fmt"

	"graphconductor/conductor"
	"graphconductor/internal/present/mermaid"
	"graphconductor/internal/present/termtext"
)

// writeMermaid draws a flowchart. Users' text appears only in quoted labels.
func writeMermaid(out *output, graph Graph) error {
	label := func(text string) string { return mermaid.Label(termtext.Safe(fmt.Sprintf("%.200s", text))) }
	// A hash names a node without a table of all ids.
	name := func(id string) string { return fmt.Sprintf("n%.8x", sha256.Sum256([]byte(id))) }
	_ = out.print("flowchart LR\n")
	return graph(func(entity conductor.Entity) error {
		if isEdge(entity) {
			return out.print("  ", name(entity.SourceID), ` -->|"`, label(entity.EdgeType), `"| `, name(entity.TargetID), "\n")
		}
		return out.print("  ", name(entity.ID), `["`, label(caption(entity.ID, entity.EntityType, propertiesOf(entity))), "\"]\n")
	})
}
