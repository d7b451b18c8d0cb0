package conductor_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// furnished is a workspace with a row in every table.
type furnished struct {
	lease          *conductor.Lease
	keyed, revert  *conductor.Result
	queued, letter string
}

const keyedBump = `{"idempotency_key":"k","correlation_id":"keyed"}`

// testedLayers has an entry for each layer with tables of its own, which brings them into the tests of
// copy, purge and query plans.
var testedLayers = []struct {
	furnish       func(w *world, workspace, mark string)
	useEveryQuery func(*testing.T, *world)
}{
	{furnishRuns, useEveryRunQuery},
	{furnishWorkflows, useEveryWorkflowQuery},
}

// furnish writes mark into every sort of text that a user can store.
func furnish(w *world, workspace, mark string) (f furnished) {
	ann, t := w.agentIn(workspace, "ann", "admin"), w.t
	marked := func(text string) string { return strings.ReplaceAll(text, "@", mark) }
	ann.defineType(marked(`{"name":"Thing","key":"k","schema":{"type":"object","description":"@"}}`))
	ann.do("create_node", marked(`{"entity_type":"Thing","properties":{"k":"@","z":"\u0000é😀","big":12345678901234567890,"long":"`+strings.Repeat("@ ", 900)+`"}}`),
		marked(`{"note":"@","correlation_id":"@","idempotency_key":"@"}`))
	ann.link(ann.domain("a.com"), ann.domain("b.com"))
	ann.do("update_node", trace(aCom, mark))
	require.NoError(t, errorOf(ann.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 6})))
	require.NoError(t, errorOf(ann.Configure(t.Context(), func(s *conductor.Settings) { s.Retain, s.IdempotencyTTL = 1000*hangAfter, 100*hangAfter })))
	f.keyed = ann.do("update_node", bump(aCom), keyedBump)
	ann.do("update_node", trace(aCom, "undone"), `{"correlation_id":"undone"}`)
	f.revert = ann.undo("undone")
	f.lease = ann.hold("%s", marked(`{"node_ids":["domain:b.com"],"purpose":"@","ttl_seconds":3600}`))
	f.queued = ann.enqueue(trace(bCom, mark))
	f.letter = w.agentIn(workspace, "bob", "triage").forbidden("create_node", newDomain(mark+".com"))
	for _, layer := range testedLayers {
		layer.furnish(w, workspace, mark)
	}
	return f
}

func (a agent) undo(run string) *conductor.Result {
	a.t.Helper()
	result, err := a.RevertRun(a.t.Context(), conductor.RevertRunRequest{CorrelationID: run})
	require.NoError(a.t, err)
	return result
}

func (w *world) addAgent(name string) (token string) {
	token, err := w.engine.AddAgent(w.t.Context(), conductor.Agent{Name: name, Role: "editor", Workspaces: []string{"default"}})
	require.NoError(w.t, err)
	return token
}

