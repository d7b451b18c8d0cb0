package store

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// BoundedLinks returns the id, type and ends of the nodes' outgoing edges, incoming edges, or both. The edges are in no
// particular order, and may repeat. If the nodes currently have more than limit such edges, it returns none and false.
func (g Graph) BoundedLinks(
	ctx context.Context, nodeIDs []string, outgoing, incoming bool, limit int,
) ([]*model.Entity, bool, error) {
	var edges []*model.Entity
	for end, wanted := range map[string]bool{"source_id": outgoing, "target_id": incoming} {
		if !wanted {
			continue
		}
		sql := liveEdges("SELECT e.id, e.type, e.source_id, e.target_id", end) + " LIMIT $3"
		found, err := list(ctx, g.view, scanLink, sql, jsonx.List(nodeIDs), int64(limit-len(edges)+1))
		if err != nil {
			return nil, false, err
		}
		edges = append(edges, found...)
		if len(edges) > limit {
			return nil, false, nil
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
