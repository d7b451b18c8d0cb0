package conductor_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/test/testservers"
)

func TestRevertDryRunShowsTheOutcomeAndWritesNothing(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		written := s.set("ann", `{"p":1,"q":1}`)
		conflict := revertConflict("it", "p", s.set("bob", `{"p":2}`))
		_, err := revertAs(s.admin, "ann", conductor.RevertOptions{DryRun: true})
		s.requireConflicts([]conductor.Conflict{conflict}, RequireStatus(t, conductor.RevertConflict, err).Conflicts)

		preview, err := revertAs(s.admin, "ann", conductor.RevertOptions{DryRun: true, OnConflict: "keep"})
		require.NoError(t, err)
		require.True(t, preview.DryRun)
		require.Empty(t, preview.EventID)
		require.False(t, s.event(written).IsReverted)
		s.requireProperties(`{"p":2,"q":1}`)

		result := s.revertWith("ann", "keep", conflict)
		require.Equal(t, written.Seq+2, result.Seq)
		require.Equal(t, result.Changes, preview.Changes)
		require.Equal(t, result.Conflicts, preview.Conflicts)
	})
}

func TestRevertRights(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		for i, c := range []struct {
			agent, role, onConflict string
			want                    conductor.Status
		}{
			{"ann", "expansion", "", conductor.Success},
			{"ann", "expansion", "keep", conductor.Success},
			{"ann", "expansion", "force", conductor.PermissionDenied},
			{"ann", "readonly", "", conductor.PermissionDenied},
			{"bob", "enrichment", "", conductor.PermissionDenied},
			{"bob", "cleanup", "", conductor.PermissionDenied},
			{"bob", "editor", "keep", conductor.Success},
			{"bob", "editor", "force", conductor.PermissionDenied},
			{"bob", "admin", "force", conductor.Success},
		} {
			written := s.Agent("ann", "expansion").Do("create_node",
				fmt.Sprintf(`{"id":"n%d","entity_type":"Individual"}`, i))
			_, err := revertAs(s.Agent(c.agent, c.role), written.CorrelationID,
				conductor.RevertOptions{OnConflict: c.onConflict})
			require.Equal(t, c.want, conductor.StatusOf(err), "%+v", c)
			require.Equal(t, err == nil, s.admin.Entity(written.Changes[0].ID) == nil, "%+v", c)
		}
	})
}

func TestRevertOfOwnWorkDoesNotCoverAnothersEventInTheRun(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		ann, own := s.Agent("ann", "enrichment"), s.createNode("ann", "own")
		s.admin.Do("create_node", `{"id":"other","entity_type":"Individual"}`, `{"correlation_id":"ann"}`)
		_, err := revertAs(ann, "ann", conductor.RevertOptions{})
		RequireStatus(t, conductor.PermissionDenied, err)
		_, err = ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: own.EventID})
		require.NoError(t, err)
		s.requireIDs("other")
	})
}

