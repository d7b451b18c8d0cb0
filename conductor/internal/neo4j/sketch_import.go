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

// maxFormerIDs limits how many successive renames of a node can be reverted without creating a new node in the sketch.
const maxFormerIDs = 16

// editBatch turns edits made in Flowsint into graph operations. They are committed after whatever agents
// wrote meanwhile, so the edit wins and the agent's write stays in the history.
type editBatch struct {
	*syncTx
	// The operations are committed in the order of these lists.
	deletes, puts, edgeCreates []model.Operation
	// alive overrides syncTx.entities. It says whether a node that the batch touches will exist afterwards.
	alive map[string]bool
	// renamed maps the old id of each node whose key was edited to its new id.
	renamed map[string]string
	// deletedEdges holds the ids of the edges that the batch deletes explicitly.
	deletedEdges map[string]bool
}

func (s *syncTx) newEditBatch() *editBatch {
	return &editBatch{
		syncTx: s, alive: map[string]bool{}, renamed: map[string]string{}, deletedEdges: map[string]bool{},
	}
}

// importEditsOfDeletedNodes commits the changes that were made to nodes before they were deleted. They get an
// event of their own, so that reverting the deletion restores the node as the person last saw it.
func (s *syncTx) importEditsOfDeletedNodes(ctx context.Context) error {
	b := s.newEditBatch()
	for _, n := range s.nodes {
		if n.wantedID != "" && !n.live {
			_ = b.putNode(n) // the node is deleted anyway, so a failure is not reported
			n.wantedID = ""
		}
	}
	if err := b.moveEdges(ctx); err != nil {
		return err
	}
	return b.commit(ctx)
}

// importEdits commits the edits of the loaded nodes and their edges to the journal, and updates the ledgers
// in memory. The export writes those to Neo4j.
func (s *syncTx) importEdits(ctx context.Context) error {
	if err := s.importEditsOfDeletedNodes(ctx); err != nil {
		return err
	}
	b := s.newEditBatch()
	removed := b.takeRemovedEdges()
	for _, n := range s.nodes {
		if n.deletedInFlowsint() {
			b.deleteNode(n.id)
			n.shown = false
		}
	}
	for _, n := range s.nodes {
		if n.wantedID != "" {
			n.importErr = b.putNode(n)
		}
	}
	b.deleteEdges(removed)
	if err := b.moveEdges(ctx); err != nil {
		return err
	}
	b.addEdges()
	return b.commit(ctx)
}

// commit journals the batch's operations, if there are any, and reloads the graph.
func (b *editBatch) commit(ctx context.Context) error {
	operations := slices.Concat(b.deletes, b.puts, b.edgeCreates)
	if len(operations) == 0 {
		return nil
	}
	if err := b.journal(ctx, operations); err != nil {
		return err
	}
	b.graphChanged = true
	return b.loadGraph(ctx)
}

func newEditRun() string { return "flowsint:edit:" + model.NewNonce() }

// errEditConflict means that the journal refused an edit, normally because an agent changed the graph after
// it was read. The sync is then retried.
var errEditConflict = errors.New("an edit made in Flowsint cannot be journalled")

// journal commits operations to the graph, all or none, in as many commands as they need.
func (s *syncTx) journal(ctx context.Context, operations []model.Operation) error {
	note := "edited in Flowsint"
	if s.run == AdoptionRun {
		note = "adopted from Flowsint"
	}
	var commands []model.Command
	for batch := range slices.Chunk(operations, model.MaxOperations) {
		commands = append(commands, model.Command{
			Type: model.BatchMutation, Payload: model.Payload{Operations: batch}, CorrelationID: s.run, Note: note,
			// The stored horizon is committed together with the ledgers. So the same key recurs only if the
			// journal took these edits and Neo4j then failed to commit.
			IdempotencyKey: admit.Digest(s.tx.cursor.horizonEvent, jsonx.Encode(batch)),
		})
	}
	err := s.Sketches.Journal(ctx, s.tx.workspace, s.cursor.createdAt, commands)
	if refusal, refused := errors.AsType[*model.Error](err); refused {
		return fmt.Errorf("%w: %s", errEditConflict, refusal.Message)
	}
	return err
}

// exists reports whether a node will be in the graph after the operations so far.
func (b *editBatch) exists(id string) bool {
	if alive, changed := b.alive[id]; changed {
		return alive
	}
	return b.entities[id].IsNode()
}

func (b *editBatch) deleteNode(id string) {
	if b.exists(id) {
		b.deletes = append(b.deletes, model.Operation{Type: model.DeleteNode, Payload: model.Payload{ID: id}})
	}
	b.alive[id] = false
}

