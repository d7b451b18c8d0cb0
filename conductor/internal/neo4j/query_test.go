package neo4j_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/jsonx"
)

func mustQuery(a Agent, request conductor.CypherRequest) *conductor.CypherResult {
	a.T.Helper()
	result, err := a.QueryCypher(a.T.Context(), request)
	require.NoError(a.T, err)
	return result
}

func TestNeo4jQuerySeesTheLastWriteAsPlainJSON(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	createNodes(env.admin, "Thing", "b")
	createNodes(env.GlobalAdmin("other"), "Thing", "a")
	const properties = `{"big":12345678901234567890,"nested":{"z":[1,null]},"_id":"mine"}`
	env.admin.Do("batch_mutation",
		operationsOf(createNodeOp("a", "Thing", properties), createEdgeOp("e", "a", "HAS", "b")))
	result := mustQuery(env.admin, conductor.CypherRequest{
		Query: `MATCH p = (n:Thing {_workspace: $workspace, big: $in.big})-[r]->() // LOAD CSV in a comment is text
			RETURN n, r, size(nodes(p)) AS size, date.truncate('month', date('2020-02-03')) AS day,
				$in.list AS list, 0.0 / 0.0 AS nan, 'apoc.x(' AS text`,
		Parameters: json.RawMessage(` {"in": {"big": 12345678901234567890, "list": [9007199254740993, null, 1.5]}}`),
	})
	assert.Equal(t, []string{"n", "r", "size", "day", "list", "nan", "text"}, result.Columns)
	assert.Equal(t,
		`[{"n":{"id":"a","labels":["Thing"],"version":1,"workspace":"default","properties":`+properties+`},`+
			`"r":{"id":"e","edge_type":"HAS","source_id":"a","target_id":"b","version":1,"workspace":"default",`+
			`"properties":{}},`+
			`"size":2,"day":"2020-02-01","list":[9007199254740993,null,1.5],"nan":"NaN","text":"apoc.x("}]`,
		jsonx.Encode(result.Rows))
	assert.Empty(t, result.Cut)

	path := mustQuery(env.admin, conductor.CypherRequest{Query: `MATCH p = ({_id: 'b'})<--() RETURN p`}).Rows[0]
	assert.Regexp(t, `^{"p":{"nodes":\[{"id":"b".*"edges":\[{"id":"e","edge_type":"HAS","source_id":"a"`, string(path))
	for _, query := range []string{
		"CALL db.labels()", "CALL db.schema.visualization()", "MATCH (n) WHERE n._id IN (['a']) RETURN [1, 2][0..(1)];",
	} {
		assert.NotEmpty(t, mustQuery(env.admin, conductor.CypherRequest{Query: query}).Rows, query)
	}
}

func TestNeo4jQuerySaysWhenALimitCutsIt(t *testing.T) {
	admin := newNeo4jEnv(t, conductor.Config{Passive: true}).admin
	const endless = `UNWIND range(1, 2000000000) AS i RETURN i`
	result := mustQuery(admin, conductor.CypherRequest{Query: endless, Limit: 3})
	assert.Len(t, result.Rows, 3)
	assert.Contains(t, result.Cut, "limit of 3 rows")
	assert.Empty(t, mustQuery(admin, conductor.CypherRequest{Query: `UNWIND [1, 2, 3] AS i RETURN i`, Limit: 3}).Cut)

	result = mustQuery(admin, conductor.CypherRequest{Query: endless + `, range(1, 1000) AS padding`})
	assert.Len(t, result.Rows, 2)
	assert.Contains(t, result.Cut, "bytes")

	_, err := admin.QueryCypher(t.Context(), conductor.CypherRequest{
		Query: `UNWIND range(1, 2000000000) AS i UNWIND range(1, 2000000000) AS j RETURN max(i + j)`,
	})
	assert.Contains(t, RequireStatus(t, conductor.LimitExceeded, err).Message, "10 seconds")
}

func TestNeo4jQueryOnlyReads(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	env.admin.CreateDomain("a.example")
	for query, reason := range map[string]string{
		"MATCH (n) DETACH DELETE n":                                       "writes",
		"CALL () { CREATE (:X) } IN TRANSACTIONS":                         "writes",
		"CREATE INDEX FOR (n:X) ON (n.x)":                                 "writes",
		"SHOW USERS":                                                      "administers",
		"SHOW TRANSACTIONS":                                               "ShowTransactions",
		"TERMINATE TRANSACTIONS 'neo4j-transaction-0'":                    "only reading",
		"LOAD CSV FROM 'file:///absent.csv' AS row RETURN row":            "LOAD CSV",
		"RETURN COUNT { load /**/ csv FROM 'file:///absent.csv' AS row }": "LOAD CSV",
		`\u004COAD CSV FROM 'file:///absent.csv' AS row RETURN row`:       "escape",
		"CALL dbms.listConfig()":                                          "dbms.listconfig",
		"CALL db.clearQueryCaches":                                        "only reading",
		"CALL db.awaitIndexes":                                            "db.awaitIndexes",
		"RETURN `some` . plugin.run('x')":                                 "some.plugin.run",
		"PROFILE MATCH (n) DETACH DELETE n":                               "execution mode",
		"RETURN 1; MATCH (n) DETACH DELETE n":                             "one statement",
		"MATCH (n RETURN n":                                               "Invalid input",
		"RETURN $absent":                                                  "absent",
		"RETURN 1 / 0":                                                    "zero",
		" ":                                                               "required",
	} {
		_, err := env.admin.QueryCypher(t.Context(), conductor.CypherRequest{Query: query})
		assert.Contains(t, RequireStatus(t, conductor.ValidationError, err).Message, reason, query)
	}
	requireMirrored(env.admin)
	_, err := env.Agent("narrow", "admin").QueryCypher(t.Context(), conductor.CypherRequest{Query: "RETURN 1"})
	RequireStatus(t, conductor.PermissionDenied, err)
}
