package conductor

import (
	"cmp"
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

const (
	// gatherBytes bounds the memory of a read that has no pages. Each entity counts gatherOverhead more.
	gatherBytes    = 64 << 20
	gatherOverhead = 200
	gatherPage     = 500
)

// Subgraph is some nodes with every edge that touches one of them, each list oldest first.
type Subgraph struct {
	Nodes, Edges []Entity
	// Beyond are the edges' other ends, in no order.
	Beyond []Entity
}

// ReadSubgraph reads the nodes that keep accepts, whole and from one snapshot. It looks at those with exactly
// the given ids, or at every node if ids is nil. Past 64 MiB the reply is LIMIT_EXCEEDED.
func (s *Session) ReadSubgraph(ctx context.Context, ids []string, keep func(Entity) bool) (*Subgraph, error) {
	return read(ctx, s, func(view *store.View) (*Subgraph, error) {
		g := &gathering{graph: view.At(view.Workspace.Seq)}
		nodes, err := g.nodes(ctx, ids, func(e *model.Entity) bool { return e.IsNode() && keep(e.View()) })
		if err != nil {
			return nil, err
		}
		edges, beyond, err := g.around(ctx, nodes)
		if err != nil {
			return nil, err
		}
		err = cmp.Or(view.SortByCreation(ctx, nodes), view.SortByCreation(ctx, edges))
		whole := (*model.Entity).View
		return &Subgraph{Nodes: slicesx.Map(nodes, whole), Edges: slicesx.Map(edges, whole), Beyond: slicesx.Map(beyond, whole)}, err
	})
}

type gathering struct {
	graph store.Graph
	size  int
}

func (g *gathering) nodes(ctx context.Context, ids []string, keep func(*model.Entity) bool) (nodes []*model.Entity, err error) {
	if ids != nil {
		return g.byID(ctx, ids, keep)
	}
	for after, more := "", true; more && err == nil; more = after != "" {
		var page []*model.Entity
		page, after, err = g.graph.Scan(ctx, model.KindNode, after, gatherPage)
		for _, node := range page {
			if err == nil && keep(node) {
				nodes, err = append(nodes, node), g.count(node)
			}
		}
	}
	return nodes, err
}

func (g *gathering) around(ctx context.Context, nodes []*model.Entity) (edges, beyond []*model.Entity, err error) {
	inside := make(map[string]bool, len(nodes))
	var edgeIDs, endIDs []string
	for _, node := range nodes {
		inside[node.ID] = true
	}
	for page := range slices.Chunk(nodes, gatherPage) {
		links, err := g.graph.Links(ctx, slicesx.Map(page, func(node *model.Entity) string { return node.ID }))
		if err != nil {
			return nil, nil, err
		}
		for _, link := range links {
			edgeIDs, endIDs = append(edgeIDs, link.ID), append(endIDs, link.SourceID, link.TargetID)
		}
	}
	if edges, err = g.byID(ctx, edgeIDs, (*model.Entity).IsEdge); err != nil {
		return nil, nil, err
	}
	beyond, err = g.byID(ctx, slices.DeleteFunc(endIDs, func(id string) bool { return inside[id] }), (*model.Entity).IsNode)
	return edges, beyond, err
}

func (g *gathering) byID(ctx context.Context, ids []string, keep func(*model.Entity) bool) (entities []*model.Entity, err error) {
	for page := range slices.Chunk(slices.Compact(slices.Sorted(slices.Values(ids))), gatherPage) {
		found, err := g.graph.Entities(ctx, page)
		for _, entity := range found {
			if err == nil && keep(entity) {
				entities, err = append(entities, entity), g.count(entity)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return entities, nil
}

func (g *gathering) count(e *model.Entity) error {
	if g.size += len(e.ID) + len(e.SourceID) + len(e.TargetID) + len(e.Properties) + gatherOverhead; g.size > gatherBytes {
		return model.OverLimit("the reply", "bytes", gatherBytes, "Ask for fewer nodes, or export the graph on the command line.")
	}
	return nil
}