func TestRevertStaysWithinTheRevertersEntityTypes(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{}`)
		who := s.admin.Identity()
		who.EntityTypes = []string{"Domain"}
		limited, err := s.Engine.Session(who, "")
		require.NoError(t, err)
		_, err = revertAs(Agent{Session: limited, T: t}, "ann", conductor.RevertOptions{})
		RequireStatus(t, conductor.PermissionDenied, err)
		s.requireIDs("it")
	})
}

func TestRevertRefusesBadRequests(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		written := s.create("ann", `{}`)
		_ = s.requireRefused(conductor.NotFound, "nobody")
		_ = s.requireRefused(conductor.ValidationError, "")
		for field, options := range map[string]conductor.RevertOptions{
			"on_conflict": {OnConflict: "merge"}, "limit": {Limit: -1}, "note": {Note: "\x00"},
		} {
			_, err := revertAs(s.admin, "ann", options)
			require.Equal(t, field, RequireStatus(t, conductor.ValidationError, err).Details["field"])
		}
		elsewhere := s.AgentIn("elsewhere", "admin", "admin")
		elsewhere.CreateDomain("a.com", "b.com", "c.com")
		_, err := revertAs(elsewhere, "ann", conductor.RevertOptions{})
		RequireStatus(t, conductor.NotFound, err)
		for _, id := range []string{written.EventID, "evt_99_x", "nonsense"} {
			_, err = elsewhere.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: id})
			RequireStatus(t, conductor.NotFound, err)
		}
		s.requireIDs("it")
	})
}

func TestRevertIsBlockedByClaimsOnWhatItChanges(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		claim := func(a Agent, run string, nodeIDs ...string) string {
			lease, err := a.Claim(t.Context(), conductor.ClaimRequest{NodeIDs: nodeIDs, CorrelationID: run})
			require.NoError(t, err)
			return lease.ClaimID
		}
		covering := map[string]string{"node": "it", "edge": "a"}[s.kind]
		s.create("ann", `{}`)
		claim(s.Agent("bob", "editor"), "ann", covering)
		_ = s.requireRefused(conductor.RegionBusy, "ann")
		s.Advance(time.Hour)

		own := claim(s.admin, "another run", covering)
		_ = s.requireRefused(conductor.RegionBusy, "ann")
		_, err := revertAs(s.admin, "ann", conductor.RevertOptions{ClaimID: own})
		require.NoError(t, err)
		s.Advance(time.Hour)

		s.create("ann", `{}`)
		_, err = revertAs(s.admin, "ann", conductor.RevertOptions{ClaimID: own})
		RequireStatus(t, conductor.ClaimLost, err)
		claim(s.admin, "ann", covering)
		claim(s.Agent("bob", "editor"), "bob", "unrelated")
		s.revert("ann")
		s.requireIDs()
	})
}

func TestRevertRedoChainsToAnyDepth(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		graphs := []string{s.content()}
		s.create("ann", `{"n":1}`)
		last := s.update("ann", `"increment":{"n":1}`)
		written, runs := last, map[string]bool{"ann": true}
		graphs = append(graphs, s.content())
		for depth := range 8 {
			previous := last
			last = s.revert(previous.CorrelationID)
			require.Equal(t, graphs[depth%2], s.content())
			require.Equal(t, int64(depth+3), last.Changes[0].Version)
			require.Equal(t, depth%2 == 0, s.event(written).IsReverted)
			require.NotContains(t, runs, last.CorrelationID)
			runs[last.CorrelationID] = true
			require.Equal(t, last.EventID,
				s.requireRefused(conductor.AlreadyReverted, previous.CorrelationID).Details["reverted_by"])
		}
	})
}

func TestRevertRedoConflictsWithWritesSinceTheRevert(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(_ *testing.T, s revertScenario) {
		s.create("setup", `{"p":0}`)
		s.set("ann", `{"p":1,"q":1}`)
		undone := s.revert("ann")
		conflict := revertConflict("it", "p", s.set("bob", `{"p":2}`))
		s.requireBlocked(undone.CorrelationID, conflict)
		s.revertWith(undone.CorrelationID, "keep", conflict)
		s.requireProperties(`{"p":2,"q":1}`)
	})
}

func TestRevertShowsInEventsAndRunTotals(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		totals := func(events, reverted int64) {
			t.Helper()
			timeline, err := s.admin.Timeline(t.Context(),
				conductor.TimelineRequest{CorrelationID: "ann", GroupBy: "run"})
			require.NoError(t, err)
			run := timeline.Runs[0]
			require.Equal(t, []any{events, events, reverted, events == reverted},
				[]any{run.Events, run.Changes, run.RevertedEvents, run.IsReverted})
		}
		first, second := s.createNode("ann", "first"), s.createNode("ann", "second")
		one, err := s.admin.RevertEvent(t.Context(),
			conductor.RevertEventRequest{EventID: first.EventID, RevertOptions: conductor.RevertOptions{Note: "noise"}})
		require.NoError(t, err)
		event := s.event(one)
		require.Equal(t, []string{"REVERT", "admin", first.EventID, "noise"},
			[]string{event.EventType, event.AgentID, event.CausationID, event.Metadata.Note})
		totals(2, 1)
		_, err = s.admin.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: first.EventID})
		RequireStatus(t, conductor.AlreadyReverted, err)

		rest := s.revert("ann")
		require.Equal(t, one.EventID, s.event(first).RevertedBy)
		require.Equal(t, rest.EventID, s.event(second).RevertedBy)
		totals(2, 2)
		s.redo(rest)
		s.requireIDs("second")
		require.True(t, s.event(rest).IsReverted)
		totals(2, 1)
	})
}

func TestRevertShowsInADuplicateAndDoesNotFreeItsKey(t *testing.T) {
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		send := func() *conductor.Result {
			return s.admin.Do("create_node", `{"id":"it","entity_type":"Individual"}`,
				`{"idempotency_key":"k","correlation_id":"run"}`)
		}
		first, undone := send(), s.revert("run")
		again := send()
		require.Equal(t, []any{conductor.Duplicate, first.EventID, true},
			[]any{again.Status, again.EventID, again.Reverted})
		s.requireIDs()
		s.redo(undone)
		require.False(t, send().Reverted)
	})
}

func TestRevertOnlyRaisesVersions(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		for i, result := range []*conductor.Result{
			s.create("ann", `{"p":0}`), s.set("bob", `{"p":1}`), s.revert("bob"), s.remove("cy"),
			s.create("dan", `{}`), s.revert("dan"), s.revert("cy"),
		} {
			require.Equal(t, int64(i+1), result.Changes[0].Version)
		}
		s.requireProperties(`{"p":0}`)
		for _, strategy := range []string{"strict", "additive"} {
			s.admin.Refused(conductor.VersionConflict, "update_"+s.kind,
				`{"id":"it","properties":{"p":5},"merge_strategy":"`+strategy+`"}`, `{"expected_versions":{"it":1}}`)
		}
	})
}

func TestRevertGivesBlameBackToTheEarlierAuthor(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{"p":0,"q":0}`)
		s.set("bob", `{"q":1}`)
		s.set("cy", `{"p":2,"q":2}`)
		s.set("dan", `{"r":3}`)
		undone := s.revert("cy")
		s.remove("eve")
		s.revert("eve")
		require.Equal(t, map[string]string{"p": "ann", "q": "bob", "r": "dan"}, s.authors())
		s.redo(undone)
		require.Equal(t, map[string]string{"p": "cy", "q": "cy", "r": "dan"}, s.authors())
	})
}

