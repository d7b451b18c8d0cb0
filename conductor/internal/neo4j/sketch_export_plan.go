package neo4j

import (
	"maps"
	"slices"
	"time"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/conductor/internal/model"
)

// pythonTimeLayout is the format of the timestamps that Flowsint writes.
const pythonTimeLayout = "2006-01-02T15:04:05.000000"

func formatTimestamp(t time.Time) string { return t.UTC().Format(pythonTimeLayout) + "+00:00" }

// planExport works out, in memory, how the sketch must change to match the graph. It updates each node's
// planned properties and ledger, and returns the changes to edges.
func (s *syncTx) planExport(fallback bool) []edgeChange {
	s.addMissingNodes()
	for _, n := range s.nodes {
		if n.id != "" {
			s.planNode(n, fallback)
		}
	}
	return s.planEdges()
}

// addMissingNodes gives a sketch node to each loaded graph node that has none.
func (s *syncTx) addMissingNodes() {
	for _, id := range slices.Sorted(maps.Keys(s.loadedIDs)) {
		if entity := s.entities[id]; entity.IsNode() && s.byID[id] == nil {
			s.assignID(s.reuseOrCreateNode(entity), id)
		}
	}
}

func (s *syncTx) reuseOrCreateNode(entity *model.Entity) *sketchNode {
	// When a rename is reverted, reuse the node that had this id, so that it keeps its position and style.
	for _, n := range s.nodes {
		if n.id != "" && n.importErr == nil && slices.Contains(n.FormerIDs, entity.ID) && !s.entities[n.id].IsNode() {
			return n
		}
	}
	// Reuse a deleted node with the same label, as Flowsint would. If there were two, Flowsint's next write
	// would revive the deleted one as a duplicate.
	if len(s.revivable) > 0 {
		converted, _ := flowsint.FromGraph(entity.Type, entity.Properties).ToGraph()
		if n := s.revivable[converted.ID]; n != nil && n.id == "" {
			n.SketchDigests, n.GraphDigests = n.content.Digests(), n.content.Digests()
			return n
		}
	}
	n := newSketchNode(params{})
	s.nodes = append(s.nodes, n)
	return n
}

// planNode works out the properties that a node is to have. Its edits must already have been imported. In
// fallback mode, Neo4j has rejected the new values before, so a node whose values would change is withheld.
func (s *syncTx) planNode(n *sketchNode, fallback bool) {
	if n.importErr != nil {
		return // an edit that could not be imported must not be overwritten
	}
	entity := s.entities[n.id]
	if !entity.IsNode() {
		n.softDelete("")
		return
	}
	n.planned[versionKey] = entity.Version
	// Write only the parts that changed in the graph, so that the others keep Flowsint's spelling.
	wanted := flowsint.FromGraph(entity.Type, entity.Properties)
	parts := n.GraphDigests.Differences(wanted.Digests())
	if !n.live {
		parts = append(parts, n.editedParts()...) // values left in a deleted node did not come from the graph
	}
	planned, content, err := n.withParts(wanted, parts)
	if err != nil {
		// The invalid value may be one in the sketch that the graph has normalised, so try replacing every difference.
		allParts := slices.Concat(parts, n.content.Digests().Differences(wanted.Digests()))
		allPlanned, allContent, allErr := n.withParts(wanted, allParts)
		if allErr != nil && n.toleratesValue(content, parts) {
			err = nil
		} else {
			parts, planned, content, err = allParts, allPlanned, allContent, allErr
		}
	}
	if err != nil {
		n.softDelete(err.Error())
		return
	}
	if fallback && len(parts) > 0 {
		n.softDelete("a constraint or an index in Neo4j refuses its values")
		return
	}
	n.SketchDigests.CopyParts(content.Digests(), parts)
	n.planned, n.GraphDigests, n.shown, n.withheldReason = planned, wanted.Digests(), true, ""
	n.planned[identityKey] = identityOf(planned, content)
	delete(n.planned, flowsint.DeletedKey)
	if n.planned[flowsint.SketchKey] == nil {
		// The node is new to the sketch, so it gets the defaults that Flowsint would give it.
		created := entity.CreatedAt.Time()
		maps.Copy(n.planned, params{
			flowsint.SketchKey: s.cursor.sketch, "id": "", "x": 100.0, "y": 100.0, "nodeShape": wanted.Shape(),
			"created_at": formatTimestamp(created), "nodeMetadata.created_at": created.Format(pythonTimeLayout),
		})
	}
}

