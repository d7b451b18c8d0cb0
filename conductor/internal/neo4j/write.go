package neo4j

import (
	"context"
	"maps"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/slicesx"
)

// These are all the statements that write a page. Labels and edge types are passed as parameters, so no
// statement is built from data. A variable or field named "at" holds an element id.
//
// Neo4j caches query plans, including one made while the graph was empty and a full scan was cheapest. The
// index hints, the paths of length *1, and the check of an edge's ends next to its element id all exist to
// rule out such a plan.
const (
	writeNodes = `UNWIND $rows AS row
		MERGE (n:_Entity {_workspace: $workspace, _id: row.id})
		REMOVE n:$([label IN labels(n) WHERE NOT label IN row.labels])
		SET n = row.properties
		SET n:$(row.labels)`
	nodesByID = `UNWIND $rows AS id
		MATCH (n:_Entity {_workspace: $workspace, _id: id}) USING INDEX SEEK n:_Entity(_workspace, _id)`
	findNodes = nodesByID + ` RETURN elementId(n)`
	listNodes = `MATCH (n:_Entity {_workspace: $workspace}) WHERE n._id IS NOT NULL
		RETURN elementId(n) LIMIT $limit`
	deleteEdgesOfNodes = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at
		MATCH (n)-[path*1]-() WITH DISTINCT path[0] AS r LIMIT $limit DELETE r RETURN count(*)`
	deleteNodes = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at DETACH DELETE n`

	// Neo4j can index edges only for one type at a time, so edgesBetween starts from the end that has fewer edges.
	edgesBetween = `UNWIND $rows AS row
		MATCH (a:_Entity {_workspace: $workspace, _id: row.source}) USING INDEX SEEK a:_Entity(_workspace, _id)
		MATCH (b:_Entity {_workspace: $workspace, _id: row.target}) USING INDEX SEEK b:_Entity(_workspace, _id)
		WITH row, a, b, CASE WHEN COUNT { (a)--() } <= COUNT { (b)--() } THEN a ELSE b END AS near
		MATCH (near)-[path*1]-()
		WITH row, a, b, path[0] AS r WHERE startNode(r) = a AND endNode(r) = b AND r._id IN row.ids
		RETURN elementId(r), r._id, type(r), row.source, row.target`
	// Within a large event, an end may arrive in a later page. createEdges creates such a node with only its
	// id, and the later page fills it in.
	createEdges = `UNWIND $rows AS row
		MERGE (a:_Entity {_workspace: $workspace, _id: row.source})
		MERGE (b:_Entity {_workspace: $workspace, _id: row.target})
		CREATE (a)-[r:$(row.type)]->(b) SET r = row.properties`
	updateEdges = `UNWIND $rows AS row MATCH (a)-[r]->(b)
		WHERE elementId(r) = row.at AND ` + edgeTouchesWorkspace + ` SET r = row.properties`
	deleteEdges = `UNWIND $rows AS at MATCH (a)-[r]->(b)
		WHERE elementId(r) = at AND ` + edgeTouchesWorkspace + ` DELETE r`
)

// writePage brings the copy to the state that a page describes. It returns false if it could do only part of
// the work, in which case the caller must commit and write the page again.
func (t tx) writePage(ctx context.Context, p *page, allInMore bool) (complete bool, err error) {
	kept, stale, err := t.matchEdges(ctx, p)
	if err != nil {
		return false, err
	}
	if _, err := t.unwind(ctx, deleteEdges, stale); err != nil {
		return false, err
	}
	removed, err := t.unwind(ctx, findNodes, anySlice(p.removedNodes))
	if err != nil {
		return false, err
	}
	if done, err := t.removeNodes(ctx, removed); err != nil || !done {
		return false, err
	}
	rows := slicesx.Map(p.nodes, func(node *model.Entity) any {
		return params{"id": node.ID, "labels": labelsOf(node), "properties": propertiesOf(t.workspace, node, allInMore)}
	})
	if _, err := t.unwind(ctx, writeNodes, rows); err != nil {
		return false, err
	}
	if err := t.writeEdges(ctx, p.edges, kept, allInMore); err != nil {
		return false, err
	}
	return true, nil
}

// matchEdges looks up the page's edges in the copy. kept maps the id of each edge that can be updated in
// place to its element id. stale lists the element ids of the edges that must be deleted.
func (t tx) matchEdges(ctx context.Context, p *page) (kept map[string]any, stale []any, err error) {
	idsByEnds, wanted := maps.Clone(p.removedEdges), map[string]*model.Entity{}
	for _, edge := range p.edges {
		idsByEnds[endsOf(edge)] = append(idsByEnds[endsOf(edge)], edge.ID)
		wanted[edge.ID] = edge
	}
	kept = map[string]any{}
	err = t.eachEdgeBetween(ctx, edgesBetween, idsByEnds, func(row []any) error {
		elementID, edge := row[0], wanted[as[string](row[1])]
		same := edge != nil && row[2] == edge.Type && row[3] == edge.SourceID && row[4] == edge.TargetID
		if same && kept[edge.ID] == nil {
			kept[edge.ID] = elementID
		} else {
			stale = append(stale, elementID)
		}
		return nil
	})
	return kept, stale, err
}

// eachEdgeBetween runs edgesBetween, or a statement that extends it, for the given edges.
func (t tx) eachEdgeBetween(
	ctx context.Context, cypher string, idsByEnds map[edgeEnds][]string, visit func(row []any) error,
) error {
	if len(idsByEnds) == 0 {
		return nil
	}
	rows := make([]any, 0, len(idsByEnds))
	for ends, ids := range idsByEnds {
		rows = append(rows, params{"source": ends.source, "target": ends.target, "ids": ids})
	}
	return t.eachRow(ctx, cypher, params{"rows": rows}, visit)
}

// writeEdges updates the edges that are in kept, and creates the others.
func (t tx) writeEdges(ctx context.Context, edges []*model.Entity, kept map[string]any, allInMore bool) error {
	var updated, created []any
	for _, edge := range edges {
		properties := propertiesOf(t.workspace, edge, allInMore)
		if elementID := kept[edge.ID]; elementID != nil {
			updated = append(updated, params{"at": elementID, "properties": properties})
		} else {
			created = append(created, params{
				"source": edge.SourceID, "target": edge.TargetID, "type": edge.Type, "properties": properties,
			})
		}
	}
	if _, err := t.unwind(ctx, updateEdges, updated); err != nil {
		return err
	}
	_, err := t.unwind(ctx, createEdges, created)
	return err
}

// removeNodes deletes nodes by element id. If they have too many edges for one transaction, it deletes only
// some of the edges and returns false.
func (t tx) removeNodes(ctx context.Context, elementIDs []any) (done bool, err error) {
	if len(elementIDs) == 0 {
		return true, nil
	}
	const limit = 2 * maxPageRecords
	deletedEdges, err := t.firstColumn(ctx, deleteEdgesOfNodes, params{"rows": elementIDs, "limit": limit})
	if err != nil || as[int64](deletedEdges[0]) == limit {
		return false, err
	}
	_, err = t.unwind(ctx, deleteNodes, elementIDs)
	return err == nil, err
}
