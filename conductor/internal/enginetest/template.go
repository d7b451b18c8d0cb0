package enginetest

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/postgres"
	"graphconductor/conductor/internal/sqlite"
	"graphconductor/internal/test/testservers"
)

// NewDataDir returns a data folder with an empty SQLite store. Migrating costs more than most tests do, so the
// store is a copy of one that is migrated once per process.
func NewDataDir(t *testing.T) string {
	t.Helper()
	template, err := sqliteTemplate()
	require.NoError(t, err)
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, sqlite.FileName), template, 0o600))
	return dir
}

// sqliteTemplate returns the file of a store that has just been migrated.
var sqliteTemplate = sync.OnceValues(func() ([]byte, error) {
	dir, err := os.MkdirTemp("", "graph-conductor-test-template-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	db, err := sqlite.Open(context.Background(), dir)
	if err != nil {
		return nil, err
	}
	// Closing moves the write-ahead log into the file.
	if err := db.Close(); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(dir, sqlite.FileName))
})

// NewPostgresURL returns the URL of an empty PostgreSQL store, copied from one that is migrated once per server.
func NewPostgresURL(t *testing.T) string {
	t.Helper()
	return testservers.PostgresFrom(t, "enginetest", func(url string) error {
		db, err := postgres.Open(t.Context(), url)
		if err != nil {
			return err
		}
		return db.Close()
	})
}
