package e2e

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestCypherGivesTheOlderAttackReleaseAfterARevert(t *testing.T) {
	t.Parallel()
	older, newer := readRelease(t, "17.1"), readRelease(t, "18.1")
	store := mcptest.NewSharedStore(t)
	store.Flags = append(store.Flags, "--neo4j", testservers.Neo4j(t))
	client := store.Stdio(mcpclient.Options{Name: "attack-loader"}, "--role", "admin", "--workspace", "*")
	client.Must("define_type", object{"name": "StixObject"})
	inNeo4j := func() graph {
		waitUntil(t, "Neo4j to catch up", func() bool {
			return client.Must("get_status", object{}).Get(`followers.#(name=="neo4j").lag`).Raw == "0"
		})
		return graph{
			cypherEntities(t, client, "(e:StixObject)"), cypherEntities(t, client, "(:StixObject)-[e]->(:StixObject)"),
		}
	}

	applyRun(client, "17.1", changes(nil, older))
	applyRun(client, "18.1", changes(older, newer))
	requireSameGraph(t, newer.graph(), inNeo4j())
	client.Must("revert_run", object{"correlation_id": "18.1"})
	requireSameGraph(t, older.graph(), inNeo4j())
	store.Run("verify")
}

// cypherEntities reads every entity that the pattern binds to e, in the form that entityOf returns.
func cypherEntities(t *testing.T, client *mcptest.Client, pattern string) (entities []object) {
	query := fmt.Sprintf("MATCH %s RETURN e ORDER BY e._id SKIP $skip LIMIT 200", pattern)
	for {
		var page struct{ Rows []struct{ E object } }
		reply := client.Must("query_cypher", object{
			"query": query, "parameters": object{"skip": len(entities)}, "limit": 200,
		})
		decodeExactly(t, []byte(reply.Raw), &page)
		if len(page.Rows) == 0 {
			return entities
		}
		for _, row := range page.Rows {
			if labels, isNode := row.E["labels"]; isNode {
				require.Contains(t, labels, "StixObject")
				row.E["entity_type"] = "StixObject"
			}
			for _, name := range []string{"labels", "version", "workspace"} {
				delete(row.E, name)
			}
			entities = append(entities, row.E)
		}
	}
}
