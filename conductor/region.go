package conductor

import (
	"context"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

// mostRegionEntities bounds the neighbourhood that each page must work out again.
const mostRegionEntities = 250_000

// RegionRequest names a neighbourhood, or with no NodeIDs the whole graph.
type RegionRequest struct {
	NodeIDs   []string `json:"node_ids,omitempty" jsonschema_description:"Where to start. Leave out to page through the whole graph."`
	Hops      *int     `json:"hops,omitempty" jsonschema_description:"How many edges out, in either direction. Default 1."`
	EdgeTypes []string `json:"edge_types,omitempty" jsonschema_description:"Follow and list only these."`
	Moment
	Page
}

// Region is a page of nodes with the edges among them. All pages are of the same Seq.
type Region struct {
	Nodes []Entity `json:"nodes"`
	Edges []Entity `json:"edges"`
	Seq   int64    `json:"seq"`
	// The totals are left out where they are not known: for the whole graph filtered or in the past.
	TotalNodes *int64 `json:"total_nodes,omitempty"`
	TotalEdges *int64 `json:"total_edges,omitempty"`
	// Missing are the NodeIDs that do not exist.
	Missing    []string `json:"missing,omitempty"`
	NextCursor string   `json:"next_cursor,omitempty"`
}

// ReadRegion reads a neighbourhood nearest first, each edge after both of its ends; or the whole
// graph, nodes first and by id.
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

func (r RegionRequest) follows(edge *model.Entity) bool {
	return len(r.EdgeTypes) == 0 || slices.ContainsFunc(r.EdgeTypes, func(name string) bool { return strings.EqualFold(name, edge.Type) })
}

// readWholeGraph keeps in its position the last id sent, and in Rank whether it has reached the edges.
func readWholeGraph(ctx context.Context, graph store.Graph, request RegionRequest, at position, region *Region) error {
	var found []*model.Entity
	for kind, after := min(max(at.Rank, 0), 1), at.ID; kind <= 1 && len(found) <= request.items(); {
		entities, last, err := graph.Scan(ctx, []string{model.KindNode, model.KindEdge}[kind], after, request.items()+1)
		if err != nil {
			return err
		}
		found = append(found, slices.DeleteFunc(entities, func(e *model.Entity) bool { return e.IsEdge() && !request.follows(e) })...)
		if after = last; last == "" {
			kind++
		}
	}
	page, more := fit(request.Page, slicesx.Map(found, func(e *model.Entity) Entity { return e.ViewWithin(request.share(len(found))) }))
	if region.add(page); more {
		at.ID, at.Rank = page[len(page)-1].ID, min(int64(len(region.Edges)), 1)
		region.NextCursor = at.cursor()
	}
	return nil
}

func (s *Session) readNeighbourhood(ctx context.Context, view *store.View, graph store.Graph, request RegionRequest, at position, region *Region) error {
	seeds, err := s.seek(ctx, view, graph, "node_ids", request.NodeIDs...)
	if err != nil {
		return err
	}
	w := walk{rank: map[string]int{}, seen: map[string]bool{}, follows: request.follows}
	for _, seed := range seeds {
		switch {
		case seed.entity.IsEdge():
			w.reach(seed.entity.SourceID)
			w.reach(seed.entity.TargetID)
		case seed.entity.IsNode():
			w.reach(seed.id)
		case len(region.Missing) < model.DefaultItems:
			region.Missing = append(region.Missing, seed.id)
		}
	}
	if len(w.nodes) == 0 {
		return seeds[0].missing("node_ids", graph.Seq)
	}
	if err := w.spread(ctx, graph, *request.Hops); err != nil {
		return err
	}
	region.TotalNodes, region.TotalEdges = new(int64(len(w.nodes))), new(int64(len(w.seen)))
	rest := w.order()
	rest = rest[min(at.Offset, int64(len(rest))):]
	entities, err := viewsOf(ctx, graph, request.Page, rest[:min(len(rest), request.items())])
	page, _ := fit(request.Page, entities)
	if region.add(page); len(page) < len(rest) {
		at.Offset += int64(len(page))
		region.NextCursor = at.cursor()
	}
	return err
}

// walk is a breadth-first search that holds ids only.
type walk struct {
	follows func(*model.Entity) bool
	nodes   []string
	rank    map[string]int
	// edges holds each edge under the rank of its later end.
	edges [][]string
	seen  map[string]bool
}

func (w *walk) reach(id string) int {
	rank, reached := w.rank[id]
	if !reached {
		rank = len(w.nodes)
		w.rank[id], w.nodes, w.edges = rank, append(w.nodes, id), append(w.edges, nil)
	}
	return rank
}

func (w *walk) spread(ctx context.Context, graph store.Graph, hops int) error {
	for from := 0; from < len(w.nodes); hops-- {
		links := graph.Links
		if hops == 0 {
			links = graph.LinksAmong
		}
		edges, err := links(ctx, w.nodes[from:])
		if err != nil {
			return err
		}
		from = len(w.nodes)
		for _, edge := range edges {
			if !w.seen[edge.ID] && w.follows(edge) {
				later := max(w.reach(edge.SourceID), w.reach(edge.TargetID))
				w.seen[edge.ID], w.edges[later] = true, append(w.edges[later], edge.ID)
			}
		}
		if len(w.nodes)+len(w.seen) > mostRegionEntities {
			return model.OverLimit("the region", "nodes and edges", mostRegionEntities, "Use fewer hops, or name edge_types.")
		}
	}
	return nil
}

func (w *walk) order() []string {
	ids := make([]string, 0, len(w.nodes)+len(w.seen))
	for rank, id := range w.nodes {
		ids = append(append(ids, id), w.edges[rank]...)
	}
	return ids
}

func idOf(entity *model.Entity) string { return entity.ID }

// viewsOf reads live entities in order, each cut to its share of a page.
func viewsOf(ctx context.Context, graph store.Graph, page Page, ids []string) ([]Entity, error) {
	byID, err := graph.Entities(ctx, ids)
	if err != nil {
		return nil, err
	}
	return slicesx.Map(ids, func(id string) Entity { return byID[id].ViewWithin(page.share(len(ids))) }), nil
}

// Export visits every node and then every edge, each by id, and returns the seq that they are of.
// It holds nothing open between pages, so a slow visit delays nobody.
func (s *Session) Export(ctx context.Context, at Moment, visit func(Entity) error) (int64, error) {
	const pageSize = 250
	for _, kind := range []string{model.KindNode, model.KindEdge} {
		for after, done := "", false; !done; done = after == "" {
			entities, err := read(ctx, s, func(view *store.View) (found []*model.Entity, err error) {
				graph, err := at.graph(ctx, view)
				if at = (Moment{AtSeq: &graph.Seq}); err == nil {
					found, after, err = graph.Scan(ctx, kind, after, pageSize)
				}
				return found, err
			})
			for i := 0; i < len(entities) && err == nil; i++ {
				err = visit(entities[i].View())
			}
			if err != nil {
				return 0, err
			}
		}
	}
	return *at.AtSeq, nil
}
