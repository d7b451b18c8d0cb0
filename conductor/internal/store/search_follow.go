package store

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/terms"
	"graphconductor/internal/base/jsonx"
)

// One step indexes at most this many history records and, give or take one node, this much text. That limits how long
// it holds the workspace's lock.
const (
	maxStepRecords = 1000
	maxStepBytes   = 256 << 10
)

var searchNodeTable = &backend.Table{
	Name: "search_nodes", Columns: split("doc, workspace, id, version"),
	OnConflict: "ON CONFLICT (doc) DO UPDATE SET version = excluded.version",
}

// staleNode is an id for which the index and the graph may disagree.
type staleNode struct {
	id string
	// number is -1 until the node has been given one.
	number int64
	// version is the node's in the graph, and indexedVersion is the one in the index. Each is 0 for no live node.
	version, indexedVersion int64
	// size is that of the properties, in bytes.
	size  int64
	terms []terms.Term
}

// indexStep is the work that moves the index from one cursor to the next. The history only says which nodes to look at,
// and they are indexed as they are now. So compaction and reverts need no special handling, and a node that was written
// many times is indexed once.
type indexStep struct {
	workspace model.Workspace
	from, to  searchCursor
	nodes     []*staleNode
}

// IndexProgress is the outcome of AdvanceIndex.
type IndexProgress struct {
	// Head is the workspace's latest seq, and Indexed is the last event known to be indexed completely.
	Head, Indexed int64
	// Overtaken is set if the step was dropped, because another process indexed or purged the workspace first.
	Overtaken bool
}

// AdvanceIndex moves a workspace's search index on by one step of limited size. It reads and tokenises the text before
// it takes the workspace's lock.
func (s *Store) AdvanceIndex(ctx context.Context, workspace string) (IndexProgress, error) {
	var step indexStep
	err := s.Read(ctx, workspace, func(view *View) error { return step.prepare(ctx, view) })
	progress := IndexProgress{Head: step.workspace.Seq, Indexed: max(step.from.next.seq-1, 0)}
	if err != nil || progress.Indexed >= progress.Head {
		return progress, err
	}
	tx, _, err := s.Begin(ctx, workspace, model.Need{})
	if err != nil {
		return progress, err
	}
	defer tx.End()
	cursor, err := tx.searchCursor(ctx)
	if err != nil {
		return progress, err
	}
	if cursor != step.from || tx.Workspace.CreatedAt != step.workspace.CreatedAt {
		progress.Overtaken = true
		return progress, nil
	}
	if cursor.slot == 0 {
		step.to.slot, err = first(ctx, tx.View, scanOne[int64],
			"INSERT INTO search_cursors (workspace, seq, ordinal, nodes) VALUES ($1, 0, 0, 0) RETURNING slot")
		if err != nil {
			return progress, err
		}
	}
	err = tx.tx.Commit(ctx, step.statements(s.TextSearch())...)
	return IndexProgress{Head: tx.Workspace.Seq, Indexed: step.to.next.seq - 1}, err
}

// indexChange is a history record as the indexer sees it. id is "" if the record cannot affect the index.
type indexChange struct {
	at       historyPosition
	id, kind string
}

func scanIndexChange(row backend.Row) (change indexChange, err error) {
	var op string
	err = row.Scan(&change.at.seq, &change.at.ordinal, &change.id, &change.kind, &op)
	// Only the creation of an edge can be ignored. Any other record of an edge may have replaced a node with that id.
	if change.kind == model.KindEdge && op == model.Created {
		change.id = ""
	}
	return change, err
}

// prepare works out the step from a snapshot, without writing anything.
func (step *indexStep) prepare(ctx context.Context, view *View) (err error) {
	step.workspace = view.Workspace
	if step.from, err = view.searchCursor(ctx); err != nil {
		return err
	}
	changes, err := list(ctx, view, scanIndexChange,
		"SELECT seq, ordinal, id, kind, op FROM graph_history "+
			"WHERE workspace = $1 AND (seq, ordinal) >= ($2, $3) ORDER BY seq, ordinal LIMIT $4",
		step.from.next.seq, step.from.next.ordinal, int64(maxStepRecords+1))
	if err != nil {
		return err
	}
	stale, err := view.staleNodes(ctx, changes)
	if err != nil {
		return err
	}
	step.selectNodes(changes, stale)
	return step.tokenise(ctx, view)
}

