package testservers

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func cypherValue(t *testing.T, server, query string) any {
	t.Helper()
	records, err := cypher(server, query)
	require.NoError(t, err)
	require.Len(t, records, 1)
	return records[0].Values[0]
}

func TestEachTestHasNeo4jEmptyAndToItself(t *testing.T) {
	for _, name := range []string{"first", "second", "third"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := Neo4j(t)
			assert.EqualValues(t, 1, cypherValue(t, server, "CREATE (:Host)-[r:HAS]->(:Port) RETURN count(r)"))
			t.Run("asking again keeps the nodes", func(t *testing.T) {
				assert.EqualValues(t, 2, cypherValue(t, Neo4j(t), "MATCH (n) RETURN count(n)"))
			})
		})
	}
}

func TestOwnNeo4jKeepsCommitsAndPasswordThroughAKill(t *testing.T) {
	server := OwnNeo4j(t)
	cypherValue(t, server.URL, "CREATE (n:Note {body: 'kept'}) RETURN n")

	server.Kill()
	assert.Error(t, server.ping())

	server.Restart()
	assert.Equal(t, "kept", cypherValue(t, server.URL, "MATCH (n:Note) RETURN n.body"))

	address, err := url.Parse(server.URL)
	require.NoError(t, err)
	for _, user := range []*url.Userinfo{nil, url.UserPassword("neo4j", "mistyped")} {
		address.User = user
		_, err = cypher(address.String(), "RETURN 1")
		assert.ErrorContains(t, err, "Unauthorized")
	}
}
