package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/terms"
	"graphconductor/internal/base/jsonx"
)

// numberBits of a doc hold the node's number, and the rest its workspace's slot.
const numberBits = 32

// searchCursor is how far a workspace's index has come. Nodes are numbered by their first history
// record, so the numbers do not depend on the store or on when the index caught up.
type searchCursor struct {
	slot int64
	// next is the first history record not yet read.
	next  place
	nodes int64
}

func (c searchCursor) doc(number int64) int64 { return c.slot<<numberBits + number }

// searchCursor gives the zero cursor if nothing is indexed.
func (v *View) searchCursor(ctx context.Context) (searchCursor, error) {
	return first(ctx, v, func(row backend.Row) (c searchCursor, err error) {
		err = row.Scan(&c.slot, &c.next.seq, &c.next.ordinal, &c.nodes)
		return c, err
	}, "SELECT slot, seq, ordinal, nodes FROM search_cursors WHERE workspace = $1")
}

// SearchIndex reads a workspace's index as a view finds it.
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

// Seq is the last event that the index has whole.
func (x *SearchIndex) Seq() int64 { return max(x.cursor.next.seq-1, 0) }

// Size is the number of nodes that there are or were.
func (x *SearchIndex) Size() int64 { return x.cursor.nodes }

// First returns, for each condition, the lowest numbers from one on that match it.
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

// IDs returns the ids of some numbers, in the same order.
func (x *SearchIndex) IDs(ctx context.Context, numbers []int64) ([]string, error) {
	docs, places := make([]int64, len(numbers)), make(map[int64]int, len(numbers))
	for i, number := range numbers {
		docs[i] = x.cursor.doc(number)
		places[docs[i]] = i
	}
	ids := make([]string, len(numbers))
	err := x.view.tx.Run(ctx, backend.Statement{
		SQL: "SELECT n.doc, n.id FROM NUMBERS($1) CROSS JOIN search_nodes n WHERE n.doc = l.value", Args: []any{jsonx.List(docs)},
		Each: func(row backend.Row) error {
			var doc int64
			var id string
			err := row.Scan(&doc, &id)
			ids[places[doc]] = id
			return err
		},
	})
	return ids, err
}

// SearchLag tells of a workspace whose index is behind. It changes with any write or catching up.
type SearchLag struct {
	Workspace string
	Seq       int64
	next      place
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

// purgeSearch erases a workspace's index. A copy leaves the index out, and the target rebuilds it.
func (s *Store) purgeSearch(workspace string) []backend.Statement {
	args := []any{workspace}
	return []backend.Statement{
		{SQL: s.TextSearch().Purge, Args: args},
		{SQL: "DELETE FROM search_nodes WHERE workspace = $1", Args: args},
		{SQL: "DELETE FROM search_cursors WHERE workspace = $1", Args: args},
	}
}
