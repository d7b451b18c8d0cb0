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

// exchange settles some nodes of a sketch, and the edges from them, in one transaction under the
// cursor's lock: it locks them, journals what was edited in Flowsint, and writes what the graph then holds.
type exchange struct {
	*Mirror
	t tx
	// at is the cursor to commit.
	at cursor
	// run holds all the events of the edits, so that one revert undoes them.
	run string

	ids  map[string]bool
	rows []*row
	byID map[string]*row
	// ends holds every node that was met, by element id, so that an edge sees what happens to its target.
	ends map[string]*end
	// spares are nodes that were deleted before the journal knew them, by the id that they would have.
	spares map[string]*row

	images map[string]*model.Entity
	// edges are the graph's that touch ids, and targets the nodes in Neo4j that they lead to, by id.
	edges   []*model.Entity
	targets map[string]*end
	// journalled and visible tell whether the exchange changed the graph, and what Flowsint shows.
	journalled, visible bool
}

func (m *Mirror) newExchange(t tx, at cursor, run string) *exchange {
	if at.scannedAt == 0 {
		run = AdoptionRun
	}
	return &exchange{
		Mirror: m, t: t, at: at, run: cmp.Or(run, newEditRun()), ids: map[string]bool{}, byID: map[string]*row{},
		ends: map[string]*end{}, spares: map[string]*row{}, images: map[string]*model.Entity{},
	}
}

func (x *exchange) each(ctx context.Context, cypher string, rows []any, visit func(row []any)) error {
	if len(rows) == 0 {
		return nil
	}
	return x.t.each(ctx, cypher, params{"rows": rows, "sketch": x.at.sketch}, func(row []any) error {
		visit(row)
		return nil
	})
}

func (x *exchange) read(ctx context.Context, read func(*store.View, store.Graph) error) error {
	return x.readFor(ctx, x.t.workspace, x.at, func(view *store.View) error { return read(view, view.At(view.Workspace.Seq)) })
}

// gather locks and reads nodes by id and by element id, and then the others that settling them involves.
func (x *exchange) gather(ctx context.Context, ids, places []string) error {
	for len(ids)+len(places) > 0 {
		rows, err := x.lock(ctx, ids, places)
		if err != nil {
			return err
		}
		for _, r := range rows {
			if r.id != "" && !x.ids[r.id] {
				ids, x.ids[r.id] = append(ids, r.id), true
			}
		}
		var more []string
		err = x.read(ctx, func(view *store.View, graph store.Graph) error {
			images, err := graph.Entities(ctx, ids)
			if maps.Copy(x.images, images); err == nil {
				more, err = x.involved(ctx, view, graph, rows)
			}
			return err
		})
		if err != nil {
			return err
		}
		if places, err = x.lookalikes(ctx, ids); err != nil {
			return err
		}
		slices.Sort(more)
		ids = slices.DeleteFunc(slices.Compact(more), func(id string) bool { return x.ids[id] })
	}
	sortRows(x.rows)
	return x.readGraph(ctx)
}

// sortRows puts first the nodes that the journal knows: one that is renamed frees its id for another.
func sortRows(rows []*row) {
	slices.SortFunc(rows, func(a, b *row) int { return cmp.Or(strings.Compare(b.id, a.id), strings.Compare(a.at, b.at)) })
}

// lock returns those of the nodes that the exchange does not have yet. Nobody can edit them until it ends.
func (x *exchange) lock(ctx context.Context, ids, places []string) (rows []*row, err error) {
	for _, id := range ids {
		x.ids[id] = true
	}
	err = x.each(ctx, sketchedByID+" RETURN elementId(m)", rowsOf(ids, boxed), func(row []any) { places = append(places, as[string](row[0])) })
	slices.Sort(places)
	places = slices.DeleteFunc(slices.Compact(places), x.holds)
	if err != nil || len(places) == 0 {
		return nil, err
	}
	given := params{"rows": places, "sketch": x.at.sketch}
	if _, err := x.t.column(ctx, rowsAt+" SET n._lock = true REMOVE n._lock", given); err != nil {
		return nil, err
	}
	err = x.t.eachRow(ctx, rowsAt, given, func(r *row) {
		rows, x.ends[r.at] = append(rows, r), &r.end
		if r.id != "" {
			x.byID[r.id] = r
		} else if reading, err := r.content.Read(); err == nil && !r.live {
			x.spares[reading.ID] = r
		}
	})
	x.rows = append(x.rows, rows...)
	return rows, err
}

func (x *exchange) holds(at string) bool { return x.ends[at] != nil }

// isEdited is row.edited, or that the node has its ledger from another store, or was edited just before its deletion.
func (x *exchange) isEdited(r *row) bool {
	if r.deletedOutside() {
		return x.images[r.id].IsNode() && len(r.editedParts()) > 0
	}
	return r.edited() || r.live && x.images[r.id] == nil
}

// involved chooses ids for edited nodes, and returns those that must be settled along with them.
func (x *exchange) involved(ctx context.Context, view *store.View, graph store.Graph, rows []*row) ([]string, error) {
	var edited []*row
	var moved []string
	for _, r := range rows {
		if r.deletedOutside() {
			moved = append(moved, r.id)
		}
		if !x.isEdited(r) {
			continue
		}
		var err error
		if r.reading, err = r.content.Read(); err == nil {
			edited = append(edited, r)
		} else if r.live {
			r.problem = err
		}
	}
	if err := cmp.Or(x.nameByKey(ctx, view, edited), x.nameByLabel(ctx, edited)); err != nil {
		return nil, err
	}
	var ids []string
	for _, r := range edited {
		if r.wants != r.id {
			ids, moved = append(ids, r.wants), append(moved, r.wants)
		}
	}
	// The edges into a node that goes, or that another takes the place of, are in their sources' ledgers.
	edges, err := graph.Links(ctx, moved)
	for _, edge := range edges {
		ids = append(ids, edge.SourceID)
	}
	return ids, err
}

