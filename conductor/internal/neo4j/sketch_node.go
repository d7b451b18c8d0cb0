package neo4j

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/internal/base/jsonx"
)

// These are the labels and properties that the conductor adds to the nodes of a sketch. Flowsint's reader
// ignores them. Edges get none, because Flowsint copies an edge's properties and shows them in its replies.
// Instead, an edge is listed in the ledger of its source.
const (
	sketchedLabel = "_Sketched"
	withheldLabel = "_Withheld"

	// ledgerKey holds the node's ledger as JSON.
	ledgerKey = "_ledger"
	// handleKey holds a random, permanent name by which other nodes' ledgers refer to the node. Its id would
	// not do, because it changes with its key, and a restore may change its element id.
	handleKey = "_handle"
	// shownKey records whether the node was visible in Flowsint after the last sync.
	shownKey = "_shown"
	// identityKey holds the natural key as Flowsint spelled it at the last sync, so that Cypher can find
	// renamed nodes. For a type without a key, it holds the label derived from the fields.
	identityKey = "_key"
	// withheldKey holds the reason why a node that the graph has is hidden from Flowsint.
	withheldKey = "_withheld"
)

var ledgerKeys = []string{ledgerKey, handleKey, shownKey, identityKey, withheldKey}

// ledger records the state of a node, on both sides, at its last sync.
type ledger struct {
	// SketchDigests describes the node in the sketch, and GraphDigests the node in the graph. They differ
	// where the graph normalises a value or the sketch cannot hold one. GraphDigests is stored only then.
	SketchDigests flowsint.Digests `json:"seen,omitempty"`
	GraphDigests  flowsint.Digests `json:"wrote,omitempty"`
	// SyncedEdges holds the outgoing edges that were on both sides, by edgeKey.
	SyncedEdges map[string]bool `json:"links,omitempty"`
	// FormerIDs lists the ids that the node had before its key was edited.
	FormerIDs []string `json:"was,omitempty"`
}

// nodeState is a sketch node's identity and visibility. It is also read for the targets of edges, which need
// not be locked.
type nodeState struct {
	// id is the node's id in the graph, or "" if it has not been imported.
	elementID, id, handle string
	// live is true if Flowsint showed the node when it was read. shown is the value of shownKey.
	live, shown    bool
	withheldReason string
}

// deletedInFlowsint reports whether someone has deleted the node since its last sync.
func (n *nodeState) deletedInFlowsint() bool { return n.shown && !n.live }

// canHaveEdges reports whether an edge to the node can be imported. A withheld node is hidden, but not deleted.
func (n *nodeState) canHaveEdges() bool { return n.live || n.withheldReason != "" }

// sketchEdge is an outgoing edge of a sketch node. It is live unless it has been soft-deleted.
type sketchEdge struct {
	elementID, edgeType string
	live                bool
	target              *nodeState
}

// edgeKey identifies an outgoing edge by its type and target, as Flowsint does. Parallel edges of one type
// therefore count as one.
func edgeKey(edgeType string, target *nodeState) string { return target.handle + " " + edgeType }

func (edge sketchEdge) key() string { return edgeKey(edge.edgeType, edge.target) }

// sketchNode is a node of a sketch in Neo4j, or one that an export is about to create.
type sketchNode struct {
	nodeState
	ledger
	// stored holds the Neo4j properties as they were read, and planned holds them as they are to be written.
	stored, planned params
	// content is the node's type, label and fields, parsed from stored.
	content flowsint.Node
	edges   []sketchEdge

	// wantedID is set if the node has content to import. It is the id that the node should have in the graph.
	wantedID string
	// asGraphNode is that content, converted for the graph.
	asGraphNode flowsint.GraphNode
	// importErr says why the content cannot be imported.
	importErr error
}

