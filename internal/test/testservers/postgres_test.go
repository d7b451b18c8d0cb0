package testservers

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func connect(t *testing.T, database string) *pgx.Conn {
	t.Helper()
	connection, err := pgx.Connect(t.Context(), database)
	require.NoError(t, err)
	t.Cleanup(func() { connection.Close(context.Background()) })
	return connection
}

func selectText(t *testing.T, database, query string) (text string) {
	t.Helper()
	require.NoError(t, connect(t, database).QueryRow(t.Context(), query).Scan(&text))
	return text
}

func TestPostgresDatabasesAreSeparateAndDroppedEvenIfInUse(t *testing.T) {
	var dropped string
	t.Run("user", func(user *testing.T) {
		dropped = Postgres(user)
		connect(t, dropped)
		require.NoError(user, execute(dropped, "CREATE TABLE notes (body text)"))
		assert.ErrorContains(user, execute(Postgres(user), "TABLE notes"), "does not exist")
	})
	if dropped == "" {
		t.Skip("no PostgreSQL")
	}
	assert.ErrorContains(t, execute(dropped, "SELECT 1"), "does not exist")
}

func TestPostgresFromPreparesOnceAndGivesSeparateCopies(t *testing.T) {
	prepared := 0
	prepare := func(database string) error {
		prepared++
		return execute(database, "CREATE TABLE notes AS SELECT 'first' AS body")
	}
	key := newDatabaseName()
	one, other := PostgresFrom(t, key, prepare), PostgresFrom(t, key, prepare)
	require.NoError(t, execute(one, "UPDATE notes SET body = 'changed'"))

	assert.Equal(t, 1, prepared)
	assert.Equal(t, "first", selectText(t, other, "TABLE notes"))
	assert.Equal(t, "a", selectText(t, other, "SELECT least('B', 'a')"), "a copy keeps the collation")
}

func TestPostgresDoesNotSortByBytes(t *testing.T) {
	assert.Equal(t, "a", selectText(t, Postgres(t), "SELECT least('B', 'a')"))
}

func TestOwnPostgresKeepsCommitsThroughAKill(t *testing.T) {
	server := OwnPostgres(t)
	assert.Equal(t, "on", selectText(t, server.URL, "SHOW fsync"))
	require.NoError(t, execute(server.URL, "CREATE TABLE notes AS SELECT 'kept' AS body"))
	open := connect(t, server.URL)

	server.Kill()
	assert.Error(t, open.Ping(t.Context()))
	assert.Error(t, execute(server.URL, "SELECT 1"))

	server.Restart()
	assert.Equal(t, "kept", selectText(t, server.URL, "TABLE notes"))
}
