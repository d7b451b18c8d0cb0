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
	// Nodes are named by a hash of their ids, which needs no table of all ids.
	name := func(id string) string { return fmt.Sprintf("n%.8x", sha256.Sum256([]byte(id))) }
	_ = out.print("flowchart LR\n")
	return graph(func(entity conductor.Entity) error {
		if isEdge(entity) {
			source, target := name(entity.SourceID), name(entity.TargetID)
			return out.print("  ", source, ` -->|"`, label(entity.EdgeType), `"| `, target, "\n")
		}
		text := caption(entity.ID, entity.EntityType, propertiesOf(entity))
		return out.print("  ", name(entity.ID), `["`, label(text), "\"]\n")
	})
}
