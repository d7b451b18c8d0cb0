package resources

import (
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/present/mermaid"
)

// maxDiagramItems limits the nodes of a diagram, and separately its edges, so that it stays legible and Mermaid will
// draw it.
const maxDiagramItems = 100

// writeDiagram draws a page of a region. Users' text appears only in quoted labels.
func writeDiagram(d *document, region *conductor.Region, holders map[string]string) {
	lines, names := []string{"flowchart LR"}, map[string]string{}
	declare := func(id, title string) string {
		if names[id] != "" {
			return names[id]
		}
		name := fmt.Sprint("n", len(names))
		names[id] = name
		if holder, held := holders[id]; held {
			lines = append(lines, fmt.Sprintf(`%s["%s (claimed by %s)"]:::claimed`, name, label(title), label(holder)))
		} else {
			lines = append(lines, fmt.Sprintf(`%s["%s"]`, name, label(title)))
		}
		return name
	}
	for _, node := range region.Nodes[:min(len(region.Nodes), maxDiagramItems)] {
		declare(node.ID, title(node))
	}
	for _, edge := range region.Edges[:min(len(region.Edges), maxDiagramItems)] {
		source, target := declare(edge.SourceID, edge.SourceID), declare(edge.TargetID, edge.TargetID)
		lines = append(lines, fmt.Sprintf(`%s -->|"%s"| %s`, source, label(edge.EdgeType), target))
	}
	if len(holders) > 0 {
		lines = append(lines, "classDef claimed fill:#fde68a,stroke:#b45309,stroke-width:3px,color:#000")
	}
	d.paragraph("```mermaid\n%s\n```", strings.Join(lines, "\n  "))
	if max(len(region.Nodes), len(region.Edges)) > maxDiagramItems {
		d.paragraph("The diagram shows the nearest %d nodes and edges.", maxDiagramItems)
	}
}

// title returns the caption of a node. It prefers a name property, since a generated id means nothing to a reader.
func title(node conductor.Entity) string {
	for _, name := range gjson.GetManyBytes(node.Properties, "full_name", "name", "title") {
		if name.Str != "" && name.Str != node.ID {
			return name.Str + " (" + node.EntityType + ")"
		}
	}
	return node.ID
}

func label(text string) string { return mermaid.Label(shorten(escapeControls(text), 60)) }
