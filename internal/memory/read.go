package memory

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"

	"graphconductor/conductor"
)

// Graph is some entities with every relation that touches one of them, each list oldest first.
type Graph struct {
	Entities  []Entity   `json:"entities"`
	Relations []Relation `json:"relations"`
}

// Read returns the whole graph.
func Read(ctx context.Context, session *conductor.Session) (*Graph, error) {
	return gather(ctx, session, nil, func(conductor.Entity) bool { return true })
}

// Open returns those of the named entities that exist.
func Open(ctx context.Context, session *conductor.Session, names []string) (*Graph, error) {
	wanted := setOf(names)
	return gather(ctx, session, idsOf(names), func(node conductor.Entity) bool { return wanted[nameOf(node)] })
}

// Search returns the entities that have the query in their name, type or an observation, in any letter case.
func Search(ctx context.Context, session *conductor.Session, query string) (*Graph, error) {
	lower := cases.Lower(language.Und) // as JavaScript does it, which strings.ToLower is not for İ and a final Σ
	query = lower.String(query)
	matches := func(text string) bool { return strings.Contains(lower.String(text), query) }
	return gather(ctx, session, nil, func(node conductor.Entity) bool {
		entity := entityOf(node)
		return matches(entity.Name) || matches(entity.EntityType) || slices.ContainsFunc(entity.Observations, matches)
	})
}

func gather(ctx context.Context, session *conductor.Session, ids []string, keep func(conductor.Entity) bool) (*Graph, error) {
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
		if relation := (Relation{names[edge.SourceID], names[edge.TargetID], relationTypeOf(edge)}); seen.add(relation) {
			graph.Relations = append(graph.Relations, relation)
		}
	}
	return graph, nil
}

// idsOf is never nil.
func idsOf(names []string) []string {
	ids := make([]string, len(names))
	for i, name := range names {
		ids[i] = NodeID(name)
	}
	return ids
}

type set[T comparable] map[T]bool

func setOf[T comparable](values []T) set[T] {
	s := make(set[T], len(values))
	for _, value := range values {
		s[value] = true
	}
	return s
}

// add reports whether the value is new.
func (s set[T]) add(value T) bool {
	isNew := !s[value]
	s[value] = true
	return isNew
}

// addAll returns the values that are new. That is never nil.
func (s set[T]) addAll(values []T) []T {
	added := []T{}
	for _, value := range values {
		if s.add(value) {
			added = append(added, value)
		}
	}
	return added
}
