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

// One step holds the workspace's lock for at most this much history and text, and one node more.
const (
	indexRecords = 1000
	indexBytes   = 256 << 10
)

var searchNodeTable = &backend.Table{
	Name: "search_nodes", Columns: split("doc, workspace, id, version"), OnConflict: "ON CONFLICT (doc) DO UPDATE SET version = excluded.version",
}

// staleNode is an id that the history names, with what the graph and the index have for it.
type staleNode struct {
	id string
	// number is -1 until it has one.
	number int64
	// The versions are 0 where there is no live node.
	version, indexed int64
	size             int64
	terms            []terms.Term
}

// indexStep is the work between two cursors. It copies nodes as they are now, so compaction and
// reverts need no care, and a node that was written often is indexed once.
type indexStep struct {
	workspace model.Workspace
	from, to  searchCursor
	nodes     []*staleNode
}

// IndexProgress is the outcome of one step.
type IndexProgress struct {
	// Head is the workspace's seq, and Indexed the last event that the index is known to have whole.
	Head, Indexed int64
	// Overtaken says that another process took the step first.
	Overtaken bool
}

// AdvanceIndex takes a workspace's search index one bounded step on. It reads and splits the text
// before it takes the lock.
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
	if progress.Overtaken = cursor != step.from || tx.Workspace.CreatedAt != step.workspace.CreatedAt; err != nil || progress.Overtaken {
		return progress, err
	}
	if cursor.slot == 0 {
		step.to.slot, err = first(ctx, tx.View, scanOne[int64], "INSERT INTO search_cursors (workspace, seq, ordinal, nodes) VALUES ($1, 0, 0, 0) RETURNING slot")
		if err != nil {
			return progress, err
		}
	}
	return IndexProgress{Head: tx.Workspace.Seq, Indexed: step.to.next.seq - 1}, tx.tx.Commit(ctx, step.statements(s.TextSearch())...)
}

// mention is a history record that may concern the index. id is "" if it does not.
type mention struct {
	at       place
	id, kind string
}

func scanMention(row backend.Row) (m mention, err error) {
	var op string
	// Any other record of an edge may have replaced a node.
	if err = row.Scan(&m.at.seq, &m.at.ordinal, &m.id, &m.kind, &op); m.kind == model.KindEdge && op == model.Created {
		m.id = ""
	}
	return m, err
}

func (step *indexStep) prepare(ctx context.Context, view *View) (err error) {
	step.workspace = view.Workspace
	if step.from, err = view.searchCursor(ctx); err != nil {
		return err
	}
	mentions, err := list(ctx, view, scanMention,
		"SELECT seq, ordinal, id, kind, op FROM graph_history WHERE workspace = $1 AND (seq, ordinal) >= ($2, $3) ORDER BY seq, ordinal LIMIT $4",
		step.from.next.seq, step.from.next.ordinal, int64(indexRecords+1))
	if err != nil {
		return err
	}
	stale, err := view.staleNodes(ctx, mentions)
	if err != nil {
		return err
	}
	step.choose(mentions, stale)
	return step.split(ctx, view)
}

func (v *View) staleNodes(ctx context.Context, mentions []mention) (map[string]*staleNode, error) {
	var ids []string
	for _, m := range mentions {
		if m.id != "" {
			ids = append(ids, m.id)
		}
	}
	slices.Sort(ids)
	stale := make(map[string]*staleNode, len(ids))
	_, err := list(ctx, v, func(row backend.Row) (*staleNode, error) {
		node := &staleNode{}
		err := row.Scan(&node.id, &node.version, &node.size, &node.number, &node.indexed)
		if node.number >= 0 {
			node.number %= 1 << numberBits
		}
		if node.number < 0 || node.version != node.indexed {
			stale[node.id] = node
		}
		return node, err
	}, "SELECT e.id, CASE WHEN e.kind = 'node' AND e.deleted = 0 THEN e.version ELSE 0 END, octet_length(e.properties), "+
		// Unlike a join, these are probes whatever the planner believes about a table that is filling up.
		"coalesce((SELECT doc FROM search_nodes WHERE workspace = $1 AND id = e.id), -1), "+
		"coalesce((SELECT version FROM search_nodes WHERE workspace = $1 AND id = e.id), 0) "+
		"FROM TEXTS($2) CROSS JOIN graph_entities e WHERE e.workspace = $1 AND e.id = l.value", jsonx.List(slices.Compact(ids)))
	return stale, err
}

// choose takes as many of the records as fit one step, and numbers the new nodes.
func (step *indexStep) choose(mentions []mention, stale map[string]*staleNode) {
	step.to = step.from
	step.to.next = place{seq: step.workspace.Seq + 1}
	var size int64
	for i, m := range mentions {
		if i == indexRecords || size >= indexBytes {
			step.to.next = m.at
			break
		}
		node := stale[m.id]
		if node == nil || node.number < 0 && m.kind != model.KindNode {
			continue
		}
		if delete(stale, m.id); node.number < 0 {
			node.number = step.to.nodes
			step.to.nodes++
		}
		step.nodes, size = append(step.nodes, node), size+node.size
	}
	// FTS5 starts a new segment whenever a rowid falls.
	slices.SortFunc(step.nodes, func(a, b *staleNode) int { return cmp.Compare(a.number, b.number) })
}

func (step *indexStep) split(ctx context.Context, view *View) error {
	ids := make([]string, len(step.nodes))
	for i, node := range step.nodes {
		ids[i] = node.id
	}
	entities, err := view.At(view.Workspace.Seq).Entities(ctx, ids)
	for _, node := range step.nodes {
		if entity := entities[node.id]; entity.IsNode() {
			node.terms = terms.Space(view.Workspace.Name).Node(entity)
		}
	}
	return err
}

func (step *indexStep) statements(sql backend.TextSearch) []backend.Statement {
	name, to := step.workspace.Name, step.to
	var outdated []int64
	rows, docs := backend.Statement{Table: searchNodeTable}, []byte{'{'}
	for _, node := range step.nodes {
		doc := to.doc(node.number)
		if rows.Rows = append(rows.Rows, []any{doc, name, node.id, node.version}); node.indexed != 0 {
			outdated = append(outdated, doc)
		}
		if node.terms != nil {
			docs = appendDoc(docs, doc, node.terms)
		}
	}
	return []backend.Statement{
		rows,
		{SQL: "UPDATE search_cursors SET seq = $2, ordinal = $3, nodes = $4 WHERE workspace = $1", Args: []any{name, to.next.seq, to.next.ordinal, to.nodes}},
		{SQL: sql.Delete, Args: []any{jsonx.List(outdated)}},
		{SQL: sql.Insert, Args: []any{string(append(docs, '}'))}},
	}
}

// appendDoc adds a member to the unfinished JSON object of TextSearch.Insert.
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
