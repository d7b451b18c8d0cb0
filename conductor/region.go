package conductor

import (
	"context"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

// maxRegionEntities limits the size of a neighbourhood, because every page has to compute all of it again.
const maxRegionEntities = 250_000

// RegionRequest is the argument of [Session.ReadRegion]. It names the neighbourhood of some nodes, or the whole graph
// if NodeIDs is empty.
type RegionRequest struct {
	NodeIDs   []string `json:"node_ids,omitempty" jsonschema_description:"Where to start. Leave out to page through the whole graph."`
	Hops      *int     `json:"hops,omitempty" jsonschema_description:"How many edges out, in either direction. Default 1."`
	EdgeTypes []string `json:"edge_types,omitempty" jsonschema_description:"Follow and list only these."`
	Moment
	Page
}

// Region is a page of nodes and of the edges among them. Every page reads the graph at the same Seq.
type Region struct {
	Nodes []Entity `json:"nodes"`
	Edges []Entity `json:"edges"`
	Seq   int64    `json:"seq"`
	// TotalNodes and TotalEdges count all pages. They are nil if the whole graph is read in the past or with EdgeTypes.
	TotalNodes *int64 `json:"total_nodes,omitempty"`
	TotalEdges *int64 `json:"total_edges,omitempty"`
	// Missing lists up to 100 of the requested NodeIDs that do not exist.
	Missing    []string `json:"missing,omitempty"`
	NextCursor string   `json:"next_cursor,omitempty"`
}

// ReadRegion reads the neighbourhood of some nodes, or the whole graph, one page at a time. A neighbourhood lists the
// nearest nodes first, and each edge after both of its ends. The whole graph lists all the nodes and then all the
// edges, each in order of id.
func (s *Session) ReadRegion(ctx context.Context, request RegionRequest) (*Region, error) {
	at, err := request.start("region")
	if err != nil {
		return nil, err
	}
	if len(request.NodeIDs) > model.MaxClaimSize {
		return nil, model.OverLimit("node_ids", "ids", model.MaxClaimSize, "Read them in several calls.")
	}
	if request.Hops == nil {
		request.Hops = new(1)
	}
	if err := model.CheckHops(*request.Hops); err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*Region, error) {
		graph, err := request.pinned(request.Page, at).graph(ctx, view)
		if err != nil {
			return nil, err
		}
		at.Seq = graph.Seq
		region := &Region{Nodes: []Entity{}, Edges: []Entity{}, Seq: graph.Seq}
		if len(request.NodeIDs) > 0 {
			return region, s.readNeighbourhood(ctx, view, graph, request, at, region)
		}
		if graph.Seq == view.Workspace.Seq && len(request.EdgeTypes) == 0 {
			region.TotalNodes, region.TotalEdges = &view.Workspace.Nodes, &view.Workspace.Edges
		}
		return region, readWholeGraph(ctx, graph, request, at, region)
	})
}

func (r *Region) add(entities []Entity) {
	for _, entity := range entities {
		if entity.EdgeType != "" {
			r.Edges = append(r.Edges, entity)
		} else {
			r.Nodes = append(r.Nodes, entity)
		}
	}
}

// follows reports whether the request includes edges of this edge's type.
func (r RegionRequest) follows(edge *model.Entity) bool {
	matches := func(name string) bool { return strings.EqualFold(name, edge.Type) }
	return len(r.EdgeTypes) == 0 || slices.ContainsFunc(r.EdgeTypes, matches)
}

// readWholeGraph fills region with one page of the whole graph. In its position, ID is the last id sent, and Rank is 0
// while it lists nodes and 1 once it lists edges.
func readWholeGraph(ctx context.Context, graph store.Graph, request RegionRequest, at position, region *Region) error {
	kinds := []string{model.KindNode, model.KindEdge}
	if at.Rank > 0 {
		kinds = kinds[1:]
	}
	excluded := func(e *model.Entity) bool { return e.IsEdge() && !request.follows(e) }
	var found []*model.Entity
	after := at.ID
	for len(kinds) > 0 && len(found) <= request.maxItems() {
		entities, last, err := graph.Scan(ctx, kinds[0], after, request.maxItems()+1)
		if err != nil {
			return err
		}
		found = append(found, slices.DeleteFunc(entities, excluded)...)
		after = last
		if last == "" {
			kinds = kinds[1:]
		}
	}
	page, more := fitPage(request.Page, viewsForPage(request.Page, found))
	region.add(page)
	if more {
		at.ID, at.Rank = page[len(page)-1].ID, 0
		if len(region.Edges) > 0 {
			at.Rank = 1
		}
		region.NextCursor = at.cursor()
	}
	return nil
}

