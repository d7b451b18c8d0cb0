package memory

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

// Graph holds some entities, and every relation that touches one of them. Both lists are ordered oldest first.
type Graph struct {
	Entities  []Entity   `json:"entities"`
	Relations []Relation `json:"relations"`
}

// Read returns the whole graph.
func Read(ctx context.Context, session *conductor.Session) (*Graph, error) {
	return readGraph(ctx, session, nil, func(conductor.Entity) bool { return true })
}

// Open returns those of the named entities that exist.
func Open(ctx context.Context, session *conductor.Session, names []string) (*Graph, error) {
	wanted := setOf(names)
	return readGraph(ctx, session, idsOf(names), func(node conductor.Entity) bool { return wanted[nameOf(node)] })
}

// Search returns the entities whose name, type or observations contain the query, ignoring case.
func Search(ctx context.Context, session *conductor.Session, query string) (*Graph, error) {
	// This matches JavaScript's toLowerCase. strings.ToLower differs from it for İ and for a final Σ.
	lower := cases.Lower(language.Und)
	query = lower.String(query)
	matches := func(text string) bool { return strings.Contains(lower.String(text), query) }
	return readGraph(ctx, session, nil, func(node conductor.Entity) bool {
		entity := entityOf(node)
		return matches(entity.Name) || matches(entity.EntityType) || slices.ContainsFunc(entity.Observations, matches)
	})
}

// readGraph returns the nodes that keep accepts, with their relations. It considers only the given ids, or
// every node if ids is nil.
func readGraph(
	ctx context.Context, session *conductor.Session, ids []string, keep func(conductor.Entity) bool,
) (*Graph, error) {
	found, err := session.ReadSubgraph(ctx, ids, keep)
	if err != nil {
		return nil, err
	}
	graph, names := &Graph{Entities: []Entity{}, Relations: []Relation{}}, map[string]string{}
	for _, node := range found.Nodes {
		graph.Entities = append(graph.Entities, entityOf(node))
	}
	for _, node := range slices.Concat(found.Nodes, found.Beyond) {
		names[node.ID] = nameOf(node)
	}
	seen := set[Relation]{} // parallel edges are one relation
	for _, edge := range found.Edges {
		relation := Relation{names[edge.SourceID], names[edge.TargetID], relationTypeOf(edge)}
		if seen.add(relation) {
			graph.Relations = append(graph.Relations, relation)
		}
	}
	return graph, nil
}

// idsOf returns the node ids for some names. The result is never nil, which readGraph would take to mean all nodes.
func idsOf(names []string) []string { return slicesx.Map(names, NodeID) }
