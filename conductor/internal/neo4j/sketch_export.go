package neo4j

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/flowsint"
)

// None of these statements deletes Flowsint's data, or changes an existing node's position or style.
const (
	createSketchNodes = `UNWIND $rows AS row CREATE (n:_Sketched) SET n = row.changes SET n:$(row.labels)
		RETURN n._id, elementId(n)`
	updateSketchNodes = `UNWIND $rows AS row MATCH (n) WHERE elementId(n) = row.at
		SET n += row.changes REMOVE n:$(row.unlabel) SET n:$(row.labels)`
	clearIDs = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at REMOVE n._id`
	// releaseSketchNodes removes the conductor's labels and properties from nodes. A node without a sketch_id
	// was withheld from the start and never belonged to Flowsint, so it is deleted.
	releaseSketchNodes = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at
		REMOVE n:_Sketched:_Withheld, n._workspace, n._id, n._version,
			n._ledger, n._handle, n._shown, n._key, n._withheld
		WITH n WHERE n.sketch_id IS NULL DETACH DELETE n`
	listSketchNodes   = `MATCH (n:_Sketched {_workspace: $workspace}) RETURN elementId(n) LIMIT $limit`
	createSketchEdges = `UNWIND $rows AS row MATCH (a) WHERE elementId(a) = row.source
		CALL (row) { MATCH (b) WHERE elementId(b) = row.target RETURN b }
		CREATE (a)-[r:$(row.type)]->(b) SET r.sketch_id = $sketch`
	// updateSketchEdges also checks the edge's type and ends. If Flowsint has renamed the edge meanwhile,
	// Neo4j may have given its element id to another.
	updateSketchEdges = `UNWIND $rows AS row MATCH (a)-[r]->(b) WHERE elementId(r) = row.at AND type(r) = row.type
		AND $workspace IN [a._workspace, b._workspace] AND [elementId(a), elementId(b)] = [row.source, row.target]
		SET r.deleted_at = row.deleted`
)

// changes returns the properties whose planned values differ from the stored ones. A nil value removes a property.
func (n *sketchNode) changes() params {
	changes := params{}
	for _, key := range differingKeys(n.planned, n.stored) {
		changes[key] = n.planned[key]
	}
	return changes
}

// visibleChanges returns the names of the changed properties that Flowsint would show.
func (n *sketchNode) visibleChanges() []string {
	if !n.live && !n.shown {
		return nil
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(n.changes())), func(key string) bool {
		return strings.HasPrefix(key, "_")
	})
}

// labels returns the Neo4j labels to add to the node and to remove from it.
func (n *sketchNode) labels() (add, remove []string) {
	add, remove = []string{sketchedLabel}, []string{}
	if n.withheldReason == "" {
		remove = append(remove, withheldLabel)
	} else {
		add = append(add, withheldLabel)
	}
	if newType := as[string](n.changes()[flowsint.TypeKey]); newType != "" {
		add = append(add, newType)
		if flowsint.IsBuiltinType(n.content.Type) {
			remove = append(remove, n.content.Type)
		}
	}
	return add, remove
}

// exportGraph writes the graph's state to the loaded nodes and their outgoing edges, along with the ledgers.
func (s *syncTx) exportGraph(ctx context.Context, fallback bool) error {
	edgeChanges := s.planExport(fallback)
	var released, renamed, created, updated []any
	for _, n := range s.nodes {
		storedID := as[string](n.stored[idKey])
		if n.id == "" {
			if storedID != "" {
				released = append(released, n.elementID) // another node has taken over its id
			}
			continue
		}
		if storedID != "" && storedID != n.id {
			renamed = append(renamed, n.elementID)
		}
		n.planLedger(s.tx.workspace)
		if len(n.visibleChanges()) > 0 {
			s.sketchChanged = true
		}
		changes := n.changes()
		add, remove := n.labels()
		row := params{"at": n.elementID, "changes": changes, "labels": add, "unlabel": remove}
		if n.elementID == "" {
			created = append(created, row)
		} else if len(changes) > 0 {
			updated = append(updated, row)
		}
	}
	// Old ids are removed before new ones are set, so that the uniqueness constraint holds throughout.
	if err := s.query(ctx, releaseSketchNodes, released, nil); err != nil {
		return err
	}
	if err := s.query(ctx, clearIDs, renamed, nil); err != nil {
		return err
	}
	if err := s.query(ctx, updateSketchNodes, updated, nil); err != nil {
		return err
	}
	err := s.query(ctx, createSketchNodes, created, func(row []any) {
		s.byID[as[string](row[0])].elementID = as[string](row[1])
	})
	if err != nil {
		return err
	}
	return s.writeEdges(ctx, edgeChanges)
}

func (s *syncTx) writeEdges(ctx context.Context, changes []edgeChange) error {
	var created, updated []any
	for _, change := range changes {
		row := params{
			"at": change.elementID, "type": change.edgeType,
			"source": change.source.elementID, "target": change.target.elementID,
		}
		if !change.makeLive {
			row["deleted"] = formatTimestamp(time.Now())
		}
		s.sketchChanged = true
		if change.elementID == "" {
			created = append(created, row)
		} else {
			updated = append(updated, row)
		}
	}
	if err := s.query(ctx, updateSketchEdges, updated, nil); err != nil {
		return err
	}
	return s.query(ctx, createSketchEdges, created, nil)
}
