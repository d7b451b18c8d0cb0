package neo4j_test

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/test/testservers"
)

// neo4jEnv is an Env with Neo4j, an admin of every workspace, and a driver that reaches Neo4j directly.
type neo4jEnv struct {
	*Env
	admin  Agent
	driver bolt.DriverWithContext
}

// newNeo4jEnv uses the embedded store unless config names another.
func newNeo4jEnv(t *testing.T, config conductor.Config) *neo4jEnv {
	t.Helper()
	config.Neo4jURL, config.DataDir = testservers.Neo4j(t), NewDataDir(t)
	address, err := url.Parse(config.Neo4jURL)
	require.NoError(t, err)
	password, _ := address.User.Password()
	driver, err := bolt.NewDriverWithContext("bolt://"+address.Host,
		bolt.BasicAuth(address.User.Username(), password, ""))
	require.NoError(t, err)
	t.Cleanup(func() { driver.Close(context.Background()) })
	env := NewEnv(t, config)
	return &neo4jEnv{env, env.GlobalAdmin("default"), driver}
}

// cypher runs Cypher on Neo4j itself, and returns the first column.
func (env *neo4jEnv) cypher(query string) []any {
	env.T.Helper()
	result, err := bolt.ExecuteQuery(context.Background(), env.driver, query, nil, bolt.EagerResultTransformer)
	require.NoError(env.T, err)
	values := []any{}
	for _, record := range result.Records {
		values = append(values, record.Values[0])
	}
	return values
}

func (env *neo4jEnv) cypherOne(query string) any {
	env.T.Helper()
	values := env.cypher(query)
	require.Len(env.T, values, 1)
	return values[0]
}

func neo4jStatus(a Agent) conductor.Follower {
	a.T.Helper()
	overview, err := a.Status(a.T.Context())
	require.NoError(a.T, err)
	return overview.Followers[len(overview.Followers)-1]
}

// awaitNeo4j waits until the background follower has caught up, without doing any of its work.
func awaitNeo4j(a Agent) {
	a.T.Helper()
	for status := neo4jStatus(a); *status.Lag != 0 || status.Error != ""; status = neo4jStatus(a) {
		deadline, _ := a.T.Deadline()
		require.True(a.T, deadline.IsZero() || time.Until(deadline) > 10*time.Second,
			"lag %d: %s", *status.Lag, status.Error)
		time.Sleep(20 * time.Millisecond)
	}
}

// neo4jProblems brings Neo4j up to date, verifies it, and returns the problems by entity id.
func neo4jProblems(a Agent) map[string]string {
	a.T.Helper()
	var found conductor.Verification
	require.NoError(a.T, a.VerifyNeo4j(a.T.Context(), &found))
	problems := map[string]string{}
	for _, mismatch := range found.Mismatches {
		problems[mismatch.ID] = mismatch.Problem
	}
	return problems
}

func requireMirrored(a Agent) {
	a.T.Helper()
	require.Empty(a.T, neo4jProblems(a))
}

// createNodes defines a type with no rules, and creates nodes with the ids.
func createNodes(a Agent, entityType string, ids ...string) {
	a.T.Helper()
	_, err := a.DefineType(a.T.Context(), conductor.DefineTypeRequest{Name: entityType})
	require.NoError(a.T, err)
	for _, id := range ids {
		a.Do("batch_mutation", operationsOf(createNodeOp(id, entityType, `{}`)))
	}
}

func operationsOf(operations ...string) string {
	return `{"operations":[` + strings.Join(operations, ",") + `]}`
}

func createNodeOp(id, entityType, properties string) string {
	return fmt.Sprintf(`{"command_type":"create_node","payload":{"id":%q,"entity_type":%q,"properties":%s}}`,
		id, entityType, properties)
}

func createEdgeOp(id, source, edgeType, target string) string {
	return fmt.Sprintf(
		`{"command_type":"create_edge","payload":{"id":%q,"source_id":%q,"edge_type":%q,"target_id":%q}}`,
		id, source, edgeType, target)
}

func deleteOp(kind, id string) string {
	return fmt.Sprintf(`{"command_type":"delete_%s","payload":{"id":%q}}`, kind, id)
}
