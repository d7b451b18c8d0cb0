package enginetest

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/testhook"
)

// RecordingPeer opens a passive peer that calls record before each query that it makes in a transaction.
// As it does no background work, every query is made on behalf of the test.
func (env *Env) RecordingPeer(record func(query string, args []any)) *Env {
	env.T.Helper()
	return env.open(env.passiveConfig(), testhook.Hooks{
		WrapBackend: func(opened backend.Backend) backend.Backend { return recordingBackend{opened, record} },
	})
}

type recordingBackend struct {
	backend.Backend
	record func(string, []any)
}

func (b recordingBackend) Snapshot(ctx context.Context) (backend.Tx, error) {
	tx, err := b.Backend.Snapshot(ctx)
	return recordingTx{tx, b.record}, err
}

func (b recordingBackend) Lock(ctx context.Context, key string) (backend.Tx, error) {
	tx, err := b.Backend.Lock(ctx, key)
	return recordingTx{tx, b.record}, err
}

type recordingTx struct {
	backend.Tx
	record func(string, []any)
}

func (t recordingTx) Run(ctx context.Context, statements ...backend.Statement) error {
	return t.Tx.Run(ctx, t.recorded(statements)...)
}

func (t recordingTx) Commit(ctx context.Context, statements ...backend.Statement) error {
	return t.Tx.Commit(ctx, t.recorded(statements)...)
}

// recorded reports the statements that are not bulk inserts, and returns them all.
func (t recordingTx) recorded(statements []backend.Statement) []backend.Statement {
	for _, statement := range statements {
		if statement.Table == nil {
			t.record(statement.SQL, statement.Args)
		}
	}
	return statements
}
