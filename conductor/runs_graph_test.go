package conductor_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

func TestARunStartsOnceItsDependenciesAndParentAllow(t *testing.T) {
	eachRunner(t, cappedAt(2), func(t *testing.T, r runner) {
		r.start("a")
		r.start("b")
		r.start("both", `"depends_on":["a","b","a"]`)
		r.start("child", childOf("both"))
		r.start("grandchild", childOf("child"))
		r.start("second child", childOf("both"), dependsOn("child"))
		r.finish("a")
		r.stand(map[string]string{"both": "queued awaiting_dependencies", "child": "queued awaiting_parent"})
		assert.Equal(t, "running", r.start("passer", dependsOn("a")).State, "a blocked run holds up nobody")
		r.finish("b")
		assert.Equal(t, []string{"queued/awaiting_dependencies/", "running/dependencies_completed/b"}, r.runHistory("both"))
		r.stand(map[string]string{"child": "running parent_started", "grandchild": "running parent_started", "second child": "queued awaiting_dependencies"})

		r.start("capped", dependsOn("child"))
		assert.NotEmpty(t, r.finish("child").Notice, "its child goes on")
		r.stand(map[string]string{"grandchild": "running parent_started", "second child": "running dependencies_completed", "capped": "queued at_capacity"})
		assert.Empty(t, r.finish("passer").Notice)
		r.stand(map[string]string{"capped": "running slot_freed"})
	})
}

func TestCyclesAreRefused(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.start("root")
		r.start("child", childOf("root"))
		r.start("sibling", childOf("root"))
		r.start("waits", dependsOn("root"))
		r.start("waits more", dependsOn("waits"))
		r.start("under waits", childOf("waits"))
		r.start("outside")
		r.start("its child waits", childOf("outside"), dependsOn("child"))
		for _, dependency := range []string{"new", "child", "root", "waits", "waits more", "under waits", "outside"} {
			assert.Contains(t, requireStatus(t, conductor.ValidationError, errorOf(r.tryStart("new", childOf("child"), dependsOn(dependency)))).Message, "cycle")
		}
		requireStatus(t, conductor.ValidationError, errorOf(r.tryStart("new", childOf("new"))))
		requireStatus(t, conductor.NotFound, errorOf(r.tryStart("new", dependsOn("later"))))
		requireStatus(t, conductor.NotFound, errorOf(r.tryStart("new", childOf("later"))))
		assert.Equal(t, "queued", r.start("new", childOf("child"), dependsOn("sibling")).State)
	})
}

func TestFailurePolicies(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		for policy, started := range map[string][]string{
			"continue-running": {"running", "running"}, "abort-dependents": {"aborted parent_failed", "aborted parent_aborted"},
		} {
			r := r.by(r.world.agentIn(policy, "ann", "editor"))
			r.start("root", `"failure_policy":"`+policy+`"`)
			r.start("running", childOf("root"))
			r.start("grandchild", childOf("running"))
			r.start("done", childOf("root"))
			r.finish("done")
			r.start("other")
			r.start("queued", childOf("root"), dependsOn("other"))
			r.start("dependent", dependsOn("root"))
			r.start("further", dependsOn("dependent"))
			r.start("its child", childOf("dependent"))
			r.fail("root")
			r.start("too late", dependsOn("root"))
			r.finish("other")
			r.stand(map[string]string{
				"root": "failed EXECUTION_ERROR", "running": started[0], "grandchild": started[1], "done": "completed", "queued": "aborted parent_failed",
				"dependent": "aborted dependency_failed", "further": "aborted dependency_aborted", "its child": "aborted parent_aborted", "too late": "aborted dependency_failed",
			})
			assert.Equal(t, policy, r.read("grandchild").FailurePolicy)
			assert.Zero(t, r.list(`{}`).Queued)
		}
	})
}

