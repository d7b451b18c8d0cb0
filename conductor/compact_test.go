package conductor_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func (a agent) compactBefore(seq int64) *conductor.Compaction {
	a.t.Helper()
	done, err := a.Compact(a.t.Context(), conductor.CompactRequest{BeforeSeq: seq})
	require.NoError(a.t, err)
	return done
}

func TestCompactedEventsAreListedButNotRevertedOrReadAt(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, ctx := w.agent("ann", "admin"), t.Context()
		ann.domain("a.com")
		old := ann.do("update_node", trace(aCom, "old"), `{"correlation_id":"both"}`)
		ann.do("update_node", bump(aCom), keyedBump)
		ann.do("update_node", trace(aCom, "new"), `{"correlation_id":"both"}`)
		recent := ann.do("update_node", bump(aCom), `{"correlation_id":"recent"}`)
		requireStatus(t, conductor.PermissionDenied, errorOf(w.agent("bob", "editor").Compact(ctx, conductor.CompactRequest{BeforeSeq: 4})))
		for _, bad := range []conductor.CompactRequest{{}, {BeforeSeq: -1}, {BeforeSeq: 2026}, {BeforeSeq: 2, BeforeTime: time.Now()}} {
			requireStatus(t, conductor.ValidationError, errorOf(ann.Compact(ctx, bad)))
		}
		preview, err := ann.Compact(ctx, conductor.CompactRequest{BeforeSeq: 4, DryRun: true})
		require.NoError(t, err)
		assert.Equal(t, []int64{3, 0}, []int64{preview.Events, ann.overview().CompactedSeq})

		assert.Equal(t, &conductor.Compaction{Workspace: "default", CompactedSeq: 3, Events: 3, Images: 2}, ann.compactBefore(4))
		assert.Equal(t, &conductor.Compaction{Workspace: "default", CompactedSeq: 3}, ann.compactBefore(2), "a checkpoint never goes back")
		want := []bool{false, false, true, true, true}
		assert.Equal(t, want, each(ann.timelinePage(`{"node_id":%q}`, aCom).Events, func(e conductor.Event) bool { return e.IsCompacted }))
		history := ann.nodeReply(`{"node_id":%q,"include":["history","blame"]}`, aCom).History
		assert.Equal(t, want, each(history, func(r conductor.Revision) bool { return r.IsCompacted && r.Delta == nil }))
		assert.Len(t, ann.eventOf(old).Changes, 1)
		assert.Empty(t, ann.eventOf(old).AfterState)
		assert.Equal(t, "1", string(ann.eventOf(recent).Delta[aCom]["n"].Before))

		requireStatus(t, conductor.Compacted, errorOf(ann.RevertEvent(ctx, conductor.RevertEventRequest{EventID: old.EventID})))
		requireStatus(t, conductor.Compacted, errorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "both"})))
		for _, moment := range []conductor.Moment{{AtSeq: new(int64(2))}, {AtTime: time.Unix(1, 0)}} {
			requireStatus(t, conductor.Compacted, errorOf(ann.ReadNode(ctx, conductor.NodeRequest{NodeID: aCom, Moment: moment})))
		}
		assert.JSONEq(t, `{"domain":"a.com","order":["old"],"n":1}`, string(ann.nodeReply(`{"node_id":%q,"at_seq":3}`, aCom).Node.Properties))
		assert.Equal(t, conductor.Duplicate, ann.do("update_node", bump(aCom), keyedBump).Status)
		ann.undo("recent")
		assert.Equal(t, "1", ann.property(aCom, "n"))
	})
}

func TestRetainCompactsByAgeAndOnlyWhereItIsSet(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "admin"), w.agentIn("kept", "bob", "admin")
		ann.domain("a.com", "b.com")
		bob.domain("a.com")
		require.NoError(t, errorOf(ann.Configure(t.Context(), func(s *conductor.Settings) { s.Retain = time.Hour })))
		for _, want := range []int64{0, 2, 3} {
			w.pass(40 * time.Minute)
			ann.do("update_node", bump(aCom))
			require.NoError(t, w.engine.Prune(t.Context()))
			assert.Equal(t, want, ann.overview().CompactedSeq)
		}
		assert.Zero(t, bob.overview().CompactedSeq)
	})
}

