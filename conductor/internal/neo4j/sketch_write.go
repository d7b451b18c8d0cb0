package neo4j

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/flowsint"
)

// Nothing here deletes what Flowsint has, or touches a node's place or look.
const (
	createRows = `UNWIND $rows AS row CREATE (n:_Sketched) SET n = row.changes SET n:$(row.labels) RETURN n._id, elementId(n)`
	updateRows = `UNWIND $rows AS row MATCH (n) WHERE elementId(n) = row.at SET n += row.changes REMOVE n:$(row.unlabel) SET n:$(row.labels)`
	freeIDs    = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at REMOVE n._id`
	// releaseRows gives nodes back to Flowsint. One that it never saw stood only for a withheld node.
	releaseRows = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at
		REMOVE n:_Sketched:_Withheld, n._workspace, n._id, n._version, n._ledger, n._handle, n._shown, n._key, n._withheld
		WITH n WHERE n.sketch_id IS NULL DETACH DELETE n`
	someRows    = `MATCH (n:_Sketched {_workspace: $workspace}) RETURN elementId(n) LIMIT $limit`
	createLinks = `UNWIND $rows AS row MATCH (a) WHERE elementId(a) = row.source CALL (row) { MATCH (b) WHERE elementId(b) = row.target RETURN b }
		CREATE (a)-[r:$(row.type)]->(b) SET r.sketch_id = $sketch`
	// Neo4j reuses the element id of an edge that Flowsint has renamed meanwhile.
	updateLinks = `UNWIND $rows AS row MATCH (a)-[r]->(b) WHERE elementId(r) = row.at AND type(r) = row.type
		AND $workspace IN [a._workspace, b._workspace] AND [elementId(a), elementId(b)] = [row.source, row.target] SET r.deleted_at = row.deleted`
)

// changes returns what must be set on a row's node; nil removes a property.
func (r *row) changes() params {
	changes := params{}
	for _, key := range differingKeys(r.next, r.stored) {
		changes[key] = r.next[key]
	}
	return changes
}

// visibleChanges names the changes that Flowsint would show.
func (r *row) visibleChanges() []string {
	if !r.live && !r.shown {
		return nil
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.changes())), func(key string) bool { return strings.HasPrefix(key, "_") })
}

// labels returns those that the node is to have, and those that it is to lose.
func (r *row) labels() (labels, unlabel []string) {
	labels, unlabel = []string{sketchedLabel, withheldLabel}, []string{}
	if r.withheld == "" {
		labels, unlabel = labels[:1], []string{withheldLabel}
	}
	if nodeType := as[string](r.changes()[flowsint.TypeKey]); nodeType != "" {
		if labels = append(labels, nodeType); flowsint.Knows(r.content.Type) {
			unlabel = append(unlabel, r.content.Type)
		}
	}
	return labels, unlabel
}

// plan works out all that is to be written.
func (x *exchange) plan(refused bool) []relinking {
	x.place()
	for _, r := range x.rows {
		if r.id != "" {
			x.show(r, refused)
		}
	}
	return x.relink()
}

// write brings the gathered nodes, and the edges from them, to what the graph holds.
func (x *exchange) write(ctx context.Context, refused bool) error {
	relinked := x.plan(refused)
	var released, renamed, created, updated []any
	for _, r := range x.rows {
		had := as[string](r.stored[idKey])
		if r.id == "" {
			if had != "" {
				released = append(released, r.at)
			}
			continue
		}
		if had != "" && had != r.id {
			renamed = append(renamed, r.at)
		}
		r.seal(x.t.workspace)
		x.visible = x.visible || len(r.visibleChanges()) > 0
		labels, unlabel := r.labels()
		if change := (params{"at": r.at, "changes": r.changes(), "labels": labels, "unlabel": unlabel}); r.at == "" {
			created = append(created, change)
		} else if len(as[params](change["changes"])) > 0 {
			updated = append(updated, change)
		}
	}
	for _, statement := range []struct {
		cypher string
		rows   []any
	}{{releaseRows, released}, {freeIDs, renamed}, {updateRows, updated}, {createRows, created}} {
		if err := x.each(ctx, statement.cypher, statement.rows, func(row []any) { x.byID[as[string](row[0])].at = as[string](row[1]) }); err != nil {
			return err
		}
	}
	return x.writeLinks(ctx, relinked)
}

func (x *exchange) writeLinks(ctx context.Context, changes []relinking) error {
	var created, updated []any
	for _, change := range changes {
		row := params{"at": change.at, "source": change.source.at, "type": change.edgeType, "target": change.target.at}
		if !change.wanted {
			row["deleted"] = stamp(time.Now())
		}
		if x.visible = true; change.at == "" {
			created = append(created, row)
		} else {
			updated = append(updated, row)
		}
	}
	if err := x.each(ctx, updateLinks, updated, nil); err != nil {
		return err
	}
	return x.each(ctx, createLinks, created, nil)
}

// settle does the whole exchange for some nodes, and commits.
func (x *exchange) settle(ctx context.Context, ids, places []string, refused bool) error {
	if err := x.gather(ctx, ids, places); err != nil {
		return err
	}
	if err := x.notice(ctx); err != nil {
		return err
	}
	err := x.write(ctx, refused)
	if err == nil {
		err = x.t.commitAt(ctx, x.at)
	}
	if err != nil {
		return refusedPage{err}
	}
	for _, r := range x.rows {
		if r.id != "" && r.withheld != "" && r.withheld != r.stored[withheldKey] {
			x.log.Warn("a node is kept out of its Flowsint sketch", "workspace", x.t.workspace, "id", r.id, "reason", r.withheld)
		}
	}
	if x.visible {
		x.Sketches.Changed(x.at.sketch)
	}
	return nil
}