// staleNodes returns those of the changed ids that the index lacks, or has at another version than the graph.
func (v *View) staleNodes(ctx context.Context, changes []indexChange) (map[string]*staleNode, error) {
	var ids []string
	for _, change := range changes {
		if change.id != "" {
			ids = append(ids, change.id)
		}
	}
	slices.Sort(ids)
	stale := make(map[string]*staleNode, len(ids))
	const sql = "SELECT e.id, CASE WHEN e.kind = 'node' AND e.deleted = 0 THEN e.version ELSE 0 END, " +
		"octet_length(e.properties), " +
		// These subqueries are always index look-ups. A join could be planned as a scan, if the planner's statistics
		// date from when the table was nearly empty.
		"coalesce((SELECT doc FROM search_nodes WHERE workspace = $1 AND id = e.id), -1), " +
		"coalesce((SELECT version FROM search_nodes WHERE workspace = $1 AND id = e.id), 0) " +
		"FROM TEXTS($2) CROSS JOIN graph_entities e WHERE e.workspace = $1 AND e.id = l.value"
	_, err := list(ctx, v, func(row backend.Row) (*staleNode, error) {
		node := &staleNode{}
		err := row.Scan(&node.id, &node.version, &node.size, &node.number, &node.indexedVersion)
		if node.number >= 0 {
			node.number %= 1 << numberBits
		}
		if node.number < 0 || node.version != node.indexedVersion {
			stale[node.id] = node
		}
		return node, err
	}, sql, jsonx.List(slices.Compact(ids)))
	return stale, err
}

// selectNodes takes the stale nodes of as many changes as fit in one step, numbers the new ones, and sets step.to.
func (step *indexStep) selectNodes(changes []indexChange, stale map[string]*staleNode) {
	step.to = step.from
	step.to.next = historyPosition{seq: step.workspace.Seq + 1}
	var size int64
	for i, change := range changes {
		if i == maxStepRecords || size >= maxStepBytes {
			step.to.next = change.at
			break
		}
		node := stale[change.id]
		if node == nil || node.number < 0 && change.kind != model.KindNode {
			continue
		}
		delete(stale, change.id)
		if node.number < 0 {
			node.number = step.to.nodes
			step.to.nodes++
		}
		step.nodes = append(step.nodes, node)
		size += node.size
	}
	// FTS5 starts a new segment whenever a rowid is lower than the one before, so insert in ascending order.
	slices.SortFunc(step.nodes, func(a, b *staleNode) int { return cmp.Compare(a.number, b.number) })
}

// tokenise loads the step's nodes and computes the terms of the live ones.
func (step *indexStep) tokenise(ctx context.Context, view *View) error {
	ids := make([]string, len(step.nodes))
	for i, node := range step.nodes {
		ids[i] = node.id
	}
	entities, err := view.At(view.Workspace.Seq).Entities(ctx, ids)
	if err != nil {
		return err
	}
	for _, node := range step.nodes {
		if entity := entities[node.id]; entity.IsNode() {
			node.terms = terms.Space(view.Workspace.Name).Node(entity)
		}
	}
	return nil
}

// statements returns the writes that replace the nodes' terms and move the cursor.
func (step *indexStep) statements(sql backend.TextSearch) []backend.Statement {
	name, to := step.workspace.Name, step.to
	var outdated []int64
	rows, docs := backend.Statement{Table: searchNodeTable}, []byte{'{'}
	for _, node := range step.nodes {
		doc := to.doc(node.number)
		rows.Rows = append(rows.Rows, []any{doc, name, node.id, node.version})
		if node.indexedVersion != 0 {
			outdated = append(outdated, doc)
		}
		if node.terms != nil {
			docs = appendDoc(docs, doc, node.terms)
		}
	}
	return []backend.Statement{
		rows,
		{
			SQL:  "UPDATE search_cursors SET seq = $2, ordinal = $3, nodes = $4 WHERE workspace = $1",
			Args: []any{name, to.next.seq, to.next.ordinal, to.nodes},
		},
		{SQL: sql.Delete, Args: []any{jsonx.List(outdated)}},
		{SQL: sql.Insert, Args: []any{string(append(docs, '}'))}},
	}
}

// appendDoc appends the member "doc":"terms" to an unclosed JSON object, which becomes TextSearch.Insert's argument.
func appendDoc(object []byte, doc int64, docTerms []terms.Term) []byte {
	if len(object) > 1 {
		object = append(object, ',')
	}
	object = append(strconv.AppendInt(append(object, '"'), doc, 10), `":"`...)
	for _, term := range docTerms {
		object = append(term.Append(object), ' ')
	}
	return append(object, '"')
}