func TestAbortCascadesAndCancelsQueuedCommands(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.domain("a.com")
		r.start("root")
		r.start("done", childOf("root"))
		r.start("leaf", childOf("done"))
		r.start("dependent", dependsOn("leaf"))
		r.start("unrelated")
		r.hold(`{"node_ids":[%q],"correlation_id":"root"}`, aCom)
		commands := each([]string{"root", "done", "leaf", "unrelated"}, func(id string) string { return r.enqueue(trace(aCom, id), inRun(id)) })
		r.finish("done")
		result := r.abort("root", `"reason":"wrong target"`)
		assert.Equal(t, []any{[]string{"root", "leaf"}, 2, 3}, []any{result.Aborted, result.TotalAborted, result.CancelledCommands})
		r.stand(map[string]string{"root": "aborted wrong target", "done": "completed", "leaf": "aborted parent_aborted", "dependent": "aborted dependency_aborted", "unrelated": "running"})
		r.awaitState(commands[3], "applied")
		assert.Equal(t, []string{"cancelled", "cancelled", "cancelled"}, each(commands[:3], func(id string) string { return r.fate(id).State }))
		assert.Equal(t, `["unrelated"]`, r.property(aCom, "order"))
	})
}

func TestARevertConflictDoesNotKeepARunAlive(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.start("root")
		r.start("child", childOf("root"))
		r.do("create_node", newDomain("a.com"), inRun("root"))
		r.do("create_node", newDomain("b.com"), inRun("child"))
		r.as("bob", "editor").do("update_node", bump(bCom))
		refusal := requireStatus(t, conductor.RevertConflict, errorOf(r.tryAbort("root", `"revert":true`)))
		assert.Equal(t, "aborted", refusal.Details["state"])
		r.stand(map[string]string{"child": "aborted parent_aborted"})
		assert.NotNil(t, r.entity(aCom))
		assert.Len(t, r.abort("root", `"revert":true,"on_conflict":"keep"`).Revert.Conflicts, 1)
		assert.Nil(t, r.entity(aCom))
		assert.NotNil(t, r.entity(bCom))
		assert.Nil(t, r.abort("root", `"revert":true`).Revert)
		r.start("idle")
		assert.Contains(t, r.abort("idle", `"revert":true`).Notice, "nothing left to undo")
	})
}

func TestRevertRunIncludesChildrenOnlyWhenAsked(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.domain("a.com")
		r.start("root")
		r.start("child", childOf("root"))
		r.start("leaf", childOf("child"))
		for _, id := range []string{"leaf", "root", "child"} {
			r.do("update_node", trace(aCom, id), inRun(id))
		}
		r.undo("root")
		assert.Equal(t, `["leaf","child"]`, r.property(aCom, "order"))
		tree := conductor.RevertRunRequest{CorrelationID: "root", IncludeChildren: true}
		requireStatus(t, conductor.PermissionDenied, errorOf(r.as("bob", "triage").RevertRun(t.Context(), tree)))
		result, err := r.RevertRun(t.Context(), tree)
		require.NoError(t, err)
		assert.Empty(t, r.property(aCom, "order"))
		assert.EqualValues(t, 1, r.read("leaf").RevertedEvents)
		require.NoError(t, errorOf(r.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: result.EventID})))
		assert.Equal(t, `["leaf","child"]`, r.property(aCom, "order"))
		assert.Zero(t, r.read("leaf").RevertedEvents)
	})
}

func TestWhoMayControlARun(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		owner, helper, stranger, reader := r.as("owner", "triage"), r.as("helper", "triage"), r.as("stranger", "triage"), r.as("owner", "readonly")
		owner.start("root")
		owner.start("assigned", childOf("root"), `"assignee":"helper"`)
		helper.start("own", childOf("root"))
		helper.start("spare", childOf("root"))
		for _, denied := range []runner{stranger, helper, reader} {
			requireStatus(t, conductor.PermissionDenied, errorOf(denied.tryFinish("root")))
			requireStatus(t, conductor.PermissionDenied, errorOf(denied.tryAbort("root")))
			requireStatus(t, conductor.PermissionDenied, errorOf(denied.tryPrioritise("root", 1)))
			assert.Equal(t, "running", denied.read("root").State)
		}
		requireStatus(t, conductor.PermissionDenied, errorOf(reader.tryStart("new")))
		elsewhere := r.by(r.world.agentIn("other", "owner", "admin"))
		requireStatus(t, conductor.NotFound, errorOf(elsewhere.tryAbort("root")))
		requireStatus(t, conductor.NotFound, errorOf(elsewhere.tryRead("root")))
		assert.Empty(t, elsewhere.list(`{}`).Runs)
		helper.finish("assigned")
		helper.finish("own")
		owner.abort("spare")
		r.abort("root")
		assert.Equal(t, []string{"helper", "helper", "owner", "ann"}, each([]string{"assigned", "own", "spare", "root"}, func(id string) string { return r.read(id).History[1].By }))
	})
}
