package conductor_test

import (
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// statementLog collects what an engine asks of its store.
type statementLog struct {
	mu   sync.Mutex
	args map[string][]any
	runs int
}

// recorded returns a passive peer, whose statements are all on behalf of the test.
func (w *world) recorded() (*world, *statementLog) {
	w, log := w.passivePeer(), &statementLog{args: map[string][]any{}}
	w.engine.RecordQueries(func(query string, args []any) {
		log.mu.Lock()
		defer log.mu.Unlock()
		log.args[query] = args
		log.runs++
	})
	return w, log
}

func TestABatchLoadsNodesByKeyInAFewQueries(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const n = 50
		w, log := w.recorded()
		ann := w.agent("ann", "editor")
		ann.do("batch_mutation", batchOf("create_node", numbered(n, `{"entity_type":"Domain","id":"own%d","properties":{"domain":"d%[1]d.com"}}`)...))
		ann.domain("a.com")
		for commandType, payload := range map[string]string{
			"update_node": bump("domain:d%d.com"), "create_edge": `{"source_id":"domain:a.com","target_id":"domain:d%d.com","edge_type":"X"}`,
		} {
			before := log.runs
			assert.Equal(t, n, ann.do("batch_mutation", batchOf(commandType, numbered(n, payload)...)).TotalChanges)
			assert.Less(t, log.runs-before, 15, commandType)
		}
	})
}

// useEveryQuery makes the calls whose cost must not grow with the workspace.
func useEveryQuery(t *testing.T, w *world) {
	ann, ctx := w.agent("ann", "admin"), t.Context()
	claimsGraph(ann)
	ann.defineType(`{"name":"Thing"}`)
	ann.defineType(`{"name":"Thing","key":"k"}`)
	lease := ann.hold("%s", claimRegions["a+1"])
	ann.enqueue(bump(aCom), `{"idempotency_key":"k"}`)
	letter := w.agent("bob", "triage").forbidden("delete_node", idOnly(cCom))
	listed(t, ann.Queue)
	listed(t, ann.DeadLetters)
	ann.letGo(lease)
	ann.letGo(lease)
	ann.do("update_node", bump(aCom), `{"idempotency_key":"k"}`)
	result, err := ann.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: letter})
	require.NoError(t, err)
	ann.eventOf(result)
	for _, moment := range []string{`"limit":9`, `"at_seq":2`} {
		ann.nodeReply(`{"node_id":"ip:192.0.2.1","include":["edges","history","blame"],%s}`, moment)
		ann.regionPage(`{"node_ids":[%q],%s}`, aCom, moment)
		ann.regionPage(`{%s}`, moment)
		ann.pathsPage(`{"source_id":%q,"target_id":%q,%s}`, aCom, bCom, moment)
	}
	for _, filter := range []string{
		`"limit":9`, `"after_seq":0`, `"until":"2999-01-01T00:00:00Z"`, `"until":"2001-01-01T00:00:00Z"`, `"agent_id":"ann"`, `"correlation_id":"x"`, `"node_id":"ip"`,
		`"agent_id":"ann","correlation_id":"x"`, `"agent_id":"ann","correlation_id":"x","node_id":"ip"`,
	} {
		ann.timelinePage(`{%s}`, filter)
		ann.timelinePage(`{%s,"group_by":"run"}`, filter)
	}
	ann.diffPage(`{"from_seq":2}`)
	ann.diffPage(`{"correlation_id":%q}`, result.CorrelationID)
	require.NoError(t, errorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: result.CorrelationID})))
	require.NoError(t, errorOf(ann.NodeIDs(ctx, "d", 5)))
	require.NoError(t, w.engine.Prune(ctx))
	for _, layer := range testedLayers {
		layer.useEveryQuery(t, w)
	}
}

// These hold only what is live, and have a limit of their own, so a query may walk a workspace's share.
const (
	boundedLayerTables = "run_slots|operations|operation_workers|trigger_cursors"
	queueIndexes       = "stored_commands_queue|stored_commands_wake|started_runs_queue"
)

// searchesByParentAndState reports whether a query needs both in its index, since either alone can match many ended runs.
func searchesByParentAndState(query string) bool {
	return strings.Contains(query, "r.parent_id = ") && strings.Contains(query, "r.state = ")
}

func TestQueriesUseIndexes(t *testing.T) {
	t.Parallel()
	w, log := newSQLiteWorld(t).recorded()
	useEveryQuery(t, w)
	var (
		db = w.database()
		// lists mirrors how the backend spells out a list parameter.
		lists = regexp.MustCompile(`\b(?:TEXTS|NUMBERS|PAIRS)(\(\$\d+\))`)
		// A walk reads a whole table or workspace. Lists of arguments and the small tables may be walked.
		walk     = regexp.MustCompile(`^SCAN |\(workspace=\?\)|AUTOMATIC`)
		mayWalk  = regexp.MustCompile(`^\w+ (l|stretch|workspaces|entity_types|` + boundedLayerTables + `|\w+ USING (COVERING )?INDEX (` + queueIndexes + `))\b`)
		narrowed = regexp.MustCompile(`\b(agent_id|correlation_id|delivery_id|dependency_id|m\.id) = \$`)
	)
	for query, args := range log.args {
		rows, err := db.QueryContext(t.Context(), "EXPLAIN QUERY PLAN "+lists.ReplaceAllString(query, "json_each$1 AS l"), args...)
		require.NoError(t, err, query)
		var steps []string
		for rows.Next() {
			var step string
			require.NoError(t, rows.Scan(new(int), new(int), new(int), &step))
			steps = append(steps, step)
		}
		require.NoError(t, rows.Err())
		plan := query + "\n\t" + strings.Join(steps, "\n\t")
		assert.False(t, slices.ContainsFunc(steps, func(step string) bool { return walk.MatchString(step) && !mayWalk.MatchString(step) }), plan)
		if strings.Contains(query, " later ") {
			assert.Contains(t, plan, "later USING COVERING INDEX graph_events_run")
			assert.NotRegexp(t, `SEARCH x .*seq>`, plan)
		}
		if searchesByParentAndState(query) {
			assert.Contains(t, plan, "parent_id=? AND state=?")
		}
		if strings.Contains(query, " LIMIT ") {
			assert.NotContains(t, plan, "TEMP B-TREE FOR ORDER BY", "a page must not sort all that matches")
		}
		if narrowed.MatchString(query) {
			assert.Contains(t, steps[0], "id=?", "a filter must lead the search: %s", plan)
		}
	}
	assert.Greater(t, len(log.args), 40)
}
