package neo4j

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// load locks and reads the nodes with the given graph ids and element ids, and reads their side of the graph.
// Syncing one node can involve others, such as the holder of a key that it was renamed to, so load repeats
// until it finds no more.
func (s *syncTx) load(ctx context.Context, ids, elementIDs []string) error {
	for len(ids)+len(elementIDs) > 0 {
		nodes, err := s.lockNodes(ctx, ids, elementIDs)
		if err != nil {
			return err
		}
		for _, n := range nodes {
			if n.id != "" && !s.loadedIDs[n.id] {
				ids = append(ids, n.id)
				s.loadedIDs[n.id] = true
			}
		}
		var related []string
		err = s.readHead(ctx, func(view *store.View, graph store.Graph) error {
			entities, err := graph.Entities(ctx, ids)
			if err != nil {
				return err
			}
			maps.Copy(s.entities, entities)
			related, err = s.relatedIDs(ctx, view, graph, nodes)
			return err
		})
		if err != nil {
			return err
		}
		if elementIDs, err = s.findExistingNodes(ctx, ids); err != nil {
			return err
		}
		slices.Sort(related)
		ids = slices.DeleteFunc(slices.Compact(related), func(id string) bool { return s.loadedIDs[id] })
	}
	sortNodes(s.nodes)
	return s.loadGraph(ctx)
}

// sortNodes puts the nodes that already have graph ids first, because one that was renamed frees its id for a new node.
func sortNodes(nodes []*sketchNode) {
	slices.SortFunc(nodes, func(a, b *sketchNode) int {
		return cmp.Or(strings.Compare(b.id, a.id), strings.Compare(a.elementID, b.elementID))
	})
}

