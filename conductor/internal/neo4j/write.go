package neo4j

import (
	"context"
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
)

// Labels and types are parameters like any other value, so these are all the statements that write a page.
//
// Neo4j keeps a plan that it made on an empty graph, where reading everything is cheapest. The
// hints, the paths of length *1 and the test of an edge's ends beside its element id rule that plan out.
const (
	writeNodes = `UNWIND $rows AS row
		MERGE (n:_Entity {_workspace: $workspace, _id: row.id})
		REMOVE n:$([label IN labels(n) WHERE NOT label IN row.labels])
		SET n = row.properties
		SET n:$(row.labels)`
	nodesByID   = `UNWIND $rows AS id MATCH (n:_Entity {_workspace: $workspace, _id: id}) USING INDEX SEEK n:_Entity(_workspace, _id)`
	findNodes   = nodesByID + ` RETURN elementId(n)`
	someNodes   = `MATCH (n:_Entity {_workspace: $workspace}) WHERE n._id IS NOT NULL RETURN elementId(n) LIMIT $limit`
	shedEdges   = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at MATCH (n)-[path*1]-() WITH DISTINCT path[0] AS r LIMIT $limit DELETE r RETURN count(*)`
	deleteNodes = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at DETACH DELETE n`

	// Neo4j indexes edges only type by type, so they are found from the end that has fewer.
	edgesBetween = `UNWIND $rows AS row
		MATCH (a:_Entity {_workspace: $workspace, _id: row.source}) USING INDEX SEEK a:_Entity(_workspace, _id)
		MATCH (b:_Entity {_workspace: $workspace, _id: row.target}) USING INDEX SEEK b:_Entity(_workspace, _id)
		WITH row, a, b, CASE WHEN COUNT { (a)--() } <= COUNT { (b)--() } THEN a ELSE b END AS near
		MATCH (near)-[path*1]-()
		WITH row, a, b, path[0] AS r WHERE startNode(r) = a AND endNode(r) = b AND r._id IN row.ids
		RETURN elementId(r), r._id, type(r), row.source, row.target`
	// An end that comes in a later page of a large event is made here, bare, and filled then.
	createEdges = `UNWIND $rows AS row
		MERGE (a:_Entity {_workspace: $workspace, _id: row.source})
		MERGE (b:_Entity {_workspace: $workspace, _id: row.target})
		CREATE (a)-[r:$(row.type)]->(b) SET r = row.properties`
	updateEdges = `UNWIND $rows AS row MATCH (a)-[r]->(b) WHERE elementId(r) = row.at AND ` + touchesOurs + ` SET r = row.properties`
	deleteEdges = `UNWIND $rows AS at MATCH (a)-[r]->(b) WHERE elementId(r) = at AND ` + touchesOurs + ` DELETE r`
)

// write brings the copy to a page's state. It reports false if it got only part of the way, so
// that the page must be written again after a commit.
func (t tx) write(ctx context.Context, p *page, folded bool) (whole bool, err error) {
	kept, stale, err := t.sortEdges(ctx, p)
	if err != nil {
		return false, err
	}
	if _, err := t.unwind(ctx, deleteEdges, stale); err != nil {
		return false, err
	}
	gone, err := t.unwind(ctx, findNodes, rowsOf(p.gone, boxed))
	if err != nil {
		return false, err
	}
	if whole, err = t.removeNodes(ctx, gone); !whole {
		return false, err
	}
	_, err = t.unwind(ctx, writeNodes, rowsOf(p.nodes, func(node *model.Entity) any {
		return params{"id": node.ID, "labels": labelsOf(node), "properties": propertiesOf(t.workspace, node, folded)}
	}))
	if err == nil {
		err = t.writeEdges(ctx, p.edges, kept, folded)
	}
	return err == nil, err
}

// sortEdges finds the page's edges in the copy: by id those that can stay, and those that must go.
func (t tx) sortEdges(ctx context.Context, p *page) (kept map[string]any, stale []any, err error) {
	places, wanted := maps.Clone(p.unlinked), map[string]*model.Entity{}
	for _, edge := range p.edges {
		places[endsOf(edge)], wanted[edge.ID] = append(places[endsOf(edge)], edge.ID), edge
	}
	kept = map[string]any{}
	err = t.eachEdge(ctx, edgesBetween, places, func(row []any) error {
		edge := wanted[as[string](row[1])]
		if edge != nil && kept[edge.ID] == nil && row[2] == edge.Type && row[3] == edge.SourceID && row[4] == edge.TargetID {
			kept[edge.ID] = row[0]
		} else {
			stale = append(stale, row[0])
		}
		return nil
	})
	return kept, stale, err
}

func (t tx) eachEdge(ctx context.Context, cypher string, places map[ends][]string, visit func(row []any) error) error {
	if len(places) == 0 {
		return nil
	}
	return t.each(ctx, cypher, params{"rows": rowsOf(slices.Collect(maps.Keys(places)), func(place ends) any {
		return params{"source": place.source, "target": place.target, "ids": places[place]}
	})}, visit)
}

func (t tx) writeEdges(ctx context.Context, edges []*model.Entity, kept map[string]any, folded bool) error {
	var updated, created []any
	for _, edge := range edges {
		properties := propertiesOf(t.workspace, edge, folded)
		if at := kept[edge.ID]; at != nil {
			updated = append(updated, params{"at": at, "properties": properties})
		} else {
			created = append(created, params{"source": edge.SourceID, "target": edge.TargetID, "type": edge.Type, "properties": properties})
		}
	}
	if _, err := t.unwind(ctx, updateEdges, updated); err != nil {
		return err
	}
	_, err := t.unwind(ctx, createEdges, created)
	return err
}

// removeNodes deletes nodes by element id. If they have too many edges for one transaction, it
// deletes some of those instead and reports false.
func (t tx) removeNodes(ctx context.Context, nodes []any) (done bool, err error) {
	if len(nodes) == 0 {
		return true, nil
	}
	const limit = 2 * pageRecords
	shed, err := t.column(ctx, shedEdges, params{"rows": nodes, "limit": limit})
	if err != nil || as[int64](shed[0]) == limit {
		return false, err
	}
	_, err = t.unwind(ctx, deleteNodes, nodes)
	return err == nil, err
}

func rowsOf[T any](items []T, row func(T) any) []any {
	rows := make([]any, len(items))
	for i, item := range items {
		rows[i] = row(item)
	}
	return rows
}
