package sqlite

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/backend"
)

func TestPoolOpensAnotherReaderOnlyWhenReadsOverlap(t *testing.T) {
	db, err := Open(t.Context(), t.TempDir())
	require.NoError(t, err)
	read := func() error { return db.Query(t.Context(), backend.Statement{SQL: "SELECT 1"}) }
	for range maxReaders {
		require.NoError(t, read())
	}
	assert.Len(t, db.readers.idle, 1)

	tx, err := db.Snapshot(t.Context())
	require.NoError(t, err)
	require.NoError(t, read())
	tx.End()
	assert.Len(t, db.readers.idle, 2)

	require.NoError(t, db.Close())
	assert.ErrorIs(t, read(), backend.ErrUnavailable)
}