// lockNodes locks and reads those of the given nodes that are not locked yet, and returns them. Nobody else
// can edit them until the transaction ends.
func (s *syncTx) lockNodes(ctx context.Context, ids, elementIDs []string) (nodes []*sketchNode, err error) {
	for _, id := range ids {
		s.loadedIDs[id] = true
	}
	err = s.query(ctx, sketchedByID+" RETURN elementId(m)", anySlice(ids), func(row []any) {
		elementIDs = append(elementIDs, as[string](row[0]))
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(elementIDs)
	elementIDs = slices.DeleteFunc(slices.Compact(elementIDs), s.isLocked)
	if len(elementIDs) == 0 {
		return nil, nil
	}
	// Cypher has no statement for locking, but any write takes the node's lock.
	const lock = sketchNodesByElementID + " SET n._lock = true REMOVE n._lock"
	args := params{"rows": elementIDs, "sketch": s.cursor.sketch}
	if _, err := s.tx.firstColumn(ctx, lock, args); err != nil {
		return nil, err
	}
	err = s.tx.eachSketchNode(ctx, sketchNodesByElementID, args, func(n *sketchNode) {
		nodes = append(nodes, n)
		s.byElementID[n.elementID] = &n.nodeState
		if n.id != "" {
			s.byID[n.id] = n
		} else if converted, err := n.content.ToGraph(); err == nil && !n.live {
			s.revivable[converted.ID] = n
		}
	})
	s.nodes = append(s.nodes, nodes...)
	return nodes, err
}

func (s *syncTx) isLocked(elementID string) bool { return s.byElementID[elementID] != nil }

// isEdited reports whether the node has content to import. Besides what sketchNode.edited finds, that covers
// a node that was edited and then deleted, and one whose ledger comes from another store.
func (s *syncTx) isEdited(n *sketchNode) bool {
	if n.deletedInFlowsint() {
		return s.entities[n.id].IsNode() && len(n.editedParts()) > 0
	}
	return n.edited() || n.live && s.entities[n.id] == nil
}

// relatedIDs sets wantedID on the edited nodes, and returns the ids of the nodes that must be synced in the
// same transaction as the given ones.
func (s *syncTx) relatedIDs(
	ctx context.Context, view *store.View, graph store.Graph, nodes []*sketchNode,
) ([]string, error) {
	var edited []*sketchNode
	var deletedOrReplaced []string
	for _, n := range nodes {
		if n.deletedInFlowsint() {
			deletedOrReplaced = append(deletedOrReplaced, n.id)
		}
		if !s.isEdited(n) {
			continue
		}
		var err error
		if n.asGraphNode, err = n.content.ToGraph(); err == nil {
			edited = append(edited, n)
		} else if n.live {
			n.importErr = err
		}
	}
	if err := s.chooseIDsByKey(ctx, view, edited); err != nil {
		return nil, err
	}
	if err := s.chooseIDsByLabel(ctx, edited); err != nil {
		return nil, err
	}
	var ids []string
	for _, n := range edited {
		if n.wantedID != n.id {
			ids = append(ids, n.wantedID)
			deletedOrReplaced = append(deletedOrReplaced, n.wantedID)
		}
	}
	// The edges into a deleted or replaced node are listed in their sources' ledgers, which must change too.
	edges, err := graph.Links(ctx, deletedOrReplaced)
	if err != nil {
		return nil, err
	}
	for _, edge := range edges {
		ids = append(ids, edge.SourceID)
	}
	return ids, nil
}

// chooseIDsByKey sets wantedID. A node with a natural key gets the id of the graph's node that has this key,
// or else the id derived from the key. Any other node keeps the id that it has, if any.
func (s *syncTx) chooseIDsByKey(ctx context.Context, view *store.View, nodes []*sketchNode) error {
	var need model.Need
	for _, n := range nodes {
		if n.asGraphNode.Keyed {
			need.Keys = append(need.Keys, n.asGraphNode.ID)
		}
	}
	loaded, err := view.Load(ctx, need)
	if err != nil {
		return err
	}
	idByKey := map[string]string{}
	for _, entity := range loaded.Entities {
		if entity.IsNode() {
			idByKey[entity.Key] = entity.ID
		}
	}
	for _, n := range nodes {
		n.wantedID = n.id
		if n.asGraphNode.Keyed {
			n.wantedID = cmp.Or(idByKey[n.asGraphNode.ID], n.asGraphNode.ID)
		}
	}
	return nil
}

// chooseIDsByLabel sets wantedID on the remaining nodes, which are new and have no natural key. Each gets the
// id derived from its label, with a number added if another node in the sketch has that id.
func (s *syncTx) chooseIDsByLabel(ctx context.Context, nodes []*sketchNode) error {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(n *sketchNode) bool { return n.wantedID != "" })
	taken, prefixes := map[string]bool{}, map[string]bool{}
	for _, n := range s.nodes {
		taken[n.wantedID] = true
	}
	for _, n := range nodes {
		prefixes[n.asGraphNode.ID] = true
	}
	const idsWithPrefix = `UNWIND $rows AS id
		MATCH (m:_Sketched {_workspace: $workspace}) USING INDEX SEEK m:_Sketched(_workspace, _id)
		WHERE m._id STARTS WITH id RETURN m._id`
	err := s.query(ctx, idsWithPrefix, anySlice(slices.Collect(maps.Keys(prefixes))), func(row []any) {
		taken[as[string](row[0])] = true
	})
	if err != nil {
		return err
	}
	for _, n := range nodes {
		n.wantedID = flowsint.FreeID(n.asGraphNode.ID, func(id string) bool { return taken[id] })
		taken[n.wantedID] = true
	}
	return nil
}

// findExistingNodes keeps the export from creating duplicates. For each graph node that the sketch does not
// show, it looks for a node in Flowsint that stands for the same thing but does not carry its id. Such a node
// was added or renamed since the last scan, or deleted before the adoption.
func (s *syncTx) findExistingNodes(ctx context.Context, ids []string) (elementIDs []string, err error) {
	labelsByType, wanted := map[string][]string{}, map[string]bool{}
	for _, id := range ids {
		entity, n := s.entities[id], s.byID[id]
		if entity.IsNode() && flowsint.IsBuiltinType(entity.Type) && (n == nil || !n.live) {
			content := flowsint.FromGraph(entity.Type, entity.Properties)
			converted, _ := content.ToGraph()
			labelsByType[content.Type] = append(labelsByType[content.Type], content.Label)
			wanted[converted.ID] = true
		}
	}
	for nodeType, labels := range labelsByType {
		// Neo4j uses Flowsint's index only if the type is written in the statement. That is safe here,
		// because it is the name of a built-in type.
		match := "MATCH (n:" + nodeType + " {sketch_id: $sketch}) WHERE " + inSketch + ` AND CASE
			WHEN n.deleted_at IS NOT NULL THEN n._id IS NULL AND n.nodeLabel IN $labels
			ELSE n._id IS NULL OR n[$key] <> n._key END RETURN elementId(n), properties(n)`
		args := params{
			"sketch": s.cursor.sketch, "labels": labels, "key": flowsint.FieldPrefix + flowsint.KeyField(nodeType),
		}
		err := s.tx.eachRow(ctx, match, args, func(row []any) error {
			elementID := as[string](row[0])
			converted, err := contentOf(as[params](row[1])).ToGraph()
			if err == nil && wanted[converted.ID] && !s.isLocked(elementID) {
				elementIDs = append(elementIDs, elementID)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return elementIDs, nil
}

// loadGraph reads the graph's side of the loaded nodes and their edges at the store's head, and moves the
// cursor's horizon there. It also fills s.targets.
func (s *syncTx) loadGraph(ctx context.Context) error {
	ids := slices.Collect(maps.Keys(s.loadedIDs))
	wanted := slices.Clone(ids)
	s.targets = map[string]*nodeState{}
	for _, n := range s.nodes {
		for i, edge := range n.edges {
			// If the target is locked too, share its state, so that the edge sees what happens to it.
			target := cmp.Or(s.byElementID[edge.target.elementID], edge.target)
			n.edges[i].target = target
			if target.id != "" {
				s.targets[target.id] = target
			}
			// Importing an edge requires knowing whether the graph has its target.
			if n.isNewEdge(n.edges[i]) || s.entities[n.id] == nil && edge.target.id != "" {
				wanted = append(wanted, edge.target.id)
			}
		}
	}
	err := s.readHead(ctx, func(view *store.View, graph store.Graph) (err error) {
		if s.entities, err = graph.Entities(ctx, wanted); err != nil {
			return err
		}
		if s.graphEdges, err = graph.Links(ctx, ids); err != nil {
			return err
		}
		s.cursor.horizon = view.Workspace.Seq
		s.cursor.horizonEvent, err = view.EventIDAt(ctx, s.cursor.horizon)
		return err
	})
	if err != nil {
		return err
	}
	var unknownTargets []any
	for _, edge := range s.graphEdges {
		if s.loadedIDs[edge.SourceID] && !s.loadedIDs[edge.TargetID] && s.targets[edge.TargetID] == nil {
			unknownTargets = append(unknownTargets, edge.TargetID)
		}
	}
	return s.query(ctx, sketchedByID+" RETURN "+selectNodeState, unknownTargets, func(row []any) {
		target := parseNodeState(row[0])
		s.targets[target.id] = target
	})
}

// stateOf returns the state of the loaded node or edge target with a graph id, or nil if the sketch has none.
func (s *syncTx) stateOf(id string) *nodeState {
	if n := s.byID[id]; n != nil {
		return &n.nodeState
	}
	if s.loadedIDs[id] {
		return nil
	}
	return s.targets[id]
}
