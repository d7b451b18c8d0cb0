package neo4j

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/flowsint"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/jsonx"
)

// idsRemembered bounds how many renames in a row can be undone in place.
const idsRemembered = 16

// edits turns what was done in Flowsint into operations. They go after whatever agents wrote
// meanwhile, so the edit wins and the agent's write stays in the history.
type edits struct {
	*exchange
	deletes, puts, links []model.Operation
	// alive tells which nodes exist once the operations are applied, where that is not as in images.
	alive map[string]bool
	// renamed maps the id of a node whose key was edited to its new id.
	renamed map[string]string
	// unlinked holds the ids of the edges that were removed.
	unlinked map[string]bool
}

// notice journals the edits to the gathered nodes, and enters them in the ledgers.
func (x *exchange) notice(ctx context.Context) error {
	e := &edits{exchange: x, alive: map[string]bool{}, renamed: map[string]string{}, unlinked: map[string]bool{}}
	removed := e.removedLinks()
	for _, r := range x.rows {
		if r.deletedOutside() {
			e.deleteNode(r.id)
			r.shown = false
		}
	}
	for _, r := range x.rows {
		if r.wants != "" {
			r.problem = e.putNode(r)
		}
	}
	e.deleteEdges(removed)
	if err := e.moveEdges(ctx); err != nil {
		return err
	}
	e.addEdges()
	operations := slices.Concat(e.deletes, e.puts, e.links)
	if len(operations) == 0 {
		return nil
	}
	if err := x.journal(ctx, operations); err != nil {
		return err
	}
	x.journalled = true
	return x.readGraph(ctx)
}

func newEditRun() string { return "flowsint:edit:" + model.NewNonce() }

// errOvertaken means that an agent changed the graph between reading it and journalling an edit.
var errOvertaken = errors.New("an edit made in Flowsint cannot be journalled")

func (x *exchange) journal(ctx context.Context, operations []model.Operation) error {
	note := "edited in Flowsint"
	if x.run == AdoptionRun {
		note = "adopted from Flowsint"
	}
	// Several events are one run, so that one revert undoes them.
	run := cmp.Or(x.run, newEditRun())
	var commands []model.Command
	for batch := range slices.Chunk(operations, model.MaxOperations) {
		commands = append(commands, model.Command{
			Type: model.BatchMutation, Payload: model.Payload{Operations: batch}, CorrelationID: run, Note: note,
			// The stored horizon moves whenever ledgers do. So this repeats only if Neo4j failed to commit them.
			IdempotencyKey: admit.Digest(x.t.cursor.event, jsonx.Encode(batch)),
		})
	}
	err := x.Sketches.Journal(ctx, x.t.workspace, x.at.createdAt, commands)
	if refusal, refused := errors.AsType[*model.Error](err); refused {
		return fmt.Errorf("%w: %s", errOvertaken, refusal.Message)
	}
	return err
}

func (e *edits) exists(id string) bool {
	if alive, changed := e.alive[id]; changed {
		return alive
	}
	return e.images[id].IsNode()
}

func (e *edits) deleteNode(id string) {
	if e.exists(id) {
		e.deletes = append(e.deletes, model.Operation{Type: model.DeleteNode, Payload: model.Payload{ID: id}})
	}
	e.alive[id] = false
}

func errSameKey(id string) error {
	return fmt.Errorf("another node of the sketch has the same key, %s: merge the two", id)
}

// putNode journals a node that was added, revived, changed or renamed, or says why it cannot.
func (e *edits) putNode(r *row) error {
	holder, before, there := e.byID[r.wants], e.images[r.id], e.images[r.wants]
	switch {
	case holder != nil && holder != r && holder.live:
		return errSameKey(r.wants)
	case before.Live() && before.Type != r.reading.EntityType, there.Live() && there.Type != r.reading.EntityType:
		return fmt.Errorf("%s is not of the type %s in the graph", r.wants, r.reading.EntityType)
	}
	parts, patch, whole := r.editedParts(), r.reading.Properties, r.reading.Properties
	var unset []string
	if before.IsNode() {
		patch, unset, whole = r.patchOf(before, parts)
	} else {
		parts = slices.Concat(slices.Collect(maps.Keys(r.Wrote)), slices.Collect(maps.Keys(r.content.Digests())))
	}
	if r.wants != r.id {
		patch, unset = whole, nil
	}
	if size := len(whole.String()); size > model.MaxPropertyBytes || r.wants != r.id && there.Live() && size+len(there.Properties) > model.MaxPropertyBytes {
		return errors.New("its fields and its properties in the graph are together past the limit of 1 MiB")
	}
	if before == nil {
		clear(r.Links)
	}
	e.puts = append(e.puts, model.Operation{Type: model.CreateNode, Payload: model.Payload{
		ID: r.wants, EntityType: r.reading.EntityType, Properties: json.RawMessage(patch.String()), IfExists: admit.IfExistsMerge,
	}})
	if len(unset) > 0 {
		e.puts = append(e.puts, model.Operation{Type: model.UpdateNode, Payload: model.Payload{ID: r.wants, Unset: unset}})
	}
	if r.wants != r.id && before.IsNode() {
		// A key cannot be updated, so the node is made again under its new one.
		e.deleteNode(r.id)
		e.renamed[r.id] = r.wants
	}
	// What is written to a node that was merged goes to its heir.
	e.alive[r.wants] = there.MergedInto() == "" || there.MergedInto() == r.id
	e.assign(r, r.wants)
	r.shown, r.withheld, r.Seen = true, "", r.content.Digests()
	r.Wrote.Take(flowsint.Render(r.reading.EntityType, r.reading.Properties.String()).Digests(), parts)
	return nil
}

// patchOf returns what the edited parts set and unset in the graph's node, and the properties that result.
func (r *row) patchOf(node *model.Entity, parts []string) (patch *jsonx.Object, unset []string, whole *jsonx.Object) {
	patch, whole = jsonx.ParseObject(""), model.PropertiesOf(node)
	if whole.Get(flowsint.LabelKey) == "" && !slices.Contains(parts, flowsint.LabelKey) {
		// Flowsint keeps a label when the fields that gave it change, and so must the graph.
		parts = append(slices.Clone(parts), flowsint.LabelKey)
	}
	if key := flowsint.KeyField(r.content.Type); key != "" {
		patch.Set(key, r.reading.Properties.Get(key))
	}
	for _, part := range parts {
		value := r.reading.Properties.Get(part)
		if value == "" && whole.Get(part) != "" && part != flowsint.TypePart {
			unset = append(unset, part)
		}
		patch.Set(part, value)
		whole.Set(part, value)
	}
	return patch, unset, whole
}

// assign gives a node in Neo4j an id, which any other that has it loses.
func (x *exchange) assign(r *row, id string) {
	if holder := x.byID[id]; holder != nil && holder != r {
		holder.id = ""
	}
	if r.id != "" && r.id != id {
		delete(x.byID, r.id)
		r.Was = append(slices.DeleteFunc(r.Was, func(was string) bool { return was == id }), r.id)
		r.Was = r.Was[max(len(r.Was)-idsRemembered, 0):]
	}
	r.id, r.handle, x.byID[id] = id, cmp.Or(r.handle, model.NewNonce()), r
}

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
