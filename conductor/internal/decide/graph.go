package decide

import (
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

// graph looks up nodes and edges. Its entity function decides which version of the graph it shows: the current
// one, or the one that a command or revert would leave if it were committed.
type graph struct {
	state  *State
	entity func(id string) *model.Entity
}

func (s *State) graph() graph { return graph{s, s.entity} }

// edgesOf returns the existing edges that start or end at a node, ordered by id.
func (g graph) edgesOf(nodeID string) []*model.Entity {
	var edges []*model.Entity
	for _, id := range g.state.byNode.lookup(nodeID, &g.state.need.EdgesOf) {
		if edge := g.entity(id); edge.Touches(nodeID) {
			edges = append(edges, edge)
		}
	}
	return edges
}

// nodeWithKey returns the existing node that has the given natural key, or nil. It ignores the node whose id is
// except.
func (g graph) nodeWithKey(key, except string) *model.Entity {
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

// naturalKey returns the id that is derived from a node's key property, such as "domain:example.com", or "" if its
// type has no key property. This is the node's own id unless its creator chose a different one.
func (s *State) naturalKey(node *model.Entity) string {
	if node.Key != "" {
		return node.Key
	}
	if entityType, ok := s.Types.Lookup(node.Type); ok && entityType.Key() != "" {
		return node.ID
	}
	return ""
}

// resolve returns the id of the entity that a caller's id refers to. It tries the id as written, then the node
// that it was merged into, then the natural key. If nothing matches, it returns the id in normalised form.
func (g graph) resolve(ref admit.Ref) string {
	found := g.entity(ref.ID)
	if found.Live() {
		return ref.ID
	}
	found = g.mergeTarget(found)
	if found == nil && ref.KeyType != nil {
		found = g.resolveKey(ref.Canonical)
	}
	if found != nil {
		return found.ID
	}
	return ref.Canonical
}

// resolveKey returns the existing node that has a natural key or, if the node with that key was merged, the node
// that it was merged into. It returns nil if there is neither.
func (g graph) resolveKey(key string) *model.Entity {
	if holder := g.nodeWithKey(key, ""); holder != nil {
		return holder
	}
	return g.mergeTargetOfKey(key)
}

// coveringNodes returns the nodes to check for claims and type limits when an entity is written: a node itself, or
// the two ends of an edge. A node whose natural key differs from its id is listed under both.
func (g graph) coveringNodes(entity *model.Entity) []model.End {
	if entity.Kind == model.KindNode {
		return claimableNames(entity)
	}
	var ends []model.End
	for _, id := range []string{entity.SourceID, entity.TargetID} {
		if node := g.entity(id); node != nil {
			ends = append(ends, claimableNames(node)...)
		}
	}
	return ends
}

// claimableNames returns the names under which a node can be claimed: its id, and its natural key if that differs.
func claimableNames(node *model.Entity) []model.End {
	ends := []model.End{{ID: node.ID, Type: node.Type}}
	if node.Key != "" {
		ends = append(ends, model.End{ID: node.Key, Type: node.Type})
	}
	return ends
}

// notFound returns the refusal for an id that does not name an existing entity of the wanted kind (node or edge).
// id is what ref resolved to, and found is whatever is stored under it, which may be deleted or nil.
func (s *State) notFound(ref admit.Ref, id, kind string, found *model.Entity) error {
	switch {
	case found.Live():
		return model.Invalid(ref.Field, "Use the command for "+found.Kind+"s, or another id.",
			"%s is not a %s but a %s", model.Quoted(id), kind, found.Kind)
	case ref.Step == nil && strings.HasPrefix(id, "@"):
		return model.Invalid(ref.Field, `"@name" needs an earlier operation of the same batch with ref: "name".`,
			"%s names no earlier ref", model.Quoted(id))
	case found != nil:
		return model.Refuse(model.NotFound,
			"read_timeline with this node_id shows who deleted it. Create it again, or drop the write.",
			"%s: %s %s was deleted", ref.Field, kind, model.Quoted(id)).With("field", ref.Field).With("id", id)
	}
	hint := "Check the id, or create the " + kind + " first."
	if meant := admit.GuessID(id, s.Types); meant != "" {
		hint = "Did you mean " + meant + "? " + hint
	}
	return model.Refuse(model.NotFound, hint,
		"%s: %s %s does not exist", ref.Field, kind, model.Quoted(id)).With("field", ref.Field).With("id", id)
}
