package neo4j

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// removedLinks returns the graph's edges that were removed in Flowsint, and takes them off the ledgers.
func (e *edits) removedLinks() (removed []*model.Entity) {
	missing := map[*row]map[string]bool{}
	for _, r := range e.rows {
		live := r.liveLinks()
		missing[r] = maps.Clone(r.Links)
		maps.DeleteFunc(missing[r], func(key string, _ bool) bool { return live[key] })
		maps.DeleteFunc(r.Links, func(key string, _ bool) bool { return !live[key] })
	}
	for _, edge := range e.edges {
		source, target := e.byID[edge.SourceID], e.endOf(edge.TargetID)
		switch {
		case source == nil || target == nil || !missing[source][linkKey(edge.Type, target)]:
		case target.deletedOutside() && !e.holds(target.at):
			// It went with its target, and waits to be journalled with that, so that one revert restores both.
			source.Links[linkKey(edge.Type, target)] = true
		default:
			removed = append(removed, edge)
		}
	}
	return removed
}

func (e *edits) deleteEdges(removed []*model.Entity) {
	var deletes []model.Operation
	for _, edge := range removed {
		e.unlinked[edge.ID] = true
		deletes = append(deletes, model.Operation{Type: model.DeleteEdge, Payload: model.Payload{ID: edge.ID}})
	}
	e.deletes = append(deletes, e.deletes...) // before their ends take them along
}

// moveEdges makes the edges of renamed nodes again, with their properties.
func (e *edits) moveEdges(ctx context.Context) error {
	var ids []string
	for _, edge := range e.edges {
		if e.renamed[edge.SourceID]+e.renamed[edge.TargetID] != "" && !e.unlinked[edge.ID] {
			ids = append(ids, edge.ID)
		}
	}
	if len(ids) == 0 {
		return nil
	}
	return e.read(ctx, func(_ *store.View, graph store.Graph) error {
		edges, err := graph.Entities(ctx, ids)
		for _, id := range ids {
			if edge := edges[id]; edge.IsEdge() {
				e.moveEdge(edge)
			}
		}
		return err
	})
}

func (e *edits) moveEdge(edge *model.Entity) {
	source, target := cmp.Or(e.renamed[edge.SourceID], edge.SourceID), cmp.Or(e.renamed[edge.TargetID], edge.TargetID)
	gone := func(id string) bool {
		alive, changed := e.alive[id]
		return changed && !alive
	}
	if source == target || gone(source) || gone(target) {
		return
	}
	moved := model.Payload{SourceID: source, EdgeType: edge.Type, TargetID: target, Properties: json.RawMessage(edge.Properties), IfExists: admit.IfExistsMerge}
	if edge.ID != admit.EdgeID(edge.SourceID, edge.Type, edge.TargetID) {
		moved.ID = edge.ID
	}
	e.links = append(e.links, model.Operation{Type: model.CreateEdge, Payload: moved})
}

// addEdges journals the new edges whose ends are both in the graph. The others wait until they are.
func (e *edits) addEdges() {
	for _, r := range e.rows {
		for _, l := range r.links {
			if r.isNewLink(l) && e.exists(r.id) && e.exists(l.target.id) && isName(l.edgeType) && model.CheckName("", l.edgeType) == nil {
				r.Links[l.key()] = true
				e.links = append(e.links, model.Operation{Type: model.CreateEdge, Payload: model.Payload{
					SourceID: r.id, EdgeType: l.edgeType, TargetID: l.target.id, IfExists: admit.IfExistsSkip,
				}})
			}
		}
	}
}
