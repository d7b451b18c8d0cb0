package store

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// BoundedLinks returns the id, type and ends of the edges that leave or enter some nodes, in no order
// and perhaps twice. It reports false, and none, if the nodes have more than limit today.
func (g Graph) BoundedLinks(ctx context.Context, nodeIDs []string, leaving, entering bool, limit int) ([]*model.Entity, bool, error) {
	var edges []*model.Entity
	for end, wanted := range map[string]bool{"source_id": leaving, "target_id": entering} {
		if !wanted {
			continue
		}
		found, err := list(ctx, g.view, scanLink, liveEdges("SELECT e.id, e.type, e.source_id, e.target_id", end)+" LIMIT $3",
			jsonx.List(nodeIDs), int64(limit-len(edges)+1))
		if edges = append(edges, found...); err != nil || len(edges) > limit {
			return nil, false, err
		}
	}
	if !g.past() {
		return edges, true, nil
	}
	edges, err := g.rewindLinks(ctx, nodeIDs, edges)
	return slices.DeleteFunc(edges, func(e *model.Entity) bool { return !e.IsEdge() }), true, err
}

func scanLink(row backend.Row) (*model.Entity, error) {
	edge := &model.Entity{Kind: model.KindEdge}
	return edge, row.Scan(&edge.ID, &edge.Type, &edge.SourceID, &edge.TargetID)
}
