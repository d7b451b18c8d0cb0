package conductor_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestSearchSeesEveryEarlierWriteOfAnyProcess(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, reader := w.agent("ann", "admin"), w.passivePeer().agent("bob", "readonly")
		assert.Empty(t, reader.finds("first"))
		ann.notes("n", `{"text":"first"}`, "x", `{}`, "y", `{}`)
		assert.Equal(t, []string{"n"}, reader.finds("first"))
		ann.do("update_node", `{"id":"n","properties":{"text":"second"}}`)
		assert.Empty(t, reader.finds("first"))
		ann.do("delete_node", idOnly("n"), `{"correlation_id":"drop"}`)
		assert.Empty(t, reader.finds("second"))
		require.NoError(t, errorOf(ann.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: "drop"})))
		assert.Equal(t, []string{"n"}, reader.finds("second"))

		ann.do("update_node", `{"id":"x","properties":{"text":"third"}}`)
		last := ann.do("update_node", `{"id":"x","properties":{"text":"fourth"}}`)
		require.NoError(t, errorOf(ann.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: last.Seq + 1})))
		assert.Equal(t, []string{"x"}, reader.finds("fourth"))

		ann.do("batch_mutation", `{"operations":[{"command_type":"delete_node","payload":{"id":"n"}},
			{"command_type":"create_edge","payload":{"id":"n","source_id":"x","target_id":"y","edge_type":"X","properties":{"text":"second"}}}]}`)
		assert.Empty(t, reader.finds("second"), "edges are not searched")
	})
}

func TestSearchesThatCatchUpAtOnceEachSeeTheirOwnWrite(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		var all sync.WaitGroup
		for i, process := range []*world{w, w, w.peer(), w.passivePeer()} {
			ann := process.agent("ann", "editor")
			all.Go(func() {
				for _, name := range numbered(15, fmt.Sprint("p", i, "x%02d")) {
					id := ann.domain(name + ".test")
					assert.Equal(t, []string{id}, entityIDs(ann.searchPage(`{"query":"%s.test","limit":1}`, name).Nodes))
				}
			})
		}
		all.Wait()
		assert.Len(t, w.agent("ann", "editor").searchPage(`{"limit":100}`).Nodes, 60)
	})
}

// TestSearchReadsOnAcrossALargeIndex spreads node numbers as a million nodes would, since PostgreSQL
// searches them in spans of several widths.
func TestSearchReadsOnAcrossALargeIndex(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, db := w.agent("ann", "editor"), w.bare()
		ann.notes("first", `{}`)
		var all []string
		for i, cluster := range []struct{ gap, size int }{{5000, 3}, {300_000, 2600}, {20_000, 2}, {700_000, 1}} {
			ann.finds("x")
			require.NoError(t, errorOf(db.ExecContext(t.Context(), fmt.Sprint("UPDATE search_cursors SET nodes = nodes + ", cluster.gap))))
			id := fmt.Sprint("c", i, "-%d")
			ann.do("batch_mutation", batchOf("create_node", numbered(cluster.size, newNote(id, fmt.Sprintf(`{"k":"all","text":"only%d"}`, i)))...))
			all = append(all, numbered(cluster.size, id)...)
		}
		assert.Equal(t, all, pageThrough(t, 651, ann.searchPages(`"where":{"k":"all"}`)))
		assert.Equal(t, all[:1001], pageThrough(t, 1000, ann.searchPages(`"query":"all"`)))
		assert.Equal(t, []string{"c3-0", "c2-0", "c2-1", "c0-0"}, ann.finds("all only2 only3")[:4])
	})
}

const countIndexed = "SELECT count(*) FROM search_terms"

func TestAQuietWorkspaceIsIndexedUnasked(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		w.passivePeer().agent("ann", "editor").do("batch_mutation", batchOf("create_node", numbered(1500, newDomain("d%d.com"))...))
		db := w.bare()
		require.Eventually(t, func() bool { return column[int64](t, db, countIndexed)[0] == 1500 }, hangAfter, 50*time.Millisecond)
	})
}

func TestPurgeErasesTheIndexAndACopyRebuildsIt(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "admin"), w.agentIn("kept", "bob", "admin")
		ann.domain("old.com", "older.com")
		bob.domain("old.org")
		assert.Len(t, append(ann.finds("old"), bob.finds("old")...), 3)
		require.NoError(t, errorOf(ann.Purge(t.Context())))
		assert.Equal(t, []int64{1}, column[int64](t, w.bare(), countIndexed))
		assert.Empty(t, ann.finds("old"))
		ann.domain("new.com")
		assert.Equal(t, []string{"domain:new.com"}, ann.finds("com"))

		target := newSQLiteWorld(t)
		require.NoError(t, errorOf(w.engine.CopyTo(t.Context(), target.engine)))
		assert.Equal(t, []string{"domain:old.org"}, target.agentIn("kept", "bob", "readonly").finds("old"))
	})
}
