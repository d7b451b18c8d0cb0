package neo4j

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"testing"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/testservers"
)

func TestMain(m *testing.M) { os.Exit(testservers.Main(m)) }

func TestNoStatementScansEvenWhenPlannedOnATinyGraph(t *testing.T) {
	m, err := Open(testservers.Neo4j(t), nil, slog.Default())
	require.NoError(t, err)
	defer m.Close()
	require.NoError(t, m.migrate(t.Context()))
	for _, nodes := range []int{0, 30} {
		require.NoError(t, m.withTx(t.Context(), bolt.AccessModeWrite, 0, "w", func(ctx context.Context, in tx) error {
			const create = "UNWIND range(1, $nodes) AS i CREATE (:_Entity {_workspace: $workspace, _id: toString(i)})"
			_, err := in.firstColumn(ctx, create, params{"nodes": nodes})
			return errors.Join(err, in.Commit(ctx))
		}))
		assertNoScans(t, m)
	}
}

func assertNoScans(t *testing.T, m *Mirror) {
	for _, statement := range []string{
		writeNodes, findNodes, deleteEdgesOfNodes, deleteNodes, edgesBetween, createEdges, updateEdges, deleteEdges,
		readNodes, readEdges, elementQueries[0].describe, elementQueries[1].describe,
	} {
		require.NoError(t, m.withTx(t.Context(), bolt.AccessModeRead, 0, "w", func(ctx context.Context, in tx) error {
			args := params{"workspace": "w", "rows": make([]any, 100), "limit": 10}
			_, operators, err := in.explain(ctx, "CYPHER replan=force "+statement, args)
			assert.NotEmpty(t, operators)
			for _, step := range operators {
				assert.NotContains(t, step.name, "Scan", statement)
			}
			return err
		}))
	}
}