// churn gives each of some nodes one more version of about a kilobyte, for each round.
func (a agent) churn(nodes, rounds int) {
	for round := range rounds {
		a.do("batch_mutation", batchOf("create_node", numbered(nodes, fmt.Sprintf(
			`{"entity_type":"Domain","if_exists":"merge","properties":{"domain":"d%%d.com","text":"%d%s"}}`, round, strings.Repeat("x", 600)))...))
	}
}

func TestAnInterruptedCompactionResumesWhileAgentsWrite(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const nodes, rounds = 70, 32 // more than one transaction empties, which ends in the middle of a node
		ann := w.agent("ann", "admin")
		ann.churn(nodes, rounds)
		interrupted, deletes := w.passivePeer(), 0
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		interrupted.engine.RecordQueries(func(query string, _ []any) {
			if strings.HasPrefix(query, "DELETE") {
				if deletes++; deletes == 2 {
					cancel()
				}
			}
		})
		requireStatus(t, conductor.Unavailable, errorOf(interrupted.agent("ann", "admin").Compact(ctx, conductor.CompactRequest{BeforeSeq: rounds + 1})))
		w.verify()
		emptied := func() int {
			return column[int](t, w.bare(), "SELECT count(*) FROM graph_history WHERE verb = 'compacted'")[0]
		}
		assert.Equal(t, 2000, emptied())

		var all sync.WaitGroup
		for _, peer := range []*world{w, w.peer()} {
			all.Go(func() { peer.agent("ann", "admin").compactBefore(1) })
		}
		ann.undo(ann.do("update_node", bump("domain:d9.com")).CorrelationID)
		all.Wait()
		assert.Equal(t, nodes*(rounds-1), emptied())
		assert.Equal(t, []int{1}, column[int](t, w.bare(), "SELECT finished FROM graph_checkpoints"))
	})
}

func TestCompactionFreesSpaceForLaterWrites(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, db := w.agent("ann", "admin"), w.bare()
		size := func() int {
			if w.config.PostgresURL == "" {
				return column[int](t, db, "PRAGMA page_count")[0]
			}
			return column[int](t, db, "SELECT pg_table_size('graph_history')")[0]
		}
		empty := size()
		ann.churn(50, 20)
		full := size()
		ann.compactBefore(21)
		if w.config.PostgresURL != "" {
			// Autovacuum does this in time. A snapshot in another database would hold it back at first.
			until(t, "a vacuum", func() bool {
				require.NoError(t, errorOf(db.ExecContext(t.Context(), "VACUUM graph_history")))
				return column[int](t, db, "SELECT reltuples::int FROM pg_class WHERE relname = 'graph_history'")[0] == 1000
			})
		}
		ann.churn(50, 10)
		assert.Less(t, size()-full, (full-empty)/4, "half as much again fits in what was freed")
	})
}

// until polls for what no event announces.
func until(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(hangAfter); !done(); time.Sleep(5 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting for %s", what)
	}
}

func TestVerifyFindsADamagedCheckpoint(t *testing.T) {
	t.Parallel()
	eachRevertScene(t, func(t *testing.T, s revertScene) {
		c := newVerifyCopy(s)
		require.NoError(t, errorOf(c.session.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 13})))
		c.exec("DELETE FROM saved_graph_history; INSERT INTO saved_graph_history SELECT * FROM graph_history; UPDATE saved_workspaces SET compacted_seq = 12")
		require.Empty(t, c.after("UPDATE workspaces SET seq = seq"))
		for _, statement := range []string{
			`UPDATE graph_history SET properties = '{"p":9}' WHERE seq = 7`,
			`UPDATE graph_history SET properties = '[' WHERE seq = 7`,
			`UPDATE graph_history SET verb = 'compacted' WHERE seq = 7`,
			`UPDATE graph_entities SET properties = '{"p":9}' WHERE id = 'it'`,
		} {
			require.Contains(t, c.after(statement), "it", statement)
		}
	})
}
