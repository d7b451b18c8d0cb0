package enginetest

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/postgres"
	"graphconductor/conductor/internal/sqlite"
	"graphconductor/internal/base/slicesx"
)

// DB connects to the store directly, bypassing the engine.
func (env *Env) DB() *sql.DB {
	env.T.Helper()
	driver, source := "pgx", env.Config.PostgresURL
	if source == "" {
		driver = "sqlite"
		source = filepath.Join(env.Config.DataDir, sqlite.FileName) + "?_pragma=busy_timeout(10000)"
	}
	db, err := sql.Open(driver, source)
	require.NoError(env.T, err)
	env.T.Cleanup(func() { require.NoError(env.T, db.Close()) })
	return db
}

// OpenPostgres opens the PostgreSQL backend by itself, without an engine.
func OpenPostgres(t *testing.T, url string) *postgres.DB {
	db, err := postgres.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// ExecSQL runs a statement on the store directly.
func (env *Env) ExecSQL(statement string) {
	env.T.Helper()
	require.NoError(env.T, ErrorOf(env.DB().ExecContext(env.T.Context(), statement)))
}

// FailWrites makes SQLite fail the writes that a trigger's clause describes, until repair is called.
func (env *Env) FailWrites(clause string) (repair func()) {
	env.ExecSQL("CREATE TRIGGER fault " + clause + " BEGIN SELECT RAISE(ABORT, 'injected fault'); END")
	return func() { env.ExecSQL("DROP TRIGGER fault") }
}

// Column returns the values of a query that selects one column.
func Column[T any](t *testing.T, db *sql.DB, query string, args ...any) (values []T) {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), query, args...)
	require.NoError(t, err, query)
	defer rows.Close()
	for rows.Next() {
		var value T
		require.NoError(t, rows.Scan(&value))
		values = append(values, value)
	}
	require.NoError(t, rows.Err(), query)
	return values
}

// Tables lists the tables that the migrations made, except those of the search index, which each kind of store
// builds in its own way.
func (env *Env) Tables() []string {
	query := "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY 1"
	if env.Config.PostgresURL != "" {
		query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1"
	}
	return slices.DeleteFunc(Column[string](env.T, env.DB(), query), func(table string) bool {
		return table == "schema_migrations" || strings.HasPrefix(table, "search_")
	})
}

// Columns describes the columns of each table as "name TYPE", in order.
func (env *Env) Columns() map[string][]string {
	query := `SELECT name || ' ' || type || CASE WHEN "notnull" THEN '' ELSE ' NULL' END
		FROM pragma_table_info($1) ORDER BY cid`
	if env.Config.PostgresURL != "" {
		query = `SELECT column_name || ' ' || replace(upper(data_type), 'BIGINT', 'INTEGER') ||
			CASE is_nullable WHEN 'NO' THEN '' ELSE ' NULL' END
			FROM information_schema.columns
			WHERE table_name = $1 AND table_schema = current_schema() ORDER BY ordinal_position`
	}
	columns, db := map[string][]string{}, env.DB()
	for _, table := range env.Tables() {
		columns[table] = Column[string](env.T, db, query, table)
	}
	return columns
}

// ColumnName returns the name in a description from Columns.
func ColumnName(described string) string { return strings.Fields(described)[0] }

// Rows returns the rows of each table as sorted text. If workspace is not empty, it returns only that one's rows.
func (env *Env) Rows(workspace string) map[string][]string {
	rows, db := map[string][]string{}, env.DB()
	for table, columns := range env.Columns() {
		names := slicesx.Map(columns, ColumnName)
		query := "SELECT " + strings.Join(names, " || '|' || ") + " FROM " + table
		if workspace != "" {
			if table != "workspaces" && names[0] != "workspace" {
				continue
			}
			query += fmt.Sprintf(" WHERE %s = '%s'", names[0], workspace)
		}
		if found := Column[string](env.T, db, query); len(found) > 0 {
			rows[table] = slices.Sorted(slices.Values(found))
		}
	}
	return rows
}
