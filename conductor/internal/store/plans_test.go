package store_test

import (
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

// queryLog holds the latest arguments of each query that an engine made, and counts the queries.
type queryLog struct {
	mu    sync.Mutex
	args  map[string][]any
	count int
}

// recordQueries returns a passive peer, and the log of its queries.
func recordQueries(env *Env) (*Env, *queryLog) {
	log := &queryLog{args: map[string][]any{}}
	peer := env.RecordingPeer(func(query string, args []any) {
		log.mu.Lock()
		defer log.mu.Unlock()
		log.args[query] = args
		log.count++
	})
	return peer, log
}

func TestABatchLoadsNodesByKeyInAFewQueries(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const n = 50
		env, log := recordQueries(env)
		ann := env.Agent("ann", "editor")
		ann.Do("batch_mutation", BatchOf("create_node",
			Numbered(n, `{"entity_type":"Domain","id":"own%d","properties":{"domain":"d%[1]d.com"}}`)...))
		ann.CreateDomain("a.com")
		for commandType, payload := range map[string]string{
			"update_node": Increment("domain:d%d.com"),
			"create_edge": `{"source_id":"domain:a.com","target_id":"domain:d%d.com","edge_type":"X"}`,
		} {
			before := log.count
			assert.Equal(t, n, ann.Do("batch_mutation", BatchOf(commandType, Numbered(n, payload)...)).TotalChanges)
			assert.Less(t, log.count-before, 15, commandType)
		}
	})
}

// useEveryQuery makes the calls whose cost must not grow with the workspace.
func useEveryQuery(t *testing.T, env *Env) {
	ann, ctx := env.Agent("ann", "admin"), t.Context()
	CreateSampleGraph(ann)
	ann.MustDefineType(`{"name":"Thing"}`)
	ann.MustDefineType(`{"name":"Thing","key":"k"}`)
	lease := ann.MustClaim("%s", `{"node_ids":["domain:a.com"],"hops":1}`)
	ann.Enqueue(Increment(DomainA), `{"idempotency_key":"k"}`)
	deadLetter := env.Agent("bob", "triage").Forbidden("delete_node", IDOnly(DomainC))
	ListedIDs(t, ann.Queue)
	ListedIDs(t, ann.DeadLetters)
	ann.Release(lease)
	ann.Release(lease)
	ann.Do("update_node", Increment(DomainA), `{"idempotency_key":"k"}`)
	result, err := ann.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: deadLetter})
	require.NoError(t, err)
	ann.EventOf(result)
	for _, moment := range []string{`"limit":9`, `"at_seq":2`} {
		ann.MustReadNode(`{"node_id":"ip:192.0.2.1","include":["edges","history","blame"],%s}`, moment)
		ann.MustReadRegion(`{"node_ids":[%q],%s}`, DomainA, moment)
		ann.MustReadRegion(`{%s}`, moment)
		ann.MustFindPaths(`{"source_id":%q,"target_id":%q,%s}`, DomainA, DomainB, moment)
	}
	for _, filter := range []string{
		`"limit":9`, `"after_seq":0`, `"until":"2999-01-01T00:00:00Z"`, `"until":"2001-01-01T00:00:00Z"`,
		`"agent_id":"ann"`, `"correlation_id":"x"`, `"node_id":"ip"`,
		`"agent_id":"ann","correlation_id":"x"`, `"agent_id":"ann","correlation_id":"x","node_id":"ip"`,
	} {
		ann.MustTimeline(`{%s}`, filter)
		ann.MustTimeline(`{%s,"group_by":"run"}`, filter)
	}
	ann.MustDiff(`{"from_seq":2}`)
	ann.MustDiff(`{"correlation_id":%q}`, result.CorrelationID)
	require.NoError(t, ErrorOf(ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: result.CorrelationID})))
	require.NoError(t, ErrorOf(ann.NodeIDs(ctx, "d", 5)))
	require.NoError(t, env.RunMaintenance(ctx))
	useEveryRunQuery(t, env)
	useEveryWorkflowQuery(t, env)
}

// These tables and indexes hold only live rows, whose number is limited, so a query may scan all of a workspace's.
const (
	boundedLayerTables = "run_slots|operations|operation_workers|trigger_cursors"
	queueIndexes       = "stored_commands_queue|stored_commands_wake|started_runs_queue"
)

// searchesByParentAndState reports whether a query filters runs by both parent and state. Its index must then have
// both, since either alone can match many ended runs.
func searchesByParentAndState(query string) bool {
	return strings.Contains(query, "r.parent_id = ") && strings.Contains(query, "r.state = ")
}

func TestQueriesUseIndexes(t *testing.T) {
	t.Parallel()
	env, log := recordQueries(NewSQLiteEnv(t))
	useEveryQuery(t, env)
	var (
		db = env.DB()
		// lists mirrors how the backend spells out a list parameter.
		lists = regexp.MustCompile(`\b(?:TEXTS|NUMBERS|PAIRS)(\(\$\d+\))`)
		// A scan reads a whole table or workspace. Only lists of arguments and the small tables may be scanned.
		scan    = regexp.MustCompile(`^SCAN |\(workspace=\?\)|AUTOMATIC`)
		mayScan = regexp.MustCompile(`^\w+ (l|stretch|workspaces|entity_types|` + boundedLayerTables +
			`|\w+ USING (COVERING )?INDEX (` + queueIndexes + `))\b`)
		narrowed = regexp.MustCompile(`\b(agent_id|correlation_id|delivery_id|dependency_id|m\.id) = \$`)
	)
	for query, args := range log.args {
		rows, err := db.QueryContext(t.Context(),
			"EXPLAIN QUERY PLAN "+lists.ReplaceAllString(query, "json_each$1 AS l"), args...)
		require.NoError(t, err, query)
		var steps []string
		for rows.Next() {
			var step string
			require.NoError(t, rows.Scan(new(int), new(int), new(int), &step))
			steps = append(steps, step)
		}
		require.NoError(t, rows.Err())
		plan := query + "\n\t" + strings.Join(steps, "\n\t")
		assert.False(t, slices.ContainsFunc(steps,
			func(step string) bool { return scan.MatchString(step) && !mayScan.MatchString(step) }), plan)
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
