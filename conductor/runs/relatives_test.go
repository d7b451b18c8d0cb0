package runs_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

func TestARunStartsOnceItsDependenciesAndParentAllow(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(2), func(t *testing.T, r RunClient) {
		r.Start("a")
		r.Start("b")
		r.Start("both", `"depends_on":["a","b","a"]`)
		r.Start("child", ChildOf("both"))
		r.Start("grandchild", ChildOf("child"))
		r.Start("second child", ChildOf("both"), DependsOn("child"))
		r.Finish("a")
		r.AssertStates(map[string]string{"both": "queued awaiting_dependencies", "child": "queued awaiting_parent"})
		assert.Equal(t, "running", r.Start("passer", DependsOn("a")).State, "a blocked run holds up nobody")
		r.Finish("b")
		assert.Equal(t, []string{"queued/awaiting_dependencies/", "running/dependencies_completed/b"},
			runHistory(r, "both"))
		r.AssertStates(map[string]string{
			"child": "running parent_started", "grandchild": "running parent_started",
			"second child": "queued awaiting_dependencies",
		})

		r.Start("capped", DependsOn("child"))
		assert.NotEmpty(t, r.Finish("child").Notice, "its child goes on")
		r.AssertStates(map[string]string{
			"grandchild": "running parent_started", "second child": "running dependencies_completed",
			"capped": "queued at_capacity",
		})
		assert.Empty(t, r.Finish("passer").Notice)
		r.AssertStates(map[string]string{"capped": "running slot_freed"})
	})
}

func TestCyclesAreRefused(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.Start("root")
		r.Start("child", ChildOf("root"))
		r.Start("sibling", ChildOf("root"))
		r.Start("waits", DependsOn("root"))
		r.Start("waits more", DependsOn("waits"))
		r.Start("under waits", ChildOf("waits"))
		r.Start("outside")
		r.Start("its child waits", ChildOf("outside"), DependsOn("child"))
		for _, dependency := range []string{"new", "child", "root", "waits", "waits more", "under waits", "outside"} {
			assert.Contains(t, RequireStatus(t, conductor.ValidationError,
				ErrorOf(r.TryStart("new", ChildOf("child"), DependsOn(dependency)))).Message, "cycle")
		}
		RequireStatus(t, conductor.ValidationError, ErrorOf(r.TryStart("new", ChildOf("new"))))
		RequireStatus(t, conductor.NotFound, ErrorOf(r.TryStart("new", DependsOn("later"))))
		RequireStatus(t, conductor.NotFound, ErrorOf(r.TryStart("new", ChildOf("later"))))
		assert.Equal(t, "queued", r.Start("new", ChildOf("child"), DependsOn("sibling")).State)
	})
}

func TestFailurePolicies(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		for policy, started := range map[string][]string{
			"continue-running": {"running", "running"},
			"abort-dependents": {"aborted parent_failed", "aborted parent_aborted"},
		} {
			r := r.With(r.Env.AgentIn(policy, "ann", "editor"))
			r.Start("root", `"failure_policy":"`+policy+`"`)
			r.Start("running", ChildOf("root"))
			r.Start("grandchild", ChildOf("running"))
			r.Start("done", ChildOf("root"))
			r.Finish("done")
			r.Start("other")
			r.Start("queued", ChildOf("root"), DependsOn("other"))
			r.Start("dependent", DependsOn("root"))
			r.Start("further", DependsOn("dependent"))
			r.Start("its child", ChildOf("dependent"))
			r.Fail("root")
			r.Start("too late", DependsOn("root"))
			r.Finish("other")
			r.AssertStates(map[string]string{
				"root":       "failed EXECUTION_ERROR",
				"running":    started[0],
				"grandchild": started[1],
				"done":       "completed",
				"queued":     "aborted parent_failed",
				"dependent":  "aborted dependency_failed",
				"further":    "aborted dependency_aborted",
				"its child":  "aborted parent_aborted",
				"too late":   "aborted dependency_failed",
			})
			assert.Equal(t, policy, r.Read("grandchild").FailurePolicy)
			assert.Zero(t, r.List(`{}`).Queued)
		}
	})
}

