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
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

func compactBefore(a Agent, seq int64) *conductor.Compaction {
	a.T.Helper()
	done, err := a.Compact(a.T.Context(), conductor.CompactRequest{BeforeSeq: seq})
	require.NoError(a.T, err)
	return done
}

func TestCompactedEventsAreListedButNotRevertedOrReadAt(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, ctx := env.Agent("ann", "admin"), t.Context()
		ann.CreateDomain("a.com")
		old := ann.Do("update_node", RecordOrder(DomainA, "old"), `{"correlation_id":"both"}`)
		ann.Do("update_node", Increment(DomainA), withKey)
		ann.Do("update_node", RecordOrder(DomainA, "new"), `{"correlation_id":"both"}`)
		recent := ann.Do("update_node", Increment(DomainA), `{"correlation_id":"recent"}`)
		RequireStatus(t, conductor.PermissionDenied,
			ErrorOf(env.Agent("bob", "editor").Compact(ctx, conductor.CompactRequest{BeforeSeq: 4})))
		for _, bad := range []conductor.CompactRequest{
			{}, {BeforeSeq: -1}, {BeforeSeq: 2026}, {BeforeSeq: 2, BeforeTime: time.Now()},
		} {
			RequireStatus(t, conductor.ValidationError, ErrorOf(ann.Compact(ctx, bad)))
		}
		preview, err := ann.Compact(ctx, conductor.CompactRequest{BeforeSeq: 4, DryRun: true})
		require.NoError(t, err)
		assert.Equal(t, []int64{3, 0}, []int64{preview.Events, ann.Overview().CompactedSeq})

		assert.Equal(t, &conductor.Compaction{Workspace: "default", CompactedSeq: 3, Events: 3, Images: 2},
			compactBefore(ann, 4))
		assert.Equal(t, &conductor.Compaction{Workspace: "default", CompactedSeq: 3}, compactBefore(ann, 2),
			"a checkpoint never goes back")
		want := []bool{false, false, true, true, true}
		assert.Equal(t, want, slicesx.Map(ann.MustTimeline(`{"node_id":%q}`, DomainA).Events,
			func(e conductor.Event) bool { return e.IsCompacted }))
		history := ann.MustReadNode(`{"node_id":%q,"include":["history","blame"]}`, DomainA).History
		assert.Equal(t, want,
			slicesx.Map(history, func(r conductor.Revision) bool { return r.IsCompacted && r.Delta == nil }))
		assert.Len(t, ann.EventOf(old).Changes, 1)
		assert.Empty(t, ann.EventOf(old).AfterState)
		assert.Equal(t, "1", string(ann.EventOf(recent).Delta[DomainA]["n"].Before))

		RequireStatus(t, conductor.Compacted,
			ErrorOf(ann.RevertEvent(ctx, conductor.RevertEventRequest{EventID: old.EventID})))
		RequireStatus(t, conductor.Compacted,
			ErrorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "both"})))
		for _, moment := range []conductor.Moment{{AtSeq: new(int64(2))}, {AtTime: time.Unix(1, 0)}} {
			RequireStatus(t, conductor.Compacted,
				ErrorOf(ann.ReadNode(ctx, conductor.NodeRequest{NodeID: DomainA, Moment: moment})))
		}
		assert.JSONEq(t, `{"domain":"a.com","order":["old"],"n":1}`,
			string(ann.MustReadNode(`{"node_id":%q,"at_seq":3}`, DomainA).Node.Properties))
		assert.Equal(t, conductor.Duplicate, ann.Do("update_node", Increment(DomainA), withKey).Status)
		ann.Undo("recent")
		assert.Equal(t, "1", ann.Property(DomainA, "n"))
	})
}

func TestRetainCompactsByAgeAndOnlyWhereItIsSet(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "admin"), env.AgentIn("kept", "bob", "admin")
		ann.CreateDomain("a.com", "b.com")
		bob.CreateDomain("a.com")
		require.NoError(t, ErrorOf(ann.Configure(t.Context(), func(s *conductor.Settings) { s.Retain = time.Hour })))
		for _, want := range []int64{0, 2, 3} {
			env.Advance(40 * time.Minute)
			ann.Do("update_node", Increment(DomainA))
			require.NoError(t, env.RunMaintenance(t.Context()))
			assert.Equal(t, want, ann.Overview().CompactedSeq)
		}
		assert.Zero(t, bob.Overview().CompactedSeq)
	})
}