func TestRevertDoesNotRewriteThePast(t *testing.T) {
	t.Parallel()
	eachRevertKind(t, func(t *testing.T, s revertScenario) {
		s.create("ann", `{"p":1}`)
		written := s.set("ann", `{"p":2}`)
		then, _ := s.export(conductor.Moment{})
		undone := s.revert("ann")
		s.redo(undone)
		for _, at := range []conductor.Moment{{AtSeq: &written.Seq}, {AtTime: s.event(written).Timestamp}} {
			past, _ := s.export(at)
			require.Equal(t, then, past)
		}
		_, err := s.admin.ReadNode(t.Context(),
			conductor.NodeRequest{NodeID: "it", Moment: conductor.Moment{AtSeq: &undone.Seq}})
		RequireStatus(t, conductor.NotFound, err)
	})
}

func TestLargeRunIsRevertedAndRedone(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	eachRevertScenario(t, func(t *testing.T, s revertScenario) {
		const batches, nodes = 4, 500
		start := s.content()
		for batch := range batches {
			var operations []string
			for i := batch * nodes; i < (batch+1)*nodes; i++ {
				operations = append(operations,
					fmt.Sprintf(`{"command_type":"create_node","payload":{"id":"n%d","entity_type":"Individual"}}`, i),
					fmt.Sprintf(`{"command_type":"create_edge","payload":`+
						`{"source_id":"n%d","target_id":"a","edge_type":"LINKS"}}`, i))
			}
			s.send("ann", "batch_mutation", `{"operations":[`+strings.Join(operations, ",")+`]}`)
		}
		loaded := s.content()
		s.requireBlocked("ann", revertConflict("n1999", "", s.createEdge("bob", "link", "b", "n1999")))
		s.revert("bob")

		undone := s.revert("ann")
		require.Equal(t, 2*batches*nodes, undone.TotalChanges)
		require.Less(t, len(undone.Changes), 200)
		require.NotEmpty(t, undone.Notice)
		require.Equal(t, start, s.content())
		s.redo(undone)
		require.Equal(t, loaded, s.content())
	})
}