// readNeighbourhood fills region with one page of a neighbourhood. In its position, Offset counts the entities sent.
func (s *Session) readNeighbourhood(
	ctx context.Context, view *store.View, graph store.Graph, request RegionRequest, at position, region *Region,
) error {
	seeds, err := s.resolveIDs(ctx, view, graph, "node_ids", request.NodeIDs...)
	if err != nil {
		return err
	}
	n := neighbourhood{nodeIndex: map[string]int{}, seenEdges: map[string]bool{}, follows: request.follows}
	for _, seed := range seeds {
		switch {
		case seed.entity.IsEdge():
			n.addNode(seed.entity.SourceID)
			n.addNode(seed.entity.TargetID)
		case seed.entity.IsNode():
			n.addNode(seed.id)
		case len(region.Missing) < model.DefaultItems:
			region.Missing = append(region.Missing, seed.id)
		}
	}
	if len(n.nodes) == 0 {
		return seeds[0].notFound("node_ids", graph.Seq)
	}
	if err := n.expand(ctx, graph, *request.Hops); err != nil {
		return err
	}
	region.TotalNodes, region.TotalEdges = new(int64(len(n.nodes))), new(int64(len(n.seenEdges)))
	rest := skipN(n.orderedIDs(), at.Offset)
	entities, err := loadForPage(ctx, graph, request.Page, firstN(rest, request.maxItems()))
	if err != nil {
		return err
	}
	page, _ := fitPage(request.Page, entities)
	region.add(page)
	if len(page) < len(rest) {
		at.Offset += int64(len(page))
		region.NextCursor = at.cursor()
	}
	return nil
}

// neighbourhood is a breadth-first search that keeps only ids in memory.
type neighbourhood struct {
	follows func(*model.Entity) bool
	// nodes is in order of discovery, and nodeIndex maps each id to its index there.
	nodes     []string
	nodeIndex map[string]int
	// edges[i] holds the edges of which nodes[i] is the end that was discovered later.
	edges     [][]string
	seenEdges map[string]bool
}

// addNode adds a node unless it is already there, and returns its index.
func (n *neighbourhood) addNode(id string) int {
	if index, seen := n.nodeIndex[id]; seen {
		return index
	}
	index := len(n.nodes)
	n.nodeIndex[id] = index
	n.nodes = append(n.nodes, id)
	n.edges = append(n.edges, nil)
	return index
}

// expand adds everything within hops edges of the nodes. Its last round adds only the edges among the outermost nodes,
// so it finds no new node and ends the loop.
func (n *neighbourhood) expand(ctx context.Context, graph store.Graph, hops int) error {
	expanded := 0
	for level := 0; expanded < len(n.nodes); level++ {
		links := graph.Links
		if level == hops {
			links = graph.LinksAmong
		}
		edges, err := links(ctx, n.nodes[expanded:])
		if err != nil {
			return err
		}
		expanded = len(n.nodes)
		for _, edge := range edges {
			if n.seenEdges[edge.ID] || !n.follows(edge) {
				continue
			}
			later := max(n.addNode(edge.SourceID), n.addNode(edge.TargetID))
			n.seenEdges[edge.ID] = true
			n.edges[later] = append(n.edges[later], edge.ID)
		}
		if len(n.nodes)+len(n.seenEdges) > maxRegionEntities {
			return model.OverLimit("the region", "nodes and edges", maxRegionEntities,
				"Use fewer hops, or name edge_types.")
		}
	}
	return nil
}

// orderedIDs lists the nodes nearest first, with each edge after both of its ends.
func (n *neighbourhood) orderedIDs() []string {
	ids := make([]string, 0, len(n.nodes)+len(n.seenEdges))
	for i, id := range n.nodes {
		ids = append(ids, id)
		ids = append(ids, n.edges[i]...)
	}
	return ids
}

func idOf(entity *model.Entity) string { return entity.ID }

// loadForPage loads the entities with the given ids, which must all be live, and converts them with viewsForPage.
func loadForPage(ctx context.Context, graph store.Graph, page Page, ids []string) ([]Entity, error) {
	byID, err := graph.Entities(ctx, ids)
	if err != nil {
		return nil, err
	}
	return viewsForPage(page, slicesx.Map(ids, func(id string) *model.Entity { return byID[id] })), nil
}

// viewsForPage converts entities for a reply, and cuts each one's properties to an equal share of the page.
func viewsForPage(page Page, entities []*model.Entity) []Entity {
	size := page.bytesPerItem(len(entities))
	return slicesx.Map(entities, func(e *model.Entity) Entity { return e.ViewWithin(size) })
}
