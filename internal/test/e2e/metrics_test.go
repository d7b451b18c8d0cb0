package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestMetricsCountCommandsAndTellDepths(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := store.HTTP()
		populate(server, store)
		ann := newAPI(t, server, store.Token("ann", "editor", "--workspace", "theirs"))
		ann.expect(409, "POST", commandPath, updateDomain("r", "a.example", object{"p": 1}))
		ann.expect(400, "POST", commandPath, command("a caller's own text", "r", object{}))

		scrape := ann.get("/metrics").text
		for _, line := range []string{
			`commands_total{command="create_node",status="SUCCESS",workspace="theirs"} 2`,
			`commands_total{command="delete_node",status="PERMISSION_DENIED",workspace="theirs"} 1`,
			`commands_total{command="claim_region",status="SUCCESS",workspace="theirs"} 1`,
			`commands_total{command="unknown",status="VALIDATION_ERROR",workspace="theirs"} 1`,
			`command_duration_seconds_count{command="update_node",workspace="theirs"} 3`,
			`contention_total{status="REGION_BUSY",workspace="theirs"} 1`,
			`contention_total{status="QUEUED",workspace="theirs"} 1`,
			`group_size_sum{workspace="theirs"} 5`,
			`queue_depth{workspace="theirs"} 1`,
			`dead_letter_depth{workspace="theirs"} 1`,
			`claims{workspace="theirs"} 1`, `nodes{workspace="theirs"} 2`, `store_up 1`,
		} {
			assert.Contains(t, scrape, "\ngraph_conductor_"+line+"\n")
		}
		problems, err := promlint.New(strings.NewReader(scrape)).Lint()
		require.NoError(t, err)
		assert.Empty(t, problems)
	})
}

func TestMetricsShowAFollowerThatIsBehindAndTheServerStaysReady(t *testing.T) {
	t.Parallel()
	neo4j := httptest.NewServer(http.NotFoundHandler()) // a port that answers, but not as Neo4j
	defer neo4j.Close()
	store := mcptest.NewStore(t)
	ann := newAPI(t, store.HTTP("--neo4j", "bolt://neo4j:secret@"+neo4j.Listener.Addr().String()),
		store.Token("ann", "editor"))
	ann.post(commandPath, createDomain("r", "a.example"))
	scrape := ann.get("/metrics").text
	assert.Contains(t, scrape, `graph_conductor_follower_lag_events{follower="neo4j",workspace="default"} 1`)
	assert.Contains(t, scrape, `graph_conductor_follower_up{follower="neo4j",workspace="default"} 0`)
	ann.get("/readyz")
}

func TestReadinessFollowsTheStore(t *testing.T) {
	t.Parallel()
	postgres := testservers.OwnPostgres(t)
	probe := newAPI(t, mcptest.StoreAt(t, "--postgres", postgres.URL).HTTP("--no-auth"), "")
	probe.get("/readyz")
	postgres.Kill()
	probe.expect(http.StatusServiceUnavailable, "GET", "/readyz", nil)
	probe.get("/healthz")
	assert.Contains(t, probe.get("/metrics").text, "graph_conductor_store_up 0")
	postgres.Restart()
	waitUntil(t, "readiness", func() bool { return probe.do("GET", "/readyz", nil).code == http.StatusOK })
}
