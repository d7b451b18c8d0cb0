package conductor

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

const (
	// maxSubgraphBytes limits the memory that ReadSubgraph uses, since its reply has no pages.
	maxSubgraphBytes = 64 << 20
	// entityOverheadBytes is counted for each entity, on top of its ids and properties.
	entityOverheadBytes = 200
	subgraphPageSize    = 500
)

// Subgraph is a set of nodes with every edge that touches one of them. It is the reply of [Session.ReadSubgraph].
type Subgraph struct {
	// Nodes and Edges are each in order of creation.
	Nodes, Edges []Entity
	// Beyond holds the ends of Edges that are not among Nodes, in no particular order.
	Beyond []Entity
}

// ReadSubgraph reads the nodes for which keep returns true, with their edges and all their properties, from one
// snapshot. It considers the nodes with exactly the given ids, or every node if ids is nil. If the result would take
// more than 64 MiB, the error is [LimitExceeded].
func (s *Session) ReadSubgraph(ctx context.Context, ids []string, keep func(Entity) bool) (*Subgraph, error) {
	return read(ctx, s, func(view *store.View) (*Subgraph, error) {
		reader := &subgraphReader{graph: view.At(view.Workspace.Seq)}
		nodes, err := reader.readNodes(ctx, ids, func(e *model.Entity) bool { return e.IsNode() && keep(e.View()) })
		if err != nil {
			return nil, err
		}
		edges, beyond, err := reader.readEdges(ctx, nodes)
		if err != nil {
			return nil, err
		}
		if err := view.SortByCreation(ctx, nodes); err != nil {
			return nil, err
		}
		if err := view.SortByCreation(ctx, edges); err != nil {
			return nil, err
		}
		return &Subgraph{
			Nodes:  slicesx.Map(nodes, (*model.Entity).View),
			Edges:  slicesx.Map(edges, (*model.Entity).View),
			Beyond: slicesx.Map(beyond, (*model.Entity).View),
		}, nil
	})
}

// subgraphReader loads entities page by page, and fails once those that it has kept exceed maxSubgraphBytes.
type subgraphReader struct {
	graph store.Graph
	size  int
}

type entityFilter func(*model.Entity) bool

// readNodes returns the nodes that keep accepts, among those with the given ids or, if ids is nil, among all.
func (r *subgraphReader) readNodes(ctx context.Context, ids []string, keep entityFilter) ([]*model.Entity, error) {
	if ids != nil {
		return r.readByID(ctx, ids, keep)
	}
	var nodes []*model.Entity
	after := ""
	for {
		page, last, err := r.graph.Scan(ctx, model.KindNode, after, subgraphPageSize)
		if err != nil {
			return nil, err
		}
		for _, node := range page {
			if !keep(node) {
				continue
			}
			if err := r.addSize(node); err != nil {
				return nil, err
			}
			nodes = append(nodes, node)
		}
		if last == "" {
			return nodes, nil
		}
		after = last
	}
}

// readEdges returns the edges that touch the nodes, and those ends of the edges that are not among the nodes.
func (r *subgraphReader) readEdges(
	ctx context.Context, nodes []*model.Entity,
) (edges, beyond []*model.Entity, err error) {
	inside := make(map[string]bool, len(nodes))
	for _, node := range nodes {
		inside[node.ID] = true
	}
	var edgeIDs, endIDs []string
	for page := range slices.Chunk(nodes, subgraphPageSize) {
		links, err := r.graph.Links(ctx, slicesx.Map(page, idOf))
		if err != nil {
			return nil, nil, err
		}
		for _, link := range links {
			edgeIDs = append(edgeIDs, link.ID)
			endIDs = append(endIDs, link.SourceID, link.TargetID)
		}
	}
	if edges, err = r.readByID(ctx, edgeIDs, (*model.Entity).IsEdge); err != nil {
		return nil, nil, err
	}
	outsideIDs := slices.DeleteFunc(endIDs, func(id string) bool { return inside[id] })
	beyond, err = r.readByID(ctx, outsideIDs, (*model.Entity).IsNode)
	return edges, beyond, err
}

// readByID returns the entities with the given ids that keep accepts, each once and in no particular order.
func (r *subgraphReader) readByID(ctx context.Context, ids []string, keep entityFilter) ([]*model.Entity, error) {
	var entities []*model.Entity
	distinct := slices.Compact(slices.Sorted(slices.Values(ids)))
	for page := range slices.Chunk(distinct, subgraphPageSize) {
		found, err := r.graph.Entities(ctx, page)
		if err != nil {
			return nil, err
		}
		for _, entity := range found {
			if !keep(entity) {
				continue
			}
			if err := r.addSize(entity); err != nil {
				return nil, err
			}
			entities = append(entities, entity)
		}
	}
	return entities, nil
}

// addSize counts an entity against maxSubgraphBytes.
func (r *subgraphReader) addSize(e *model.Entity) error {
	r.size += len(e.ID) + len(e.SourceID) + len(e.TargetID) + len(e.Properties) + entityOverheadBytes
	if r.size > maxSubgraphBytes {
		return model.OverLimit("the reply", "bytes", maxSubgraphBytes,
			"Ask for fewer nodes, or export the graph on the command line.")
	}
	return nil
}
