package conductor_test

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
	"graphconductor/conductor/internal/postgres"
)

// TestPostgresQueriesUseIndexes plans each query as a session does: once, for any arguments, and from
// whatever statistics there are.
func TestPostgresQueriesUseIndexes(t *testing.T) {
	t.Parallel()
	used, log := newPostgresWorld(t).recorded()
	useEveryQuery(t, used)
	require.NoError(t, errorOf(used.agent("ann", "admin").Compact(t.Context(), conductor.CompactRequest{BeforeSeq: 6})))
	require.Greater(t, len(log.args), 45)

	analyse := func(w *world) { require.NoError(t, errorOf(w.bare().ExecContext(t.Context(), "ANALYZE"))) }
	check := func(w *world, stage string) {
		db := openPostgres(t, w.config.PostgresURL)
		for query, args := range log.args {
			assert.Empty(t, planFlaws(query, genericPlan(t, db, query, len(args))), "%s: %s", stage, query)
		}
	}
	fresh, outdated := newUnattendedWorld(t), newUnattendedWorld(t)
	check(fresh, "empty")
	fillManyWorkspaces(fresh)
	check(fresh, "never analysed")
	analyse(fresh)
	check(fresh, "analysed")

	ann := outdated.agent("ann", "editor")
	ann.domain("a.com")
	for range 60 {
		ann.do("update_node", bump(aCom), `{"correlation_id":"one"}`)
	}
	analyse(outdated)
	fillManyWorkspaces(outdated)
	check(outdated, "analysed while it had one node")
}

func newUnattendedWorld(t *testing.T) *world {
	w := newPostgresWorld(t)
	bare := w.bare()
	for _, table := range w.tables() {
		require.NoError(t, errorOf(bare.ExecContext(t.Context(), "ALTER TABLE "+table+" SET (autovacuum_enabled = false)")))
	}
	return w
}

func fillManyWorkspaces(w *world) {
	config := hooked(newWebhookReceiver(w.t, nil).URL)
	config.Passive = true // so that its deliveries and their alarms pile up
	r, designer := w.runner(config), w.designer(config)
	for i, workspace := range numbered(20, "w%d") {
		ann, size := w.agentIn(workspace, fmt.Sprint("agent", i%3), "editor"), 1+1000/(1+i*i)
		ann.do("batch_mutation", batchOf("create_node", append(numbered(size, newDomain("d%d.com")), newDomain("a.com"))...))
		ann.do("batch_mutation", batchOf("create_edge", numbered(size, `{"source_id":"domain:a.com","target_id":"domain:d%d.com","edge_type":"X"}`)...))
		ann.holdNode(aCom)
		bob := w.agentIn(workspace, "bob", "triage")
		var all sync.WaitGroup
		for _, id := range numbered(1+size/3, "domain:d%d.com") {
			all.Go(func() {
				ann.do("update_node", bump(id), fmt.Sprintf(`{"idempotency_key":%q}`, id))
				ann.letGo(ann.holdNode(id))
				ann.enqueue(bump(aCom))
				bob.forbidden("delete_node", idOnly(id))
			})
		}
		all.Wait()
		fillWithRuns(r.by(ann), 1+size/20)
		fillWithWorkflows(designer.by(ann), 1+size/20)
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
	mayBeWalked = regexp.MustCompile(`^(workspaces|entity_types|graph_checkpoints|` + boundedLayerTables + "|" + queueIndexes + ")")
	// Each of these narrows a search to one entity, run or key, so an index must take it.
	selective = regexp.MustCompile(`[( ](id|source_id|target_id|natural_key|unlinked_\w+|command_id|claim_id|idempotency_key|correlation_id|agent_id|seq|parent_id|dependency_id|delivery_id|worker_id|subject|task_id|await_id|message_id|queue|processor|principal)\)?(::text)? = `)
)

// planFlaws lists the steps that cost more as a workspace grows.
func planFlaws(query string, step gjson.Result) (flaws []string) {
	kind, table, index, condition := step.Get("Node Type").Str, step.Get("Relation Name").Str, step.Get("Index Name").Str, step.Get("Index Cond").Str
	described := fmt.Sprintf("%s on %s %s by %s, filter %s%s", kind, table, index, condition, step.Get("Filter").Str, step.Get("Join Filter").Str)
	switch {
	case kind == "Sort" && strings.Contains(query, " LIMIT $") && !strings.Contains(query, "FROM graph_runs WHERE workspace = $1 AND correlation_id ="):
		flaws = append(flaws, "a page sorts all that matches")
	case index == "agents_pkey" && condition != "": // its whole key is one column
	case table == "" || kind == "ModifyTable" || mayBeWalked.MatchString(table) || mayBeWalked.MatchString(index):
	case searchesByParentAndState(query) && (!strings.Contains(condition, "parent_id = ") || !strings.Contains(condition, "state = ")),
		!strings.Contains(condition, " AND "), selective.MatchString(step.Get("Filter").Str) && !selective.MatchString(condition):
		flaws = append(flaws, described)
	}
	if selective.MatchString(strings.NewReplacer(".", " ").Replace(step.Get("Join Filter").Str)) {
		flaws = append(flaws, described)
	}
	for _, below := range step.Get("Plans").Array() {
		flaws = append(flaws, planFlaws(query, below)...)
	}
	return flaws
}
