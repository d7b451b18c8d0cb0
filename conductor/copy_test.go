package conductor_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

func TestCopyMovesEverything(t *testing.T) {
	t.Parallel()
	source, target, ctx := NewSQLiteEnv(t).PassivePeer(), NewPostgresEnv(t), t.Context()
	f := populate(source, "default", "mark")
	source.AgentIn("large", "ann", "editor").Do("batch_mutation",
		BatchOf("create_node", Numbered(9,
			`{"entity_type":"Device","properties":{"device_id":"%d","text":"`+strings.Repeat("x", 500_000)+`"}}`)...))
	populate(source, "gone", "mark")
	require.NoError(t, ErrorOf(source.AgentIn("gone", "ann", "admin").Purge(ctx)))
	token, revoked := source.AddAgent("dns"), source.AddAgent("old")
	require.NoError(t, source.Engine.RevokeAgent(ctx, "old"))
	before := source.Rows("")

	report, err := source.Engine.CopyTo(ctx, target.Engine)
	require.NoError(t, err)
	for table, count := range report.Rows {
		assert.Positive(t, count, "the test must fill %s", table)
	}
	assert.Equal(t, []int{0, 0},
		slicesx.Map(report.Workspaces, func(v *conductor.Verification) int { return v.TotalMismatches }))
	assert.True(t, assert.ObjectsAreEqual(before, target.Rows("")), "the copy's rows differ")
	assert.True(t, assert.ObjectsAreEqual(before, source.Rows("")), "the source has changed")

	assert.NoError(t, ErrorOf(target.Engine.Authenticate(ctx, token)))
	assert.Error(t, ErrorOf(target.Engine.Authenticate(ctx, revoked)))
	ann := target.Agent("ann", "admin")
	assert.Equal(t, source.Agent("ann", "admin").Overview().WorkspaceInfo, ann.Overview().WorkspaceInfo)
	again := ann.Do("update_node", Increment(DomainA), withKey)
	assert.Equal(t, []any{conductor.Duplicate, f.keyed.EventID}, []any{again.Status, again.EventID})
	require.NoError(t, ErrorOf(ann.RevertEvent(ctx, conductor.RevertEventRequest{EventID: f.revert.EventID})))
	ann.Undo("keyed")
	assert.Equal(t, []string{`["mark","undone"]`, ""},
		[]string{ann.Property(DomainA, "order"), ann.Property(DomainA, "n")})
	RequireStatus(t, conductor.Compacted,
		ErrorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "mark"})))
	ann.Refused(conductor.AlreadyExists, "create_node", `{"entity_type":"Thing","properties":{"k":"mark"}}`)
	ann.Refused(conductor.RegionBusy, "update_node", Increment(DomainB))
	ann.Release(f.lease)
	ann.AwaitState(f.queued, "applied")
	require.NoError(t, ErrorOf(ann.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: f.deadLetter})))
	assert.NotNil(t, ann.Entity("domain:mark.com"))
	r := NewRunClient(target, runs.Config{})
	RequireNotActive(t, "failed", ErrorOf(r.Try("update_node", Increment(DomainA), InRun("done"))))
	r.Finish("open")
	r.AssertStates(map[string]string{"dependent": "running dependencies_completed"})
	resumePopulatedWorkflow(target)
}

func TestCopyRefusesATargetThatWasUsed(t *testing.T) {
	t.Parallel()
	source := NewSQLiteEnv(t)
	RequireStatus(t, conductor.NotFound, ErrorOf(source.Engine.CopyTo(t.Context(), NewSQLiteEnv(t).Engine)))
	source.Agent("ann", "editor").CreateDomain("a.com")
	for name, use := range map[string]func(*Env){
		"a workspace": func(env *Env) { env.AgentIn("other", "ann", "editor").CreateDomain("b.com") },
		"an agent":    func(env *Env) { env.AddAgent("dns") },
		"a purge": func(env *Env) {
			env.Agent("ann", "editor").CreateDomain("b.com")
			require.NoError(t, ErrorOf(env.Agent("ann", "admin").Purge(t.Context())))
		},
	} {
		target := NewPostgresEnv(t)
		use(target)
		before := target.Rows("")
		RequireStatus(t, conductor.AlreadyExists, ErrorOf(source.Engine.CopyTo(t.Context(), target.Engine)))
		assert.Equal(t, before, target.Rows(""), name)
	}
}

func TestCopyRefusesASourceThatIsWrittenMeanwhile(t *testing.T) {
	t.Parallel()
	source := NewSQLiteEnv(t)
	ann := source.Agent("ann", "editor")
	ann.CreateDomain("a.com")
	source.AddAgent("dns")
	var meanwhile func()
	target := NewPostgresEnv(t).RecordingPeer(func(query string, _ []any) {
		// This query comes late in the copy, when it reads the events back from the target.
		if strings.HasSuffix(query, " FROM graph_events") && meanwhile != nil {
			meanwhile()
		}
	})
	for _, meanwhile = range []func(){
		func() { ann.CreateDomain("b.com") },
		func() { ann.ClaimNode(DomainA) },
		func() { NewRunClient(source, runs.Config{Passive: true}).Start("", `"name":"job"`) },
		func() { require.NoError(t, source.Engine.RevokeAgent(t.Context(), "dns")) },
	} {
		RequireStatus(t, conductor.VersionConflict, ErrorOf(source.Engine.CopyTo(t.Context(), target.Engine)))
		assert.Empty(t, target.Rows(""))
	}
	meanwhile = nil
	require.NoError(t, ErrorOf(source.Engine.CopyTo(t.Context(), target.Engine)))
}
