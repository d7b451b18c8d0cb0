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
	"graphconductor/internal/base/jsonx"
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

func (x *exchange) newEdits() *edits {
	return &edits{exchange: x, alive: map[string]bool{}, renamed: map[string]string{}, unlinked: map[string]bool{}}
}

// noticeLastEdits journals what was done to nodes before they were deleted, so that undoing a
// deletion gives back the node that the person last saw.
func (x *exchange) noticeLastEdits(ctx context.Context) error {
	e := x.newEdits()
	for _, r := range x.rows {
		if r.wants != "" && !r.live {
			_ = e.putNode(r) // a deleted node is not worth a report
			r.wants = ""
		}
	}
	if err := e.moveEdges(ctx); err != nil {
		return err
	}
	return e.commit(ctx)
}

// notice journals the edits to the gathered nodes, and enters them in the ledgers.
func (x *exchange) notice(ctx context.Context) error {
	if err := x.noticeLastEdits(ctx); err != nil {
		return err
	}
	e := x.newEdits()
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
	return e.commit(ctx)
}

func (e *edits) commit(ctx context.Context) error {
	operations := slices.Concat(e.deletes, e.puts, e.links)
	if len(operations) == 0 {
		return nil
	}
	if err := e.journal(ctx, operations); err != nil {
		return err
	}
	e.journalled = true
	return e.readGraph(ctx)
}

func newEditRun() string { return "flowsint:edit:" + model.NewNonce() }

// errOvertaken means that an agent changed the graph between reading it and journalling an edit.
var errOvertaken = errors.New("an edit made in Flowsint cannot be journalled")

func (x *exchange) journal(ctx context.Context, operations []model.Operation) error {
	note := "edited in Flowsint"
	if x.run == AdoptionRun {
		note = "adopted from Flowsint"
	}
	var commands []model.Command
	for batch := range slices.Chunk(operations, model.MaxOperations) {
		commands = append(commands, model.Command{
			Type: model.BatchMutation, Payload: model.Payload{Operations: batch}, CorrelationID: x.run, Note: note,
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
