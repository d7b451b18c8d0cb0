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

// PathsRequest is the argument of [Session.FindPaths]. Without a Limit, a page holds up to ten paths.
type PathsRequest struct {
	SourceID  string   `json:"source_id"`
	TargetID  string   `json:"target_id"`
	MaxHops   int      `json:"max_hops,omitempty" jsonschema_description:"Edges in a path. Default 6, at most 10."`
	EdgeTypes []string `json:"edge_types,omitempty" jsonschema_description:"Follow only these."`
	Direction string   `json:"direction,omitempty" jsonschema:"enum=both,enum=out,enum=in" jsonschema_description:"out follows edges from source to target, in against. Default both."`
	AtSeq     *int64   `json:"at_seq,omitempty" jsonschema_description:"Use the graph as it was after this event."`
	Page
}

// Path leads from the source to the target without visiting any node twice. Edges[i] joins NodeIDs[i] and NodeIDs[i+1].
type Path struct {
	NodeIDs []string `json:"node_ids"`
	Edges   []Entity `json:"edges"`
}

// Paths is a page of paths, shortest first. Every page reads the graph at the same Seq.
type Paths struct {
	Paths []Path `json:"paths"`
	Seq   int64  `json:"seq"`
	// Truncated is set if the search stopped at its work limit. Notice then says up to what length it is complete.
	Truncated  bool   `json:"truncated,omitempty"`
	Notice     string `json:"notice,omitempty"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// FindPaths lists the paths between two nodes, shortest first. Finding none is not an error.
func (s *Session) FindPaths(ctx context.Context, request PathsRequest) (*Paths, error) {
	at, err := request.start("paths")
	if err != nil {
		return nil, err
	}
	if err := request.check(); err != nil {
		return nil, err
	}
	request.MaxHops = cmp.Or(request.MaxHops, defaultPathHops)
	count := min(cmp.Or(request.Limit, defaultPaths), model.MaxItems)
	return read(ctx, s, func(view *store.View) (*Paths, error) {
		graph, err := Moment{AtSeq: request.AtSeq}.pinned(request.Page, at).graph(ctx, view)
		if err != nil {
			return nil, err
		}
		source, err := s.resolvePathEnd(ctx, view, graph, "source_id", request.SourceID)
		if err != nil {
			return nil, err
		}
		target, err := s.resolvePathEnd(ctx, view, graph, "target_id", request.TargetID)
		if err != nil {
			return nil, err
		}
		finder := newPathFinder(graph, request, source, target)
		finder.skip, finder.wanted = at.Offset, count+1
		if err := finder.find(ctx); err != nil {
			return nil, err
		}
		reply := &Paths{Seq: graph.Seq}
		reply.Paths, err = describePaths(ctx, graph, request.Page, source, firstN(finder.found, count))
		if err != nil {
			return nil, err
		}
		switch {
		case len(reply.Paths) < len(finder.found):
			at.Seq, at.Offset = graph.Seq, at.Offset+int64(len(reply.Paths))
			reply.NextCursor = at.cursor()
		case finder.truncated:
			reply.Truncated = true
			reply.Notice = fmt.Sprintf("The search reached its work limit: it is complete up to %d hops, "+
				"and longer paths may exist. A direction or a node in between narrows it.", finder.completeHops)
		case len(reply.Paths) == 0:
			reply.Notice = fmt.Sprintf("There is no such path of up to %d hops.", request.MaxHops)
		}
		return reply, nil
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

// resolvePathEnd returns the id of the live node that id refers to, or a refusal.
func (s *Session) resolvePathEnd(
	ctx context.Context, view *store.View, graph store.Graph, field, id string,
) (string, error) {
	found, err := s.resolveIDs(ctx, view, graph, field, id)
	switch {
	case err != nil:
		return "", err
	case found[0].entity.IsEdge():
		return "", model.Invalid(field, "Send one of its ends.", "%s is an edge, not a node", model.Quoted(id))
	case !found[0].entity.Live():
		return "", found[0].notFound(field, graph.Seq)
	}
	return found[0].id, nil
}

// describePaths loads the edges of the paths, and returns as many paths as fit in the page.
func describePaths(ctx context.Context, graph store.Graph, page Page, source string, found [][]hop) ([]Path, error) {
	hops := slices.Concat(found...)
	edgeIDs := slicesx.Map(hops, func(h hop) string { return h.edge })
	slices.Sort(edgeIDs)
	edges, err := graph.Entities(ctx, slices.Compact(edgeIDs))
	if err != nil {
		return nil, err
	}
	bytesPerEdge := page.bytesPerItem(len(hops))
	paths, _ := fitPage(page, slicesx.Map(found, func(path []hop) Path {
		return Path{
			NodeIDs: append([]string{source}, slicesx.Map(path, func(h hop) string { return h.node })...),
			Edges:   slicesx.Map(path, func(h hop) Entity { return edges[h.edge].ViewWithin(bytesPerEdge) }),
		}
	}))
	return paths, nil
}
