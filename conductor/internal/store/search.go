package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/terms"
	"graphconductor/internal/base/jsonx"
)

// The text index knows each node by a document id, called a doc. Its low numberBits bits hold the node's number in its
// workspace, and the high bits hold the workspace's slot, so that each workspace has one range of docs.
const numberBits = 32

// searchCursor records how far a workspace's index has got. Nodes are numbered in the order of their first history
// record, so the numbers are the same on every backend and do not depend on when the index was updated.
type searchCursor struct {
	slot int64
	// next is the first history record that has not been indexed.
	next historyPosition
	// nodes is how many numbers have been given out.
	nodes int64
}

func (c searchCursor) doc(number int64) int64 { return c.slot<<numberBits + number }

// searchCursor returns the workspace's cursor, which is zero if nothing has been indexed.
func (v *View) searchCursor(ctx context.Context) (searchCursor, error) {
	return first(ctx, v, func(row backend.Row) (c searchCursor, err error) {
		err = row.Scan(&c.slot, &c.next.seq, &c.next.ordinal, &c.nodes)
		return c, err
	}, "SELECT slot, seq, ordinal, nodes FROM search_cursors WHERE workspace = $1")
}

// SearchIndex reads a workspace's search index in the snapshot of a View.
type SearchIndex struct {
	view   *View
	sql    backend.TextSearch
	cursor searchCursor
}

// SearchIndex opens the index, which may be behind the graph.
func (s *Store) SearchIndex(ctx context.Context, view *View) (*SearchIndex, error) {
	cursor, err := view.searchCursor(ctx)
	return &SearchIndex{view, s.TextSearch(), cursor}, err
}

// Seq returns the last event that has been indexed completely.
func (x *SearchIndex) Seq() int64 { return max(x.cursor.next.seq-1, 0) }

// Size returns the number of nodes in the index, including deleted ones.
func (x *SearchIndex) Size() int64 { return x.cursor.nodes }

// First returns, for each condition, the lowest node numbers that match it: up to limit of them, starting at from.
func (x *SearchIndex) First(ctx context.Context, conditions []terms.Match, from int64, limit int) ([][]int64, error) {
	found := make([][]int64, len(conditions))
	if len(conditions) == 0 || from >= x.Size() {
		return found, nil
	}
	number := func(row backend.Row) (int64, error) {
		doc, err := scanOne[int64](row)
		return doc - x.cursor.doc(0), err
	}
	statements := make([]backend.Statement, len(conditions))
	for i, condition := range conditions {
		statements[i] = collect(&found[i], number, x.sql.Match,
			condition.Expression(x.sql.And, x.sql.Or), x.cursor.doc(from), x.cursor.doc(x.Size()-1), int64(limit))
	}
	err := x.view.tx.Run(ctx, statements...)
	return found, err
}

// IDs returns the ids of the nodes with the given numbers, in the same order.
func (x *SearchIndex) IDs(ctx context.Context, numbers []int64) ([]string, error) {
	docs, positions := make([]int64, len(numbers)), make(map[int64]int, len(numbers))
	for i, number := range numbers {
		docs[i] = x.cursor.doc(number)
		positions[docs[i]] = i
	}
	ids := make([]string, len(numbers))
	err := x.view.tx.Run(ctx, backend.Statement{
		SQL:  "SELECT n.doc, n.id FROM NUMBERS($1) CROSS JOIN search_nodes n WHERE n.doc = l.value",
		Args: []any{jsonx.List(docs)},
		Each: func(row backend.Row) error {
			var doc int64
			var id string
			err := row.Scan(&doc, &id)
			ids[positions[doc]] = id
			return err
		},
	})
	return ids, err
}

// SearchLag describes a workspace whose index is behind. Two values for one workspace are equal only if nothing was
// written or indexed between them.
type SearchLag struct {
	Workspace string
	Seq       int64
	next      historyPosition
}

// SearchLags lists the workspaces whose index is behind.
func (s *Store) SearchLags(ctx context.Context) (found []SearchLag, err error) {
	err = s.Query(ctx, collect(&found, func(row backend.Row) (lag SearchLag, err error) {
		err = row.Scan(&lag.Workspace, &lag.Seq, &lag.next.seq, &lag.next.ordinal)
		return lag, err
	}, "SELECT w.name, w.seq, coalesce(c.seq, 0), coalesce(c.ordinal, 0) FROM workspaces w "+
		"LEFT JOIN search_cursors c ON c.workspace = w.name WHERE w.seq >= coalesce(c.seq, 1)"))
	return found, err
}

// purgeSearch returns the statements that delete a workspace's index. Its tables are not among ScopedTables, because a
// copy of the store leaves them out and the target rebuilds the index.
func (s *Store) purgeSearch(workspace string) []backend.Statement {
	args := []any{workspace}
	return []backend.Statement{
		{SQL: s.TextSearch().Purge, Args: args},
		{SQL: "DELETE FROM search_nodes WHERE workspace = $1", Args: args},
		{SQL: "DELETE FROM search_cursors WHERE workspace = $1", Args: args},
	}
}