// nameByKey also finds the nodes that hold a natural key under ids of their own.
func (x *exchange) nameByKey(ctx context.Context, view *store.View, rows []*row) error {
	var need model.Need
	for _, r := range rows {
		if r.reading.Keyed {
			need.Keys = append(need.Keys, r.reading.ID)
		}
	}
	found, err := view.Load(ctx, need)
	owners := map[string]string{}
	for _, node := range found.Entities {
		if node.IsNode() {
			owners[node.Key] = node.ID
		}
	}
	for _, r := range rows {
		if r.wants = r.id; r.reading.Keyed {
			r.wants = cmp.Or(owners[r.reading.ID], r.reading.ID)
		}
	}
	return err
}

// nameByLabel gives each new node without a key the first id of its label that no node in Neo4j has.
func (x *exchange) nameByLabel(ctx context.Context, rows []*row) error {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r *row) bool { return r.wants != "" })
	taken, prefixes := map[string]bool{}, map[string]bool{}
	for _, r := range x.rows {
		taken[r.wants] = true
	}
	for _, r := range rows {
		prefixes[r.reading.ID] = true
	}
	const namesakes = `UNWIND $rows AS id MATCH (m:_Sketched {_workspace: $workspace}) USING INDEX SEEK m:_Sketched(_workspace, _id)
		WHERE m._id STARTS WITH id RETURN m._id`
	err := x.each(ctx, namesakes, rowsOf(slices.Collect(maps.Keys(prefixes)), boxed), func(row []any) { taken[as[string](row[0])] = true })
	for _, r := range rows {
		r.wants = flowsint.FreeID(r.reading.ID, func(id string) bool { return taken[id] })
		taken[r.wants] = true
	}
	return err
}

// lookalikes finds, for the graph's nodes that the sketch does not show, the nodes that Flowsint
// already has for them: added or renamed since the last scan, or deleted before the adoption.
func (x *exchange) lookalikes(ctx context.Context, ids []string) (places []string, err error) {
	labels, wanted := map[string][]string{}, map[string]bool{}
	for _, id := range ids {
		if image, r := x.images[id], x.byID[id]; image.IsNode() && flowsint.Knows(image.Type) && (r == nil || !r.live) {
			node := flowsint.Render(image.Type, image.Properties)
			reading, _ := node.Read()
			labels[node.Type], wanted[reading.ID] = append(labels[node.Type], node.Label), true
		}
	}
	for nodeType, captions := range labels {
		// The label is a built-in type's name. Only in the text does it let Neo4j use Flowsint's index.
		match := "MATCH (n:" + nodeType + " {sketch_id: $sketch}) WHERE " + inSketch + ` AND CASE
			WHEN n.deleted_at IS NOT NULL THEN n._id IS NULL AND n.nodeLabel IN $labels
			ELSE n._id IS NULL OR n[$key] <> n._key END RETURN elementId(n), properties(n)`
		given := params{"sketch": x.at.sketch, "labels": captions, "key": flowsint.FieldPrefix + flowsint.KeyField(nodeType)}
		err := x.t.each(ctx, match, given, func(row []any) error {
			if reading, err := contentOf(as[params](row[1])).Read(); err == nil && wanted[reading.ID] && !x.holds(as[string](row[0])) {
				places = append(places, as[string](row[0]))
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return places, nil
}

// readGraph reads the gathered nodes and their edges from the store's head, and moves the horizon there.
func (x *exchange) readGraph(ctx context.Context) error {
	ids := slices.Collect(maps.Keys(x.ids))
	wanted := slices.Clone(ids)
	x.targets = map[string]*end{}
	for _, r := range x.rows {
		for i, l := range r.links {
			r.links[i].target = cmp.Or(x.ends[l.target.at], l.target)
			if target := r.links[i].target; target.id != "" {
				x.targets[target.id] = target
			}
			if r.isNewLink(r.links[i]) || x.images[r.id] == nil && l.target.id != "" {
				wanted = append(wanted, l.target.id)
			}
		}
	}
	err := x.read(ctx, func(view *store.View, graph store.Graph) (err error) {
		if x.images, err = graph.Entities(ctx, wanted); err != nil {
			return err
		}
		if x.edges, err = graph.Links(ctx, ids); err != nil {
			return err
		}
		x.at.horizon = view.Workspace.Seq
		x.at.event, err = view.EventIDAt(ctx, x.at.horizon)
		return err
	})
	if err != nil {
		return err
	}
	var unmet []any
	for _, edge := range x.edges {
		if x.ids[edge.SourceID] && !x.ids[edge.TargetID] && x.targets[edge.TargetID] == nil {
			unmet = append(unmet, edge.TargetID)
		}
	}
	return x.each(ctx, sketchedByID+" RETURN "+describeEnd, unmet, func(row []any) {
		target := parseEnd(row[0])
		x.targets[target.id] = target
	})
}

// endOf returns the node in Neo4j that has an id, or nil.
func (x *exchange) endOf(id string) *end {
	if r := x.byID[id]; r != nil {
		return &r.end
	}
	if x.ids[id] {
		return nil
	}
	return x.targets[id]
}
