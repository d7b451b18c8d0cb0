package conductor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/store"
)

// Tables lists those that the migrations made, less the search index, which each store builds in its own way.
func (env *Env) Tables() []string {
	query := "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY 1"
	if env.Config.PostgresURL != "" {
		query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1"
	}
	return slices.DeleteFunc(Column[string](env.T, env.DB(), query), func(table string) bool {
		return table == "schema_migrations" || strings.HasPrefix(table, "search_")
	})
}

// Columns gives each table's "name TYPE", in order.
func (env *Env) Columns() map[string][]string {
	query := `SELECT name || ' ' || type || CASE WHEN "notnull" THEN '' ELSE ' NULL' END FROM pragma_table_info($1) ORDER BY cid`
	if env.Config.PostgresURL != "" {
		query = `SELECT column_name || ' ' || replace(upper(data_type), 'BIGINT', 'INTEGER') || CASE is_nullable WHEN 'NO' THEN '' ELSE ' NULL' END
			FROM information_schema.columns WHERE table_name = $1 AND table_schema = current_schema() ORDER BY ordinal_position`
	}
	columns, db := map[string][]string{}, env.DB()
	for _, table := range env.Tables() {
		columns[table] = Column[string](env.T, db, query, table)
	}
	return columns
}

func ColumnName(described string) string { return strings.Fields(described)[0] }

// Rows gives each table's rows as sorted text; with a workspace, only those of that one.
func (env *Env) Rows(workspace string) map[string][]string {
	rows, db := map[string][]string{}, env.DB()
	for table, columns := range env.Columns() {
		names := each(columns, ColumnName)
		query := "SELECT " + strings.Join(names, " || '|' || ") + " FROM " + table
		if workspace != "" && table != "workspaces" && names[0] != "workspace" {
			continue
		} else if workspace != "" {
			query += fmt.Sprintf(" WHERE %s = '%s'", names[0], workspace)
		}
		if found := Column[string](env.T, db, query); len(found) > 0 {
			rows[table] = slices.Sorted(slices.Values(found))
		}
	}
	return rows
}

func TestBothStoresHaveOneSchemaThatCopyAndPurgeKnow(t *testing.T) {
	t.Parallel()
	embedded, shared := NewSQLiteEnv(t), NewPostgresEnv(t)
	schema := embedded.Columns()
	require.Equal(t, schema, shared.Columns())
	assert.ElementsMatch(t,
		Column[string](t, embedded.DB(), `SELECT m.name || CASE WHEN sql LIKE '% WHERE %' THEN ' partial: ' ELSE ': ' END ||
			(SELECT group_concat(name, ', ') FROM pragma_index_info(m.name)) FROM sqlite_schema m WHERE type = 'index' AND sql IS NOT NULL AND m.name NOT LIKE 'search%'`),
		Column[string](t, shared.DB(), `SELECT indexname || CASE WHEN indexdef LIKE '% WHERE %' THEN ' partial: ' ELSE ': ' END ||
			replace(substring(indexdef FROM '\((.*?)\)'), ' DESC', '') FROM pg_indexes WHERE schemaname = current_schema() AND indexdef NOT LIKE 'CREATE UNIQUE%'
			AND indexname NOT LIKE 'search%'`))

	delete(schema, "job_leases") // those belong to running processes
	copied := map[string][]string{}
	for _, table := range store.CopiedTables {
		copied[table.Name] = table.Columns
	}
	assert.Len(t, copied, len(schema))
	for table, columns := range schema {
		names := each(columns, ColumnName)
		assert.ElementsMatch(t, names, copied[table], "copy must know %s", table)
		assert.Equal(t, slices.Contains(names, "workspace"), slices.ContainsFunc(store.ScopedTables, func(scoped *backend.Table) bool { return scoped.Name == table }),
			"purge must know %s", table)
	}
}
