package decide

import (
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// graph is a view of the entities: as the group has them, or as a pending change would leave them.
type graph struct {
	state  *State
	entity func(id string) *model.Entity
}

func (s *State) graph() graph { return graph{s, s.entity} }

// edgesOf returns a node's live edges, ordered by id.
func (g graph) edgesOf(nodeID string) []*model.Entity {
	var edges []*model.Entity
	for _, id := range g.state.byNode.lookup(nodeID, &g.state.need.EdgesOf) {
		if edge := g.entity(id); edge.Touches(nodeID) {
			edges = append(edges, edge)
		}
	}
	return edges
}

// keyHolder returns the live node, other than except, that has a natural key.
func (g graph) keyHolder(key, except string) *model.Entity {
	if node := g.entity(key); node.IsNode() && node.ID != except && g.state.naturalKey(node) == key {
		return node
	}
	for _, id := range g.state.byKey.lookup(key, &g.state.need.Keys) {
		if node := g.entity(id); node.IsNode() && node.Key == key && id != except {
			return node
		}
	}
	return nil
}

// naturalKey is the id that a node's key gives, or "" if its type has no key.
func (s *State) naturalKey(node *model.Entity) string {
	if node.Key != "" {
		return node.Key
	}
	if entityType, ok := s.Types.Lookup(node.Type); ok && entityType.Key() != "" {
		return node.ID
	}
	return ""
}

// resolve returns the id that a caller means: as written if that exists, else by natural key,
// else the node that it was merged into.
func (g graph) resolve(ref admit.Ref) string {
	found := g.entity(ref.ID)
	if found.Live() {
		return ref.ID
	}
	if found = g.heir(found); found == nil && ref.KeyType != nil {
		found = g.byKey(ref.Canonical)
	}
	if found != nil {
		return found.ID
	}
	return ref.Canonical
}

// byKey returns the live node that a natural key leads to, or nil.
func (g graph) byKey(key string) *model.Entity {
	if holder := g.keyHolder(key, ""); holder != nil {
		return holder
	}
	return g.keyHeir(key)
}

// ends lists the nodes whose claims cover an entity, under each name that they can be claimed by.
func (g graph) ends(entity *model.Entity) []model.End {
	if entity.Kind == model.KindNode {
		return nodeEnds(entity)
	}
	var ends []model.End
	for _, id := range []string{entity.SourceID, entity.TargetID} {
		if node := g.entity(id); node != nil {
			ends = append(ends, nodeEnds(node)...)
		}
	}
	return ends
}

func nodeEnds(node *model.Entity) []model.End {
	ends := []model.End{{ID: node.ID, Type: node.Type}}
	if node.Key != "" {
		ends = append(ends, model.End{ID: node.Key, Type: node.Type})
	}
	return ends
}

// notFound explains why ref, resolved to id, is no live entity of that kind.
func (s *State) notFound(ref admit.Ref, id, kind string, found *model.Entity) error {
	switch {
	case found.Live():
		return model.Invalid(ref.Field, "Use the command for "+found.Kind+"s, or another id.", "%s is not a %s but a %s",
			model.Quoted(id), kind, found.Kind)
	case ref.Step == nil && strings.HasPrefix(id, "@"):
		return model.Invalid(ref.Field, `"@name" needs an earlier operation of the same batch with ref: "name".`,
			"%s names no earlier ref", model.Quoted(id))
	case found != nil:
		return model.Refuse(model.NotFound, "read_timeline with this node_id shows who deleted it. Create it again, or drop the write.",
			"%s: %s %s was deleted", ref.Field, kind, model.Quoted(id)).With("field", ref.Field).With("id", id)
	}
	hint := "Check the id, or create the " + kind + " first."
	if meant := admit.GuessID(id, s.Types); meant != "" {
		hint = "Did you mean " + meant + "? " + hint
	}
	return model.Refuse(model.NotFound, hint,
		"%s: %s %s does not exist", ref.Field, kind, model.Quoted(id)).With("field", ref.Field).With("id", id)
}