// rewriteNodes writes a new version of each node, of about a kilobyte, in each round.
func rewriteNodes(a Agent, nodes, rounds int) {
	for round := range rounds {
		a.Do("batch_mutation", BatchOf("create_node", Numbered(nodes, fmt.Sprintf(
			`{"entity_type":"Domain","if_exists":"merge","properties":{"domain":"d%%d.com","text":"%d%s"}}`,
			round, strings.Repeat("x", 600)))...))
	}
}

func TestAnInterruptedCompactionResumesWhileAgentsWrite(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		// That is more history than one transaction compacts, and the first transaction stops in the middle of a
		// node.
		const nodes, rounds = 70, 32
		ann := env.Agent("ann", "admin")
		rewriteNodes(ann, nodes, rounds)
		deletes := 0
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		interrupted := env.RecordingPeer(func(query string, _ []any) {
			if strings.HasPrefix(query, "DELETE") {
				deletes++
				if deletes == 2 {
					cancel()
				}
			}
		})
		RequireStatus(t, conductor.Unavailable,
			ErrorOf(interrupted.Agent("ann", "admin").Compact(ctx, conductor.CompactRequest{BeforeSeq: rounds + 1})))
		env.Verify()
		emptied := func() int {
			return Column[int](t, env.DB(), "SELECT count(*) FROM graph_history WHERE verb = 'compacted'")[0]
		}
		assert.Equal(t, 2000, emptied())

		var all sync.WaitGroup
		for _, peer := range []*Env{env, env.Peer()} {
			all.Go(func() { compactBefore(peer.Agent("ann", "admin"), 1) })
		}
		ann.Undo(ann.Do("update_node", Increment("domain:d9.com")).CorrelationID)
		all.Wait()
		assert.Equal(t, nodes*(rounds-1), emptied())
		assert.Equal(t, []int{1}, Column[int](t, env.DB(), "SELECT finished FROM graph_checkpoints"))
	})
}

func TestCompactionFreesSpaceForLaterWrites(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, db := env.Agent("ann", "admin"), env.DB()
		size := func() int {
			if env.Config.PostgresURL == "" {
				return Column[int](t, db, "PRAGMA page_count")[0]
			}
			return Column[int](t, db, "SELECT pg_table_size('graph_history')")[0]
		}
		empty := size()
		rewriteNodes(ann, 50, 20)
		full := size()
		compactBefore(ann, 21)
		if env.Config.PostgresURL != "" {
			// Autovacuum would do this eventually. It is repeated because a snapshot in another database can hold it
			// back.
			PollUntil(t, "a vacuum", func() bool {
				require.NoError(t, ErrorOf(db.ExecContext(t.Context(), "VACUUM graph_history")))
				const liveRows = "SELECT reltuples::int FROM pg_class WHERE relname = 'graph_history'"
				return Column[int](t, db, liveRows)[0] == 1000
			})
		}
		rewriteNodes(ann, 50, 10)
		assert.Less(t, size()-full, (full-empty)/4, "half as much again fits in what was freed")
	})
}

func TestVerifyFindsADamagedCheckpoint(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		c := newVerifyCopy(s)
		require.NoError(t, ErrorOf(c.session.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 13})))
		c.exec("DELETE FROM saved_graph_history; INSERT INTO saved_graph_history SELECT * FROM graph_history; " +
			"UPDATE saved_workspaces SET compacted_seq = 12")
		require.Empty(t, c.idsReportedAfter("UPDATE workspaces SET seq = seq"))
		for _, statement := range []string{
			`UPDATE graph_history SET properties = '{"p":9}' WHERE seq = 7`,
			`UPDATE graph_history SET properties = '[' WHERE seq = 7`,
			`UPDATE graph_history SET verb = 'compacted' WHERE seq = 7`,
			`UPDATE graph_entities SET properties = '{"p":9}' WHERE id = 'it'`,
		} {
			require.Contains(t, c.idsReportedAfter(statement), "it", statement)
		}
	})
}
