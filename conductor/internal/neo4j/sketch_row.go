package neo4j

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/internal/base/jsonx"
)

// A sketch is a copy that Flowsint writes to as well. Each node that the journal knows carries a
// ledger of what the follower last saw and wrote there, and is changed only together with it. So a
// difference from the ledger is somebody else's edit, however far the follower is behind.
//
// Flowsint's reader ignores these labels and properties. Edges carry nothing, since Flowsint copies
// their properties and shows them in replies: an edge is in the ledger of its source.
const (
	sketchedLabel = "_Sketched"
	withheldLabel = "_Withheld"

	ledgerKey = "_ledger"
	// handleKey names a node in other nodes' ledgers. Its id may change, and so may its element id in a restore.
	handleKey = "_handle"
	// shownKey tells whether the follower left the node in Flowsint's sight.
	shownKey = "_shown"
	// identityKey is the natural key as Flowsint spells it, or else the label that the fields give.
	identityKey = "_key"
	// withheldKey says why a node of the graph is kept out of sight.
	withheldKey = "_withheld"
)

var ledgerKeys = []string{ledgerKey, handleKey, shownKey, identityKey, withheldKey}

type ledger struct {
	// Seen is the content that the journal accounts for, and Wrote what the graph's node looked like
	// then. They differ where the graph normalises a value, or the sketch cannot hold one.
	Seen  flowsint.Digests `json:"seen,omitempty"`
	Wrote flowsint.Digests `json:"wrote,omitempty"`
	// Links are the edges from the node that the journal accounts for, by linkKey.
	Links map[string]bool `json:"links,omitempty"`
	// Was lists the ids that the node had before its key was edited.
	Was []string `json:"was,omitempty"`
}

// end is what an edge needs to know of a node.
type end struct {
	at, id, handle string
	// live tells whether Flowsint sees the node now, and shown whether it did when the follower left it.
	live, shown bool
	withheld    string
}

// deletedOutside reports a deletion in Flowsint that the journal has not heard of.
func (e *end) deletedOutside() bool { return e.shown && !e.live }

// present reports whether an edge to the node can count.
func (e *end) present() bool { return e.live || e.withheld != "" }

// link is an edge in Neo4j, seen from its source.
type link struct {
	at, edgeType string
	live         bool
	target       *end
}

// linkKey identifies an edge as Flowsint does, so parallel edges of one type count as one.
func linkKey(edgeType string, target *end) string { return target.handle + " " + edgeType }

func (l link) key() string { return linkKey(l.edgeType, l.target) }

// row is a node in Neo4j that belongs to a sketch, or is to.
type row struct {
	end
	ledger
	// stored are its properties as they were read, and next as they are to be.
	stored, next params
	content      flowsint.Node
	links        []link
	// wants is the id that its content calls for, and problem why that content cannot be journalled.
	wants   string
	reading flowsint.Reading
	problem error
}

const (
	// inSketch leaves out the copies of other workspaces, whose agents may set any property.
	inSketch = `(n.sketch_id = $sketch OR n:_Sketched) AND NOT n:_Entity AND coalesce(n._workspace, $workspace) = $workspace`
	// describeEnd is about the variable m.
	describeEnd = `[elementId(m), m._id, m._handle, m.sketch_id = $sketch AND m.deleted_at IS NULL, m._shown, m._withheld]`
	describeRow = ` RETURN head([m IN [n] | ` + describeEnd + `]), properties(n), [(n)-[r]->(m)
		WHERE (m.sketch_id = $sketch OR m:_Sketched) AND NOT m:_Entity AND coalesce(m._workspace, $workspace) = $workspace
		| [elementId(r), type(r), r.deleted_at IS NULL, ` + describeEnd + `]]`
	sketchedByID = `UNWIND $rows AS id MATCH (m:_Sketched {_workspace: $workspace, _id: id}) USING INDEX SEEK m:_Sketched(_workspace, _id)`
	rowsAt       = `UNWIND $rows AS at MATCH (n) WHERE elementId(n) = at AND ` + inSketch
)

func parseEnd(value any) *end {
	v := as[[]any](value)
	return &end{as[string](v[0]), as[string](v[1]), as[string](v[2]), as[bool](v[3]), as[bool](v[4]), as[string](v[5])}
}

func newRow(stored params) *row {
	r := &row{stored: stored, next: maps.Clone(stored), content: contentOf(stored)}
	r.ledger = ledger{Seen: flowsint.Digests{}, Wrote: flowsint.Digests{}, Links: map[string]bool{}}
	// With a damaged ledger all that the node holds counts as an edit, which loses nothing.
	var kept ledger
	if json.Unmarshal([]byte(as[string](stored[ledgerKey])), &kept) == nil {
		if kept.Wrote == nil {
			kept.Wrote = kept.Seen
		}
		maps.Copy(r.Seen, kept.Seen)
		maps.Copy(r.Wrote, kept.Wrote)
		maps.Copy(r.Links, kept.Links)
		r.Was = kept.Was
	}
	return r
}

func contentOf(properties params) flowsint.Node {
	flat := map[string]string{}
	for key, value := range properties {
		if key != ledgerKey {
			flat[key], _ = jsonOf(value)
		}
	}
	return flowsint.Parse(flat)
}

// eachRow streams the nodes n that a statement matches.
func (t tx) eachRow(ctx context.Context, match string, given params, visit func(*row)) error {
	return t.each(ctx, match+describeRow, given, func(values []any) error {
		r := newRow(as[params](values[1]))
		r.end = *parseEnd(values[0])
		for _, value := range as[[]any](values[2]) {
			v := as[[]any](value)
			r.links = append(r.links, link{as[string](v[0]), as[string](v[1]), as[bool](v[2]), parseEnd(v[3])})
		}
		visit(r)
		return nil
	})
}

// editedParts names the parts of the content that the journal does not account for.
func (r *row) editedParts() []string { return r.Seen.Differences(r.content.Digests()) }

// edited reports whether someone added, revived or changed the node.
func (r *row) edited() bool { return r.live && (r.id == "" || !r.shown || len(r.editedParts()) > 0) }

// liveLinks returns the keys of the edges that Neo4j has from the node.
func (r *row) liveLinks() map[string]bool {
	keys := map[string]bool{}
	for _, l := range r.links {
		if l.live && l.target.handle != "" {
			keys[l.key()] = true
		}
	}
	return keys
}

// isNewLink reports an edge that someone added, and that the graph could hold.
func (r *row) isNewLink(l link) bool {
	return l.live && r.live && l.target.id != "" && l.target.at != r.at && l.target.present() && !r.Links[l.key()]
}

// relinked reports whether someone added or removed an edge from the node.
func (r *row) relinked() bool {
	live := r.liveLinks()
	for key := range r.Links {
		if !live[key] {
			return true
		}
	}
	return slices.ContainsFunc(r.links, r.isNewLink)
}

// name is for reports.
func (r *row) name() string {
	if r.id != "" {
		return r.id
	}
	return "elementId " + r.at
}

// seal puts the ledger among the properties to be written.
func (r *row) seal(workspace string) {
	kept := r.ledger
	if maps.Equal(kept.Seen, kept.Wrote) {
		kept.Wrote = nil
	}
	maps.Copy(r.next, params{workspaceKey: workspace, idKey: r.id, handleKey: r.handle, shownKey: r.shown, ledgerKey: jsonx.Encode(kept)})
	if r.next[withheldKey] = r.withheld; r.withheld == "" {
		delete(r.next, withheldKey)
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
