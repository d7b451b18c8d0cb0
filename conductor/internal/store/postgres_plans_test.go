package store_test

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/backend"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/internal/postgres"
	"graphconductor/internal/test/testservers"
)

// TestLargePostgresStoresAreQueriedByIndex plans each query as a session does: once, for any arguments, and from
// whatever statistics there are.
func TestLargePostgresStoresAreQueriedByIndex(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	used, log := recordQueries(NewPostgresEnv(t))
	useEveryQuery(t, used)
	require.NoError(t, ErrorOf(used.Agent("ann", "admin").Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 6})))
	require.Greater(t, len(log.args), 45)

	analyse := func(env *Env) { require.NoError(t, ErrorOf(env.DB().ExecContext(t.Context(), "ANALYZE"))) }
	check := func(env *Env, stage string) {
		db := OpenPostgres(t, env.Config.PostgresURL)
		for query, args := range log.args {
			assert.Empty(t, planProblems(query, genericPlan(t, db, query, len(args))), "%s: %s", stage, query)
		}
	}
	fresh, outdated := newEnvWithoutAutovacuum(t), newEnvWithoutAutovacuum(t)
	check(fresh, "empty")
	fillManyWorkspaces(fresh)
	check(fresh, "never analysed")
	analyse(fresh)
	check(fresh, "analysed")

	ann := outdated.Agent("ann", "editor")
	ann.CreateDomain("a.com")
	for range 60 {
		ann.Do("update_node", Increment(DomainA), `{"correlation_id":"one"}`)
	}
	analyse(outdated)
	fillManyWorkspaces(outdated)
	check(outdated, "analysed while it had one node")
}

func newEnvWithoutAutovacuum(t *testing.T) *Env {
	env := NewPostgresEnv(t)
	bare := env.DB()
	for _, table := range env.Tables() {
		require.NoError(t,
			ErrorOf(bare.ExecContext(t.Context(), "ALTER TABLE "+table+" SET (autovacuum_enabled = false)")))
	}
	return env
}

func fillManyWorkspaces(env *Env) {
	config := WebhookConfig(NewWebhookReceiver(env.T, nil).URL)
	config.Passive = true // so that its deliveries and their alarms pile up
	r, designer := NewRunClient(env, config), NewWorkflowClient(env, config)
	for i, workspace := range Numbered(20, "w%d") {
		ann, size := env.AgentIn(workspace, fmt.Sprint("agent", i%3), "editor"), 1+1000/(1+i*i)
		ann.Do("batch_mutation",
			BatchOf("create_node", append(Numbered(size, NewDomain("d%d.com")), NewDomain("a.com"))...))
		ann.Do("batch_mutation", BatchOf("create_edge",
			Numbered(size, `{"source_id":"domain:a.com","target_id":"domain:d%d.com","edge_type":"X"}`)...))
		ann.ClaimNode(DomainA)
		bob := env.AgentIn(workspace, "bob", "triage")
		var all sync.WaitGroup
		for _, id := range Numbered(1+size/3, "domain:d%d.com") {
			all.Go(func() {
				ann.Do("update_node", Increment(id), fmt.Sprintf(`{"idempotency_key":%q}`, id))
				ann.Release(ann.ClaimNode(id))
				ann.Enqueue(Increment(DomainA))
				bob.Forbidden("delete_node", IDOnly(id))
			})
		}
		all.Wait()
		fillWithRuns(r.With(ann), 1+size/20)
		fillWithWorkflows(designer.With(ann), 1+size/20)
	}
}

func genericPlan(t *testing.T, db *postgres.DB, query string, args int) gjson.Result {
	tx, err := db.Lock(t.Context(), "plans")
	require.NoError(t, err)
	defer tx.End()
	var plan string
	require.NoError(t, tx.Run(t.Context(), backend.Statement{SQL: "PREPARE planned AS " + query}), query)
	require.NoError(t, tx.Run(t.Context(), backend.Statement{
		SQL:  "EXPLAIN (FORMAT JSON) EXECUTE planned(NULL" + strings.Repeat(", NULL", args-1) + ")",
		Each: func(row backend.Row) error { return row.Scan(&plan) },
	}, backend.Statement{SQL: "DEALLOCATE planned"}), query)
	return gjson.Get(plan, "0.Plan")
}

var (
	mayBeScanned = regexp.MustCompile(
		`^(workspaces|entity_types|graph_checkpoints|` + boundedLayerTables + "|" + queueIndexes + ")")
	// A filter on one of these columns narrows a search to one entity, run or key, so an index must apply it.
	selective = regexp.MustCompile(`[( ](id|source_id|target_id|natural_key|unlinked_\w+|command_id|claim_id|` +
		`idempotency_key|correlation_id|agent_id|seq|parent_id|dependency_id|delivery_id|` +
		`worker_id|subject|task_id|await_id|message_id|queue|processor|principal)\)?(::text)? = `)
)

// planProblems lists the steps that cost more as a workspace grows.
func planProblems(query string, step gjson.Result) (problems []string) {
	kind := step.Get("Node Type").Str
	table := step.Get("Relation Name").Str
	index := step.Get("Index Name").Str
	condition := step.Get("Index Cond").Str
	described := fmt.Sprintf("%s on %s %s by %s, filter %s%s", kind, table, index, condition, step.Get("Filter").Str,
		step.Get("Join Filter").Str)
	switch {
	case kind == "Sort" && strings.Contains(query, " LIMIT $") &&
		!strings.Contains(query, "FROM graph_runs WHERE workspace = $1 AND correlation_id ="):
		problems = append(problems, "a page sorts all that matches")
	case index == "agents_pkey" && condition != "": // its whole key is one column
	case table == "" || kind == "ModifyTable" || mayBeScanned.MatchString(table) || mayBeScanned.MatchString(index):
	case searchesByParentAndState(query) &&
		(!strings.Contains(condition, "parent_id = ") || !strings.Contains(condition, "state = ")),
		!strings.Contains(condition, " AND "),
		selective.MatchString(step.Get("Filter").Str) && !selective.MatchString(condition):
		problems = append(problems, described)
	}
	if selective.MatchString(strings.NewReplacer(".", " ").Replace(step.Get("Join Filter").Str)) {
		problems = append(problems, described)
	}
	for _, below := range step.Get("Plans").Array() {
		problems = append(problems, planProblems(query, below)...)
	}
	return problems
}
