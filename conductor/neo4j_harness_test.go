package conductor_test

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
	"graphconductor/internal/test/testservers"
)

// mirrored is a world with Neo4j, an admin of every workspace, and a way to reach Neo4j behind their backs.
type mirrored struct {
	*world
	admin  agent
	driver bolt.DriverWithContext
}

// newMirrored uses the embedded store unless config names another.
func newMirrored(t *testing.T, config conductor.Config) *mirrored {
	t.Helper()
	config.Neo4jURL, config.DataDir = testservers.Neo4j(t), t.TempDir()
	address, err := url.Parse(config.Neo4jURL)
	require.NoError(t, err)
	password, _ := address.User.Password()
	driver, err := bolt.NewDriverWithContext("bolt://"+address.Host, bolt.BasicAuth(address.User.Username(), password, ""))
	require.NoError(t, err)
	t.Cleanup(func() { driver.Close(context.Background()) })
	w := newWorld(t, config)
	return &mirrored{w, w.overseer("default"), driver}
}

func (w *world) overseer(workspace string) agent {
	role, err := w.engine.Role("admin")
	require.NoError(w.t, err)
	session, err := w.engine.Session(conductor.Identity{Agent: "overseer", Role: role, Workspaces: []string{"*"}}, workspace)
	require.NoError(w.t, err)
	return agent{session, w.t}
}

// direct runs Cypher on Neo4j itself, and returns the first column.
func (m *mirrored) direct(query string) []any {
	m.t.Helper()
	result, err := bolt.ExecuteQuery(context.Background(), m.driver, query, nil, bolt.EagerResultTransformer)
	require.NoError(m.t, err)
	values := []any{}
	for _, record := range result.Records {
		values = append(values, record.Values[0])
	}
	return values
}

func (m *mirrored) directOne(query string) any {
	m.t.Helper()
	values := m.direct(query)
	require.Len(m.t, values, 1)
	return values[0]
}

func (a agent) neo4jStatus() conductor.Follower {
	a.t.Helper()
	overview, err := a.Status(a.t.Context())
	require.NoError(a.t, err)
	return overview.Followers[len(overview.Followers)-1]
}

// awaitNeo4j waits for the background follower, and does none of its work.
func (a agent) awaitNeo4j() {
	a.t.Helper()
	for status := a.neo4jStatus(); *status.Lag != 0 || status.Error != ""; status = a.neo4jStatus() {
		deadline, _ := a.t.Deadline()
		require.True(a.t, deadline.IsZero() || time.Until(deadline) > 10*time.Second, "lag %d: %s", *status.Lag, status.Error)
		time.Sleep(20 * time.Millisecond)
	}
}

// neo4jProblems catches up, and returns the problem of each id.
func (a agent) neo4jProblems() map[string]string {
	a.t.Helper()
	var found conductor.Verification
	require.NoError(a.t, a.VerifyNeo4j(a.t.Context(), &found))
	problems := map[string]string{}
	for _, mismatch := range found.Mismatches {
		problems[mismatch.ID] = mismatch.Problem
	}
	return problems
}

func (a agent) requireMirrored() {
	a.t.Helper()
	require.Empty(a.t, a.neo4jProblems())
}

// things defines a type with no rules, and creates nodes with the ids.
func (a agent) things(entityType string, ids ...string) {
	a.t.Helper()
	_, err := a.DefineType(a.t.Context(), conductor.DefineTypeRequest{Name: entityType})
	require.NoError(a.t, err)
	for _, id := range ids {
		a.do("batch_mutation", operationsOf(putNode(id, entityType, `{}`)))
	}
}

func operationsOf(operations ...string) string {
	return `{"operations":[` + strings.Join(operations, ",") + `]}`
}

func putNode(id, entityType, properties string) string {
	return fmt.Sprintf(`{"command_type":"create_node","payload":{"id":%q,"entity_type":%q,"properties":%s}}`, id, entityType, properties)
}

func putEdge(id, source, edgeType, target string) string {
	return fmt.Sprintf(`{"command_type":"create_edge","payload":{"id":%q,"source_id":%q,"edge_type":%q,"target_id":%q}}`, id, source, edgeType, target)
}

func dropEntity(kind, id string) string {
	return fmt.Sprintf(`{"command_type":"delete_%s","payload":{"id":%q}}`, kind, id)
}