// toleratesValue reports whether a node may stay visible although its planned content fails Check. That is so
// if the failing field is one that we check more strictly than Flowsint does, and keeps a value that Flowsint
// wrote and is already showing.
func (n *sketchNode) toleratesValue(planned flowsint.Node, replaced []string) bool {
	field := planned.StrictlyCheckedField()
	return n.live && field != "" && !slices.Contains(replaced, field) && !slices.Contains(replaced, flowsint.TypePart)
}

// withParts returns a copy of n.planned in which the given parts are taken from source, and the content that
// results. The error says why Flowsint could not read that content.
func (n *sketchNode) withParts(source flowsint.Node, parts []string) (params, flowsint.Node, error) {
	planned, replaced := maps.Clone(n.planned), map[string]bool{}
	for _, part := range parts {
		replaced[part] = true
	}
	maps.DeleteFunc(planned, func(key string, _ any) bool {
		field, isField := flowsint.FieldOf(key)
		return isField && replaced[field]
	})
	for _, part := range parts {
		switch part {
		case flowsint.TypePart:
			planned[flowsint.TypeKey] = source.Type
		case flowsint.LabelKey:
			planned[flowsint.LabelKey] = source.Label
		default:
			source.Flatten(part, func(key, raw string) {
				if value, fits := toProperty(raw, ""); fits && len(planned) < maxProperties {
					planned[key] = value
				}
			})
		}
	}
	content := contentOf(planned)
	_, err := content.Check()
	return planned, content, err
}

// softDelete hides a node, and with it its edges, the way Flowsint deletes one, which keeps its position and
// style. withheldReason is "" if the graph no longer has the node, and otherwise says why it is withheld.
func (n *sketchNode) softDelete(withheldReason string) {
	n.shown, n.withheldReason = false, withheldReason
	if n.planned[flowsint.DeletedKey] == nil {
		n.planned[flowsint.DeletedKey] = formatTimestamp(time.Now())
	}
}

// edgeChange creates, revives or soft-deletes one edge. An edge that is to be created has no element id.
type edgeChange struct {
	source *sketchNode
	sketchEdge
	makeLive bool
}

// planEdges returns the changes to the nodes' outgoing edges, and records them in the ledgers.
func (s *syncTx) planEdges() (changes []edgeChange) {
	wantedBySource := map[string]map[string]sketchEdge{}
	for _, edge := range s.graphEdges {
		// If the target is not in Neo4j yet, the edge is written later, by the page that has the edge's own
		// history record and therefore loads both ends.
		target := s.stateOf(edge.TargetID)
		if target == nil || !s.loadedIDs[edge.SourceID] {
			continue
		}
		if wantedBySource[edge.SourceID] == nil {
			wantedBySource[edge.SourceID] = map[string]sketchEdge{}
		}
		wantedBySource[edge.SourceID][edgeKey(edge.Type, target)] = sketchEdge{edgeType: edge.Type, target: target}
	}
	for _, n := range s.nodes {
		if n.id != "" {
			changes = append(changes, n.planEdges(wantedBySource[n.id])...)
		}
	}
	return changes
}

// planEdges returns the changes that give the node the wanted edges, which are keyed by edgeKey. It leaves
// alone any edge that someone added or removed and that has not been imported yet.
func (n *sketchNode) planEdges(wanted map[string]sketchEdge) (changes []edgeChange) {
	live, deleted := n.liveEdgeKeys(), map[string]sketchEdge{}
	for _, edge := range n.edges {
		_, stays := wanted[edge.key()]
		if !edge.live {
			deleted[edge.key()] = edge
		} else if !stays && n.SyncedEdges[edge.key()] {
			changes = append(changes, edgeChange{source: n, sketchEdge: edge, makeLive: false})
		}
	}
	maps.DeleteFunc(n.SyncedEdges, func(key string, _ bool) bool { return wanted[key].target == nil })
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		if !live[key] && !n.SyncedEdges[key] {
			edge := wanted[key]
			edge.elementID = deleted[key].elementID // revive a soft-deleted edge, if there is one
			changes = append(changes, edgeChange{source: n, sketchEdge: edge, makeLive: true})
		}
		n.SyncedEdges[key] = true
	}
	return changes
}
