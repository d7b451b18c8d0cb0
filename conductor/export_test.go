package conductor

import (
	"context"
	"time"

	"graphconductor/conductor/internal/backend"
)

// WithSkew returns a config whose store's clock is ahead by what skew returns.
func WithSkew(config Config, skew func() time.Duration) Config {
	config.skew = skew
	return config
}

// WithoutPolling returns a config whose engine hears of other processes' commits through Redis alone.
func WithoutPolling(config Config) Config {
	config.pollEvery = time.Hour
	return config
}

// Prune runs the background clean-up once.
func (e *Engine) Prune(ctx context.Context) error { return e.runMaintenance(ctx) }

// Announce hands the watchers a head, as a poll of the store does.
func (e *Engine) Announce(workspace string, head Head) { e.watchers.publish(workspace, head) }

// RecordQueries reports each query in a transaction from now on. The engine must be passive and idle.
func (e *Engine) RecordQueries(record func(query string, args []any)) {
	e.store.Backend = recordingBackend{e.store.Backend, record}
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

func (t recordingTx) recorded(statements []backend.Statement) []backend.Statement {
	for _, statement := range statements {
		if statement.Table == nil {
			t.record(statement.SQL, statement.Args)
		}
	}
	return statements
}
