package store_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/backend"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

func TestBothStoresHaveOneSchemaThatCopyAndPurgeKnow(t *testing.T) {
	t.Parallel()
	embedded, shared := NewSQLiteEnv(t), NewPostgresEnv(t)
	schema := embedded.Columns()
	require.Equal(t, schema, shared.Columns())
	assert.ElementsMatch(t,
		Column[string](t, embedded.DB(), `
			SELECT m.name || CASE WHEN sql LIKE '% WHERE %' THEN ' partial: ' ELSE ': ' END ||
			(SELECT group_concat(name, ', ') FROM pragma_index_info(m.name))
			FROM sqlite_schema m WHERE type = 'index' AND sql IS NOT NULL AND m.name NOT LIKE 'search%'`),
		Column[string](t, shared.DB(), `
			SELECT indexname || CASE WHEN indexdef LIKE '% WHERE %' THEN ' partial: ' ELSE ': ' END ||
			replace(substring(indexdef FROM '\((.*?)\)'), ' DESC', '')
			FROM pg_indexes WHERE schemaname = current_schema() AND indexdef NOT LIKE 'CREATE UNIQUE%'
			AND indexname NOT LIKE 'search%'`))

	// Leases belong to running processes, and are not copied.
	delete(schema, "job_leases")
	copied := map[string][]string{}
	for _, table := range store.CopiedTables {
		copied[table.Name] = table.Columns
	}
	assert.Len(t, copied, len(schema))
	for table, columns := range schema {
		names := slicesx.Map(columns, ColumnName)
		assert.ElementsMatch(t, names, copied[table], "copy must know %s", table)
		assert.Equal(t, slices.Contains(names, "workspace"),
			slices.ContainsFunc(store.ScopedTables, func(scoped *backend.Table) bool { return scoped.Name == table }),
			"purge must know %s", table)
	}
}
