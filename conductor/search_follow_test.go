package conductor_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/test/testservers"
)

func TestSearchSeesEveryEarlierWriteOfAnyProcess(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, reader := env.Agent("ann", "admin"), env.PassivePeer().Agent("bob", "readonly")
		assert.Empty(t, searchIDs(reader, "first"))
		createNotes(ann, "n", `{"text":"first"}`, "x", `{}`, "y", `{}`)
		assert.Equal(t, []string{"n"}, searchIDs(reader, "first"))
		ann.Do("update_node", `{"id":"n","properties":{"text":"second"}}`)
		assert.Empty(t, searchIDs(reader, "first"))
		ann.Do("delete_node", IDOnly("n"), `{"correlation_id":"drop"}`)
		assert.Empty(t, searchIDs(reader, "second"))
		require.NoError(t, ErrorOf(ann.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: "drop"})))
		assert.Equal(t, []string{"n"}, searchIDs(reader, "second"))

		ann.Do("update_node", `{"id":"x","properties":{"text":"third"}}`)
		last := ann.Do("update_node", `{"id":"x","properties":{"text":"fourth"}}`)
		require.NoError(t, ErrorOf(ann.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: last.Seq + 1})))
		assert.Equal(t, []string{"x"}, searchIDs(reader, "fourth"))

		ann.Do("batch_mutation", `{"operations":[{"command_type":"delete_node","payload":{"id":"n"}},
			{"command_type":"create_edge",
				"payload":{"id":"n","source_id":"x","target_id":"y","edge_type":"X","properties":{"text":"second"}}}]}`)
		assert.Empty(t, searchIDs(reader, "second"), "edges are not searched")
	})
}

func TestSearchesThatCatchUpAtOnceEachSeeTheirOwnWrite(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		var all sync.WaitGroup
		for i, process := range []*Env{env, env, env.Peer(), env.PassivePeer()} {
			ann := process.Agent("ann", "editor")
			all.Go(func() {
				for _, name := range Numbered(15, fmt.Sprint("p", i, "x%02d")) {
					id := ann.CreateDomain(name + ".test")
					assert.Equal(t, []string{id},
						EntityIDs(ann.MustSearch(`{"query":"%s.test","limit":1}`, name).Nodes))
				}
			})
		}
		all.Wait()
		assert.Len(t, env.Agent("ann", "editor").MustSearch(`{"limit":100}`).Nodes, 60)
	})
}

// TestLargeIndexIsSearchedToItsEnd spreads node numbers as a million nodes would, since PostgreSQL
// searches them in spans of several widths.
func TestLargeIndexIsSearchedToItsEnd(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, db := env.Agent("ann", "editor"), env.DB()
		createNotes(ann, "first", `{}`)
		var all []string
		for i, cluster := range []struct{ gap, size int }{{5000, 3}, {300_000, 2600}, {20_000, 2}, {700_000, 1}} {
			searchIDs(ann, "x")
			require.NoError(t, ErrorOf(db.ExecContext(t.Context(),
				fmt.Sprint("UPDATE search_cursors SET nodes = nodes + ", cluster.gap))))
			id := fmt.Sprint("c", i, "-%d")
			ann.Do("batch_mutation", BatchOf("create_node",
				Numbered(cluster.size, newNote(id, fmt.Sprintf(`{"k":"all","text":"only%d"}`, i)))...))
			all = append(all, Numbered(cluster.size, id)...)
		}
		assert.Equal(t, all, ReadAllPages(t, 651, searchPages(ann, `"where":{"k":"all"}`)))
		assert.Equal(t, all[:1001], ReadAllPages(t, 1000, searchPages(ann, `"query":"all"`)))
		assert.Equal(t, []string{"c3-0", "c2-0", "c2-1", "c0-0"}, searchIDs(ann, "all only2 only3")[:4])
	})
}

const countIndexed = "SELECT count(*) FROM search_terms"

func TestAQuietWorkspaceIsIndexedUnasked(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		env.PassivePeer().Agent("ann", "editor").Do("batch_mutation",
			BatchOf("create_node", Numbered(1500, NewDomain("d%d.com"))...))
		db := env.DB()
		require.Eventually(t, func() bool { return Column[int64](t, db, countIndexed)[0] == 1500 }, HangTimeout,
			50*time.Millisecond)
	})
}

func TestPurgeErasesTheIndexAndACopyRebuildsIt(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "admin"), env.AgentIn("kept", "bob", "admin")
		ann.CreateDomain("old.com", "older.com")
		bob.CreateDomain("old.org")
		assert.Len(t, append(searchIDs(ann, "old"), searchIDs(bob, "old")...), 3)
		require.NoError(t, ErrorOf(ann.Purge(t.Context())))
		assert.Equal(t, []int64{1}, Column[int64](t, env.DB(), countIndexed))
		assert.Empty(t, searchIDs(ann, "old"))
		ann.CreateDomain("new.com")
		assert.Equal(t, []string{"domain:new.com"}, searchIDs(ann, "com"))

		target := NewSQLiteEnv(t)
		require.NoError(t, ErrorOf(env.Engine.CopyTo(t.Context(), target.Engine)))
		assert.Equal(t, []string{"domain:old.org"}, searchIDs(target.AgentIn("kept", "bob", "readonly"), "old"))
	})
}
