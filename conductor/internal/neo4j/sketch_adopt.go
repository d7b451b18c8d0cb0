package neo4j

import (
	"context"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"
)

// AdoptionRun is the correlation id of everything that is imported until a sketch's first scan is complete.
const AdoptionRun = "flowsint:adoption"

// AdoptionPreview describes what adopting a sketch would import.
type AdoptionPreview struct {
	// First is true if no scan of the sketch has completed yet, so that the import's run will be AdoptionRun.
	First        bool
	Nodes, Edges int
	Skipped      []Problem
}

// PreviewAdoption counts the nodes and edges of a sketch that the workspace has not imported yet. It writes nothing.
func (m *Mirror) PreviewAdoption(ctx context.Context, workspace, sketch string) (AdoptionPreview, error) {
	cursors, err := m.readCursors(ctx, workspace)
	if err != nil {
		return AdoptionPreview{}, err
	}
	var nodes []*sketchNode
	err = m.eachInSketch(ctx, workspace, sketch, func(n *sketchNode) {
		if !n.live {
			return
		}
		n.asGraphNode, n.importErr = n.content.ToGraph()
		// The whole sketch is held in memory, so drop the values, which counting does not need.
		n.asGraphNode.Properties, n.content.Fields, n.stored, n.planned = nil, nil, nil, nil
		nodes = append(nodes, n)
	})
	if err != nil {
		return AdoptionPreview{}, err
	}
	preview := AdoptionPreview{First: cursors[workspace].scannedAt == 0}
	sortNodes(nodes)
	seenKeys, inGraph := map[string]bool{}, map[string]bool{}
	for _, n := range nodes {
		if n.importErr == nil && n.asGraphNode.Keyed && seenKeys[n.asGraphNode.ID] {
			n.importErr = duplicateKeyError(n.asGraphNode.ID)
		}
		seenKeys[n.asGraphNode.ID] = true
		inGraph[n.elementID] = n.id != "" || n.importErr == nil
		if n.importErr != nil {
			preview.Skipped = append(preview.Skipped, Problem{n.name(), n.importErr.Error()})
		} else if n.id == "" {
			preview.Nodes++
		}
	}
	for _, n := range nodes {
		preview.countEdges(n, inGraph)
	}
	return preview, nil
}

// countEdges counts a node's new edges. inGraph holds the element ids of the nodes that are or will be in the graph.
func (p *AdoptionPreview) countEdges(n *sketchNode, inGraph map[string]bool) {
	counted := map[[2]string]bool{}
	for _, edge := range n.edges {
		typeAndTarget := [2]string{edge.edgeType, edge.target.elementID}
		if !edge.live || !edge.target.live || n.SyncedEdges[edge.key()] || counted[typeAndTarget] {
			continue
		}
		switch {
		case edge.target.elementID == n.elementID:
			p.Skipped = append(p.Skipped, Problem{"elementId " + edge.elementID, "it leads from a node to itself"})
		case !inGraph[n.elementID] || !inGraph[edge.target.elementID]:
			p.Skipped = append(p.Skipped, Problem{"elementId " + edge.elementID, "one of its ends is skipped"})
		default:
			counted[typeAndTarget] = true
			p.Edges++
		}
	}
}

// SketchIDs returns the sorted ids of the sketches that have at least one live node.
func (m *Mirror) SketchIDs(ctx context.Context) (ids []string, err error) {
	const list = "MATCH (n) WHERE n.sketch_id IS :: STRING NOT NULL AND n.deleted_at IS NULL AND NOT n:_Entity " +
		"RETURN DISTINCT n.sketch_id"
	err = m.withTx(ctx, bolt.AccessModeRead, 0, "", func(ctx context.Context, t tx) error {
		found, err := t.firstColumn(ctx, list, nil)
		ids = sortedStrings(found)
		return err
	})
	return ids, err
}