func TestAbortCascadesAndCancelsQueuedCommands(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.CreateDomain("a.com")
		r.Start("root")
		r.Start("done", ChildOf("root"))
		r.Start("leaf", ChildOf("done"))
		r.Start("dependent", DependsOn("leaf"))
		r.Start("unrelated")
		r.MustClaim(`{"node_ids":[%q],"correlation_id":"root"}`, DomainA)
		commands := slicesx.Map([]string{"root", "done", "leaf", "unrelated"},
			func(id string) string { return r.Enqueue(RecordOrder(DomainA, id), InRun(id)) })
		r.Finish("done")
		result := r.Abort("root", `"reason":"wrong target"`)
		assert.Equal(t, []any{[]string{"root", "leaf"}, 2, 3},
			[]any{result.Aborted, result.TotalAborted, result.CancelledCommands})
		r.AssertStates(map[string]string{
			"root": "aborted wrong target", "done": "completed", "leaf": "aborted parent_aborted",
			"dependent": "aborted dependency_aborted", "unrelated": "running",
		})
		r.AwaitState(commands[3], "applied")
		assert.Equal(t, []string{"cancelled", "cancelled", "cancelled"},
			slicesx.Map(commands[:3], func(id string) string { return r.CommandInfo(id).State }))
		assert.Equal(t, `["unrelated"]`, r.Property(DomainA, "order"))
	})
}

func TestARevertConflictDoesNotKeepARunAlive(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.Start("root")
		r.Start("child", ChildOf("root"))
		r.Do("create_node", NewDomain("a.com"), InRun("root"))
		r.Do("create_node", NewDomain("b.com"), InRun("child"))
		r.As("bob", "editor").Do("update_node", Increment(DomainB))
		refusal := RequireStatus(t, conductor.RevertConflict, ErrorOf(r.TryAbort("root", `"revert":true`)))
		assert.Equal(t, "aborted", refusal.Details["state"])
		r.AssertStates(map[string]string{"child": "aborted parent_aborted"})
		assert.NotNil(t, r.Entity(DomainA))
		assert.Len(t, r.Abort("root", `"revert":true,"on_conflict":"keep"`).Revert.Conflicts, 1)
		assert.Nil(t, r.Entity(DomainA))
		assert.NotNil(t, r.Entity(DomainB))
		assert.Nil(t, r.Abort("root", `"revert":true`).Revert)
		r.Start("idle")
		assert.Contains(t, r.Abort("idle", `"revert":true`).Notice, "nothing left to undo")
	})
}

func TestRevertRunIncludesChildrenOnlyWhenAsked(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.CreateDomain("a.com")
		r.Start("root")
		r.Start("child", ChildOf("root"))
		r.Start("leaf", ChildOf("child"))
		for _, id := range []string{"leaf", "root", "child"} {
			r.Do("update_node", RecordOrder(DomainA, id), InRun(id))
		}
		r.Undo("root")
		assert.Equal(t, `["leaf","child"]`, r.Property(DomainA, "order"))
		tree := conductor.RevertRunRequest{CorrelationID: "root", IncludeChildren: true}
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(r.As("bob", "triage").RevertRun(t.Context(), tree)))
		result, err := r.RevertRun(t.Context(), tree)
		require.NoError(t, err)
		assert.Empty(t, r.Property(DomainA, "order"))
		assert.EqualValues(t, 1, r.Read("leaf").RevertedEvents)
		require.NoError(t, ErrorOf(r.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: result.EventID})))
		assert.Equal(t, `["leaf","child"]`, r.Property(DomainA, "order"))
		assert.Zero(t, r.Read("leaf").RevertedEvents)
	})
}

func TestWhoMayControlARun(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		owner := r.As("owner", "triage")
		helper := r.As("helper", "triage")
		stranger := r.As("stranger", "triage")
		reader := r.As("owner", "readonly")
		owner.Start("root")
		owner.Start("assigned", ChildOf("root"), `"assignee":"helper"`)
		helper.Start("own", ChildOf("root"))
		helper.Start("spare", ChildOf("root"))
		for _, denied := range []RunClient{stranger, helper, reader} {
			RequireStatus(t, conductor.PermissionDenied, ErrorOf(denied.TryFinish("root")))
			RequireStatus(t, conductor.PermissionDenied, ErrorOf(denied.TryAbort("root")))
			RequireStatus(t, conductor.PermissionDenied, ErrorOf(denied.TryPrioritise("root", 1)))
			assert.Equal(t, "running", denied.Read("root").State)
		}
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(reader.TryStart("new")))
		elsewhere := r.With(r.Env.AgentIn("other", "owner", "admin"))
		RequireStatus(t, conductor.NotFound, ErrorOf(elsewhere.TryAbort("root")))
		RequireStatus(t, conductor.NotFound, ErrorOf(elsewhere.TryRead("root")))
		assert.Empty(t, elsewhere.List(`{}`).Runs)
		helper.Finish("assigned")
		helper.Finish("own")
		owner.Abort("spare")
		r.Abort("root")
		assert.Equal(t, []string{"helper", "helper", "owner", "ann"},
			slicesx.Map([]string{"assigned", "own", "spare", "root"},
				func(id string) string { return r.Read(id).History[1].By }))
	})
}