const (
	// inSketch matches a node n of the sketch. It excludes the copies of other workspaces, whose agents can
	// set any property.
	inSketch = `(n.sketch_id = $sketch OR n:_Sketched) AND NOT n:_Entity
		AND coalesce(n._workspace, $workspace) = $workspace`
	// selectNodeState is the list that parseNodeState reads, for a node m.
	selectNodeState = `[elementId(m), m._id, m._handle, m.sketch_id = $sketch AND m.deleted_at IS NULL,
		m._shown, m._withheld]`
	// returnSketchNode returns the state, properties and outgoing edges of a node n.
	returnSketchNode = ` RETURN head([m IN [n] | ` + selectNodeState + `]), properties(n), [(n)-[r]->(m)
		WHERE (m.sketch_id = $sketch OR m:_Sketched) AND NOT m:_Entity
		AND coalesce(m._workspace, $workspace) = $workspace
		| [elementId(r), type(r), r.deleted_at IS NULL, ` + selectNodeState + `]]`
	sketchedByID = `UNWIND $rows AS id
		MATCH (m:_Sketched {_workspace: $workspace, _id: id}) USING INDEX SEEK m:_Sketched(_workspace, _id)`
	sketchNodesByElementID = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at AND ` + inSketch
)

func parseNodeState(value any) *nodeState {
	v := as[[]any](value)
	return &nodeState{
		elementID:      as[string](v[0]),
		id:             as[string](v[1]),
		handle:         as[string](v[2]),
		live:           as[bool](v[3]),
		shown:          as[bool](v[4]),
		withheldReason: as[string](v[5]),
	}
}

func newSketchNode(stored params) *sketchNode {
	n := &sketchNode{stored: stored, planned: maps.Clone(stored), content: contentOf(stored)}
	n.ledger = ledger{
		SketchDigests: flowsint.Digests{}, GraphDigests: flowsint.Digests{}, SyncedEdges: map[string]bool{},
	}
	// A damaged ledger is treated as empty. All of the node's content then counts as edited, so nothing is lost.
	var saved ledger
	if json.Unmarshal([]byte(as[string](stored[ledgerKey])), &saved) == nil {
		if saved.GraphDigests == nil {
			saved.GraphDigests = saved.SketchDigests
		}
		maps.Copy(n.SketchDigests, saved.SketchDigests)
		maps.Copy(n.GraphDigests, saved.GraphDigests)
		maps.Copy(n.SyncedEdges, saved.SyncedEdges)
		n.FormerIDs = saved.FormerIDs
	}
	return n
}

// contentOf parses a node's type, label and fields from its Neo4j properties.
func contentOf(properties params) flowsint.Node {
	flat := map[string]string{}
	for key, value := range properties {
		if key != ledgerKey {
			flat[key], _ = toJSON(value)
		}
	}
	return flowsint.Parse(flat)
}

// eachSketchNode calls visit for each node that match binds to the variable n.
func (t tx) eachSketchNode(ctx context.Context, match string, args params, visit func(*sketchNode)) error {
	return t.eachRow(ctx, match+returnSketchNode, args, func(values []any) error {
		n := newSketchNode(as[params](values[1]))
		n.nodeState = *parseNodeState(values[0])
		for _, value := range as[[]any](values[2]) {
			v := as[[]any](value)
			n.edges = append(n.edges, sketchEdge{
				elementID: as[string](v[0]),
				edgeType:  as[string](v[1]),
				live:      as[bool](v[2]),
				target:    parseNodeState(v[3]),
			})
		}
		visit(n)
		return nil
	})
}

// editedParts returns the parts of the content (fields, label or type) that have changed since the last sync.
func (n *sketchNode) editedParts() []string { return n.SketchDigests.Differences(n.content.Digests()) }

// edited reports whether someone has added, revived or changed the node since the last sync.
func (n *sketchNode) edited() bool {
	return n.live && (n.id == "" || !n.shown || len(n.editedParts()) > 0)
}

// liveEdgeKeys returns the keys of the node's live edges to nodes that have been synced.
func (n *sketchNode) liveEdgeKeys() map[string]bool {
	keys := map[string]bool{}
	for _, edge := range n.edges {
		if edge.live && edge.target.handle != "" {
			keys[edge.key()] = true
		}
	}
	return keys
}

// isNewEdge reports whether someone has added the edge since the last sync, and the graph could hold it.
func (n *sketchNode) isNewEdge(edge sketchEdge) bool {
	validTarget := edge.target.id != "" && edge.target.elementID != n.elementID && edge.target.canHaveEdges()
	return edge.live && n.live && validTarget && !n.SyncedEdges[edge.key()]
}

// edgesEdited reports whether someone has added or removed an outgoing edge since the last sync.
func (n *sketchNode) edgesEdited() bool {
	live := n.liveEdgeKeys()
	for key := range n.SyncedEdges {
		if !live[key] {
			return true
		}
	}
	return slices.ContainsFunc(n.edges, n.isNewEdge)
}

// name identifies the node in a report.
func (n *sketchNode) name() string {
	if n.id != "" {
		return n.id
	}
	return "elementId " + n.elementID
}

// planLedger adds the ledger and the conductor's other properties to n.planned.
func (n *sketchNode) planLedger(workspace string) {
	saved := n.ledger
	if maps.Equal(saved.SketchDigests, saved.GraphDigests) {
		saved.GraphDigests = nil
	}
	maps.Copy(n.planned, params{
		workspaceKey: workspace, idKey: n.id, handleKey: n.handle, shownKey: n.shown, ledgerKey: jsonx.Encode(saved),
	})
	if n.withheldReason == "" {
		delete(n.planned, withheldKey)
	} else {
		n.planned[withheldKey] = n.withheldReason
	}
}

// identityOf returns the value of identityKey for a node's properties.
func identityOf(properties params, content flowsint.Node) any {
	if field := flowsint.KeyField(content.Type); field != "" {
		return properties[flowsint.FieldPrefix+field]
	}
	label, _ := content.Check()
	return label
}
