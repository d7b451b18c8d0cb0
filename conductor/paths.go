package conductor

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

const (
	defaultPathHops = 6
	defaultPaths    = 10
)

// PathsRequest asks how two nodes are connected.
type PathsRequest struct {
	SourceID  string   `json:"source_id"`
	TargetID  string   `json:"target_id"`
	MaxHops   int      `json:"max_hops,omitempty" jsonschema_description:"Edges in a path. Default 6, at most 10."`
	EdgeTypes []string `json:"edge_types,omitempty" jsonschema_description:"Follow only these."`
	Direction string   `json:"direction,omitempty" jsonschema:"enum=both,enum=out,enum=in" jsonschema_description:"out follows edges from source to target, in against. Default both."`
	AtSeq     *int64   `json:"at_seq,omitempty" jsonschema_description:"Use the graph as it was after this event."`
	Page
}

// Path leads from the source to the target and visits no node twice. Edges[i] joins NodeIDs[i] and NodeIDs[i+1].
type Path struct {
	NodeIDs []string `json:"node_ids"`
	Edges   []Entity `json:"edges"`
}

// Paths is a page of paths, shortest first. All pages are of the same Seq.
type Paths struct {
	Paths []Path `json:"paths"`
	Seq   int64  `json:"seq"`
	// Truncated says that the search reached its bound on work, and Notice how far it is complete.
	Truncated  bool   `json:"truncated,omitempty"`
	Notice     string `json:"notice,omitempty"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// FindPaths lists the paths between two nodes, shortest first. Finding none is no error.
func (s *Session) FindPaths(ctx context.Context, request PathsRequest) (*Paths, error) {
	at, err := request.start("paths")
	if err = cmp.Or(err, request.check()); err != nil {
		return nil, err
	}
	request.MaxHops = cmp.Or(request.MaxHops, defaultPathHops)
	count := min(cmp.Or(request.Limit, defaultPaths), model.MaxItems)
	return read(ctx, s, func(view *store.View) (*Paths, error) {
		graph, err := Moment{AtSeq: request.AtSeq}.pinned(request.Page, at).graph(ctx, view)
		if err != nil {
			return nil, err
		}
		source, sourceErr := s.pathEnd(ctx, view, graph, "source_id", request.SourceID)
		target, targetErr := s.pathEnd(ctx, view, graph, "target_id", request.TargetID)
		if err := cmp.Or(sourceErr, targetErr); err != nil {
			return nil, err
		}
		finder := newPathFinder(graph, request, source, target)
		finder.skip, finder.wanted = at.Offset, count+1
		if err := finder.find(ctx); err != nil {
			return nil, err
		}
		reply := &Paths{Seq: graph.Seq}
		reply.Paths, err = describePaths(ctx, graph, request.Page, source, finder.found[:min(len(finder.found), count)])
		switch {
		case len(reply.Paths) < len(finder.found):
			at.Seq, at.Offset = graph.Seq, at.Offset+int64(len(reply.Paths))
			reply.NextCursor = at.cursor()
		case finder.gaveUp:
			reply.Truncated = true
			reply.Notice = fmt.Sprintf("The search reached its bound on work: it is complete up to %d hops, and longer paths may exist. "+
				"A direction or a node in between narrows it.", finder.complete)
		case len(reply.Paths) == 0:
			reply.Notice = fmt.Sprintf("There is no such path of up to %d hops.", request.MaxHops)
		}
		return reply, err
	})
}

func (r PathsRequest) check() error {
	switch {
	case r.MaxHops < 0:
		return model.Invalid("max_hops", "Send 1 to 10, or leave it out.", "must not be negative")
	case r.MaxHops > model.MaxHops:
		return model.OverLimit("max_hops", "hops", model.MaxHops, "Ask for less, or go by way of a node in between.")
	case !slices.Contains([]string{"", "both", "out", "in"}, r.Direction):
		return model.Invalid("direction", "Use both, out or in.", "%s is not known", model.Quoted(r.Direction))
	}
	return cmp.Or(checkID("source_id", r.SourceID), checkID("target_id", r.TargetID))
}

func (s *Session) pathEnd(ctx context.Context, view *store.View, graph store.Graph, field, id string) (string, error) {
	found, err := s.seek(ctx, view, graph, field, id)
	switch {
	case err != nil:
		return "", err
	case found[0].entity.IsEdge():
		return "", model.Invalid(field, "Send one of its ends.", "%s is an edge, not a node", model.Quoted(id))
	case !found[0].entity.Live():
		return "", found[0].missing(field, graph.Seq)
	}
	return found[0].id, nil
}

// describePaths reads the edges of as many paths as fit a page.
func describePaths(ctx context.Context, graph store.Graph, page Page, source string, found [][]hop) ([]Path, error) {
	hops := slices.Concat(found...)
	edges, err := graph.Entities(ctx, slices.Compact(slices.Sorted(slices.Values(slicesx.Map(hops, func(h hop) string { return h.edge })))))
	if err != nil {
		return nil, err
	}
	share := page.share(len(hops))
	paths, _ := fit(page, slicesx.Map(found, func(path []hop) Path {
		return Path{
			NodeIDs: append([]string{source}, slicesx.Map(path, func(h hop) string { return h.node })...),
			Edges:   slicesx.Map(path, func(h hop) Entity { return edges[h.edge].ViewWithin(share) }),
		}
	}))
	return paths, nil
}
