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

// takeRemovedEdges returns the graph's edges that someone has removed in Flowsint, and removes them from the ledgers.
func (b *editBatch) takeRemovedEdges() (removed []*model.Entity) {
	missing := map[*sketchNode]map[string]bool{}
	for _, n := range b.nodes {
		live := n.liveEdgeKeys()
		missing[n] = maps.Clone(n.SyncedEdges)
		maps.DeleteFunc(missing[n], func(key string, _ bool) bool { return live[key] })
		maps.DeleteFunc(n.SyncedEdges, func(key string, _ bool) bool { return !live[key] })
	}
	for _, edge := range b.graphEdges {
		source, target := b.byID[edge.SourceID], b.stateOf(edge.TargetID)
		if source == nil || target == nil || !missing[source][edgeKey(edge.Type, target)] {
			continue
		}
		if target.deletedInFlowsint() && !b.isLocked(target.elementID) {
			// The edge was deleted along with its target, which is not part of this sync. Leave it in the
			// ledger, so that both are imported in one event and one revert restores both.
			source.SyncedEdges[edgeKey(edge.Type, target)] = true
			continue
		}
		removed = append(removed, edge)
	}
	return removed
}

func (b *editBatch) deleteEdges(removed []*model.Entity) {
	var deletes []model.Operation
	for _, edge := range removed {
		b.deletedEdges[edge.ID] = true
		deletes = append(deletes, model.Operation{Type: model.DeleteEdge, Payload: model.Payload{ID: edge.ID}})
	}
	// These go first, because deleting a node also deletes its edges.
	b.deletes = append(deletes, b.deletes...)
}

// moveEdges recreates the edges of renamed nodes under the nodes' new ids, with their properties.
func (b *editBatch) moveEdges(ctx context.Context) error {
	var ids []string
	for _, edge := range b.graphEdges {
		endRenamed := b.renamed[edge.SourceID] != "" || b.renamed[edge.TargetID] != ""
		if endRenamed && !b.deletedEdges[edge.ID] {
			ids = append(ids, edge.ID)
		}
	}
	if len(ids) == 0 {
		return nil
	}
	return b.readHead(ctx, func(_ *store.View, graph store.Graph) error {
		edges, err := graph.Entities(ctx, ids)
		for _, id := range ids {
			if edge := edges[id]; edge.IsEdge() {
				b.moveEdge(edge)
			}
		}
		return err
	})
}

func (b *editBatch) moveEdge(edge *model.Entity) {
	source := cmp.Or(b.renamed[edge.SourceID], edge.SourceID)
	target := cmp.Or(b.renamed[edge.TargetID], edge.TargetID)
	gone := func(id string) bool {
		alive, changed := b.alive[id]
		return changed && !alive
	}
	if source == target || gone(source) || gone(target) {
		return
	}
	moved := model.Payload{
		SourceID: source, EdgeType: edge.Type, TargetID: target,
		Properties: json.RawMessage(edge.Properties), IfExists: admit.IfExistsMerge,
	}
	// An id that a caller chose is kept. One that was derived from the old ends is derived again.
	if edge.ID != admit.EdgeID(edge.SourceID, edge.Type, edge.TargetID) {
		moved.ID = edge.ID
	}
	b.edgeCreates = append(b.edgeCreates, model.Operation{Type: model.CreateEdge, Payload: moved})
}

// addEdges adds the operations for new edges whose ends are both in the graph. Other new edges are left for a
// later sync.
func (b *editBatch) addEdges() {
	for _, n := range b.nodes {
		for _, edge := range n.edges {
			if !n.isNewEdge(edge) || !b.exists(n.id) || !b.exists(edge.target.id) {
				continue
			}
			if !isValidName(edge.edgeType) || model.CheckName("", edge.edgeType) != nil {
				continue
			}
			n.SyncedEdges[edge.key()] = true
			b.edgeCreates = append(b.edgeCreates, model.Operation{Type: model.CreateEdge, Payload: model.Payload{
				SourceID: n.id, EdgeType: edge.edgeType, TargetID: edge.target.id, IfExists: admit.IfExistsSkip,
			}})
		}
	}
}