func duplicateKeyError(id string) error {
	return fmt.Errorf("another node of the sketch has the same key, %s: merge the two", id)
}

// putNode adds the operations for a node that was added, revived, changed or renamed, and updates its ledger.
// If the node cannot be imported, it changes nothing and returns the reason.
func (b *editBatch) putNode(n *sketchNode) error {
	entityType, idChanges := n.asGraphNode.EntityType, n.wantedID != n.id
	// current is the graph's entity under the node's present id, and target is the one under the id that it wants.
	current, target := b.entities[n.id], b.entities[n.wantedID]
	if holder := b.byID[n.wantedID]; holder != nil && holder != n && holder.live {
		return duplicateKeyError(n.wantedID)
	}
	if current.Live() && current.Type != entityType || target.Live() && target.Type != entityType {
		return fmt.Errorf("%s is not of the type %s in the graph", n.wantedID, entityType)
	}
	parts, patch, result := n.editedParts(), n.asGraphNode.Properties, n.asGraphNode.Properties
	var unset []string
	if current.IsNode() {
		patch, unset, result = n.patchFor(current, parts)
	} else {
		parts = slices.Concat(slices.Collect(maps.Keys(n.GraphDigests)), slices.Collect(maps.Keys(n.content.Digests())))
	}
	if idChanges {
		patch, unset = result, nil
	}
	size := len(result.String())
	if idChanges && target.Live() {
		size += len(target.Properties) // the two nodes' properties are merged
	}
	if size > model.MaxPropertyBytes {
		return errors.New("its fields and its properties in the graph are together past the limit of 1 MiB")
	}
	if current == nil {
		clear(n.SyncedEdges) // this journal has never had the node, so it has none of its edges either
	}
	b.puts = append(b.puts, model.Operation{Type: model.CreateNode, Payload: model.Payload{
		ID: n.wantedID, EntityType: entityType, Properties: json.RawMessage(patch.String()),
		IfExists: admit.IfExistsMerge,
	}})
	if len(unset) > 0 {
		b.puts = append(b.puts, model.Operation{Type: model.UpdateNode, Payload: model.Payload{
			ID: n.wantedID, Unset: unset,
		}})
	}
	if idChanges && current.IsNode() {
		// A key cannot be updated, so the node is deleted and created again under its new key.
		b.deleteNode(n.id)
		b.renamed[n.id] = n.wantedID
	}
	// A write to an id that was merged away goes to the merge target, and does not bring the id back.
	b.alive[n.wantedID] = target.MergedInto() == "" || target.MergedInto() == n.id
	b.assignID(n, n.wantedID)
	n.shown, n.withheldReason, n.SketchDigests = true, "", n.content.Digests()
	n.GraphDigests.CopyParts(flowsint.FromGraph(entityType, n.asGraphNode.Properties.String()).Digests(), parts)
	return nil
}

// patchFor translates the edited parts into a change to the graph's node. It returns the properties to set,
// the names to unset, and the node's properties after that change.
func (n *sketchNode) patchFor(
	entity *model.Entity, parts []string,
) (patch *jsonx.Object, unset []string, result *jsonx.Object) {
	patch, result = jsonx.ParseObject(""), model.PropertiesOf(entity)
	if result.Get(flowsint.LabelKey) == "" && !slices.Contains(parts, flowsint.LabelKey) {
		// Flowsint keeps a node's label when the fields that it was derived from change, so the graph may
		// have to start storing the label.
		parts = append(slices.Clone(parts), flowsint.LabelKey)
	}
	if key := flowsint.KeyField(n.content.Type); key != "" {
		patch.Set(key, n.asGraphNode.Properties.Get(key))
	}
	for _, part := range parts {
		value := n.asGraphNode.Properties.Get(part)
		if value == "" && result.Get(part) != "" && part != flowsint.TypePart {
			unset = append(unset, part)
		}
		patch.Set(part, value)
		result.Set(part, value)
	}
	return patch, unset, result
}

// assignID links a sketch node to a graph id, and unlinks any other node that had this id.
func (s *syncTx) assignID(n *sketchNode, id string) {
	if holder := s.byID[id]; holder != nil && holder != n {
		holder.id = ""
	}
	if n.id != "" && n.id != id {
		delete(s.byID, n.id)
		n.FormerIDs = append(slices.DeleteFunc(n.FormerIDs, func(former string) bool { return former == id }), n.id)
		n.FormerIDs = n.FormerIDs[max(len(n.FormerIDs)-maxFormerIDs, 0):]
	}
	n.id, n.handle = id, cmp.Or(n.handle, model.NewNonce())
	s.byID[id] = n
}
