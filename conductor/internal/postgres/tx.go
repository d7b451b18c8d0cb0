package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"graphconductor/conductor/internal/backend"
)

const (
	// heartbeat tells the server that a process which is deciding something large is not frozen.
	heartbeat = time.Second
	// Plans are made again after planLife, and for a list past largeList bytes: one made while a
	// table was nearly empty may use the wrong index, and nothing replaces it until the next ANALYZE.
	planLife  = 2 * time.Second
	largeList = 16 << 10
)

// tx starts with its first Run, so that BEGIN and the lock share that round trip.
type tx struct {
	db             *DB
	begin, lockKey string
	now            int64

	mu        sync.Mutex
	conn      *pgxpool.Conn
	heartbeat *time.Timer
}

func (t *tx) Now() int64 { return t.now }

func (t *tx) Run(ctx context.Context, statements ...backend.Statement) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	watched, done := t.db.liveness.watch(ctx)
	defer done()
	var err error
	if t.conn == nil {
		err = t.start(watched, statements)
	} else {
		err = t.send(watched, &pgx.Batch{}, statements)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return classify(err)
}

func (t *tx) Commit(ctx context.Context, statements ...backend.Statement) error {
	return t.Run(ctx, append(slices.Clip(statements), backend.Statement{SQL: "COMMIT"})...)
}

func (t *tx) start(ctx context.Context, statements []backend.Statement) (err error) {
	if t.conn, err = t.db.pool.Acquire(ctx); err != nil {
		return err
	}
	if t.begin == "" {
		return t.send(ctx, &pgx.Batch{}, statements)
	}
	t.heartbeat = time.AfterFunc(heartbeat, t.beat)
	for deadline := time.Now().Add(lockTimeout); ; {
		batch := &pgx.Batch{}
		batch.Queue(t.begin)
		if t.lockKey != "" {
			batch.Queue("SELECT pg_advisory_xact_lock($1)", lockID(t.lockKey))
		}
		batch.Queue("SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint").QueryRow(func(row pgx.Row) error { return row.Scan(&t.now) })
		err := t.send(ctx, batch, statements)
		if code(err) != lockNotAvailable || t.now != 0 || time.Now().After(deadline) {
			return err
		}
		if err := evictFrozenHolder(ctx, t.conn, t.lockKey); err != nil {
			return err
		}
	}
}

func (t *tx) send(ctx context.Context, batch *pgx.Batch, statements []backend.Statement) error {
	const plannedAt = "planned_at"
	notes := t.conn.Conn().PgConn().CustomData()
	if last, _ := notes[plannedAt].(time.Time); time.Since(last) > planLife || slices.ContainsFunc(statements, hasLargeList) {
		notes[plannedAt] = time.Now()
		batch.Queue("DISCARD PLANS")
	}
	for _, statement := range statements {
		t.db.queue(batch, statement)
	}
	err := t.conn.SendBatch(ctx, batch).Close()
	if err != nil && t.conn.Conn().IsClosed() && ctx.Err() == nil {
		t.db.pool.Reset() // the idle connections most likely went with it
	}
	return err
}

func hasLargeList(statement backend.Statement) bool {
	return slices.ContainsFunc(statement.Args, func(arg any) bool {
		text, _ := arg.(string)
		return len(text) > largeList
	})
}

func (t *tx) beat() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.conn != nil && t.execBriefly("SELECT 1") == nil {
		t.heartbeat.Reset(heartbeat)
	}
}

// execBriefly closes the connection if there is no quick answer, which fails or ends the transaction.
func (t *tx) execBriefly(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	_, err := t.conn.Exec(ctx, sql)
	return err
}

func (t *tx) End() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.heartbeat != nil {
		t.heartbeat.Stop()
	}
	if t.conn == nil {
		return
	}
	const idle = 'I'
	if wire := t.conn.Conn().PgConn(); !wire.IsClosed() && wire.TxStatus() != idle {
		_ = t.execBriefly("ROLLBACK") // the pool drops a connection that is still in a transaction
	}
	t.conn.Release()
	t.conn = nil
}

const lockNotAvailable = "55P03"

func code(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

// statementClasses are the SQLSTATE classes in which a statement is at fault, and the transaction
// has surely rolled back: cardinality, data, constraints, syntax, program limits and PL/pgSQL.
var statementClasses = []string{"21", "22", "23", "42", "54", "P0"}

func classify(err error) error {
	if own, ok := errors.AsType[callerError](err); ok {
		return own.error
	}
	switch state := code(err); {
	case err == nil, state != "" && slices.Contains(statementClasses, state[:2]):
		return err
	case state == lockNotAvailable:
		return backend.ErrLockTimeout
	}
	return fmt.Errorf("%w: %v", backend.ErrUnavailable, err) //nolint:errorlint // a time-out inside must not pass for the caller's own
}