func TestCopyMovesEverything(t *testing.T) {
	t.Parallel()
	source, target, ctx := newSQLiteWorld(t).passivePeer(), newPostgresWorld(t), t.Context()
	f := furnish(source, "default", "mark")
	source.agentIn("large", "ann", "editor").do("batch_mutation",
		batchOf("create_node", numbered(9, `{"entity_type":"Device","properties":{"device_id":"%d","text":"`+strings.Repeat("x", 500_000)+`"}}`)...))
	furnish(source, "gone", "mark")
	require.NoError(t, errorOf(source.agentIn("gone", "ann", "admin").Purge(ctx)))
	token, revoked := source.addAgent("dns"), source.addAgent("old")
	require.NoError(t, source.engine.RevokeAgent(ctx, "old"))
	before := source.rows("")

	report, err := source.engine.CopyTo(ctx, target.engine)
	require.NoError(t, err)
	for table, count := range report.Rows {
		assert.Positive(t, count, "the test must fill %s", table)
	}
	assert.Equal(t, []int{0, 0}, each(report.Workspaces, func(v *conductor.Verification) int { return v.TotalMismatches }))
	assert.True(t, assert.ObjectsAreEqual(before, target.rows("")), "the copy's rows differ")
	assert.True(t, assert.ObjectsAreEqual(before, source.rows("")), "the source has changed")

	assert.NoError(t, errorOf(target.engine.Authenticate(ctx, token)))
	assert.Error(t, errorOf(target.engine.Authenticate(ctx, revoked)))
	ann := target.agent("ann", "admin")
	assert.Equal(t, source.agent("ann", "admin").overview().WorkspaceInfo, ann.overview().WorkspaceInfo)
	again := ann.do("update_node", bump(aCom), keyedBump)
	assert.Equal(t, []any{conductor.Duplicate, f.keyed.EventID}, []any{again.Status, again.EventID})
	require.NoError(t, errorOf(ann.RevertEvent(ctx, conductor.RevertEventRequest{EventID: f.revert.EventID})))
	ann.undo("keyed")
	assert.Equal(t, []string{`["mark","undone"]`, ""}, []string{ann.property(aCom, "order"), ann.property(aCom, "n")})
	requireStatus(t, conductor.Compacted, errorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "mark"})))
	ann.refused(conductor.AlreadyExists, "create_node", `{"entity_type":"Thing","properties":{"k":"mark"}}`)
	ann.refused(conductor.RegionBusy, "update_node", bump(bCom))
	ann.letGo(f.lease)
	ann.awaitState(f.queued, "applied")
	require.NoError(t, errorOf(ann.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: f.letter})))
	assert.NotNil(t, ann.entity("domain:mark.com"))
	r := target.runner(runs.Config{})
	requireNotActive(t, "failed", errorOf(r.try("update_node", bump(aCom), inRun("done"))))
	r.finish("open")
	r.stand(map[string]string{"dependent": "running dependencies_completed"})
	resumeFurnishedWorkflow(target)
}

func TestCopyRefusesATargetThatWasUsed(t *testing.T) {
	t.Parallel()
	source := newSQLiteWorld(t)
	requireStatus(t, conductor.NotFound, errorOf(source.engine.CopyTo(t.Context(), newSQLiteWorld(t).engine)))
	source.agent("ann", "editor").domain("a.com")
	for name, use := range map[string]func(*world){
		"a workspace": func(w *world) { w.agentIn("other", "ann", "editor").domain("b.com") },
		"an agent":    func(w *world) { w.addAgent("dns") },
		"a purge": func(w *world) {
			w.agent("ann", "editor").domain("b.com")
			require.NoError(t, errorOf(w.agent("ann", "admin").Purge(t.Context())))
		},
	} {
		target := newPostgresWorld(t)
		use(target)
		before := target.rows("")
		requireStatus(t, conductor.AlreadyExists, errorOf(source.engine.CopyTo(t.Context(), target.engine)))
		assert.Equal(t, before, target.rows(""), name)
	}
}

func TestCopyRefusesASourceThatIsWrittenMeanwhile(t *testing.T) {
	t.Parallel()
	source, target := newSQLiteWorld(t), newPostgresWorld(t).passivePeer()
	ann := source.agent("ann", "editor")
	ann.domain("a.com")
	source.addAgent("dns")
	var meanwhile func()
	target.engine.RecordQueries(func(query string, _ []any) {
		if strings.HasSuffix(query, " FROM graph_events") && meanwhile != nil { // it reads the events back
			meanwhile()
		}
	})
	for _, meanwhile = range []func(){
		func() { ann.domain("b.com") },
		func() { ann.holdNode(aCom) },
		func() { source.runner(runs.Config{Passive: true}).start("", `"name":"job"`) },
		func() { require.NoError(t, source.engine.RevokeAgent(t.Context(), "dns")) },
	} {
		requireStatus(t, conductor.VersionConflict, errorOf(source.engine.CopyTo(t.Context(), target.engine)))
		assert.Empty(t, target.rows(""))
	}
	meanwhile = nil
	require.NoError(t, errorOf(source.engine.CopyTo(t.Context(), target.engine)))
}
