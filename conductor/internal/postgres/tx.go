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
	// tripBytes splits a huge write, as no heartbeat goes out while a round trip is being encoded.
	tripBytes = 16 << 20
)

// Keys of what is noted on each connection.
const (
	sessionNote = "session"
	plannedNote = "planned_at"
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
	var err error
	if t.conn == nil {
		err = t.start(ctx, statements)
	} else {
		err = t.send(ctx, &pgx.Batch{}, statements)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return classify(err)
}

func (t *tx) Commit(ctx context.Context, statements ...backend.Statement) error {
	// COMMIT alone would roll back a transaction that a failed heartbeat has aborted, and report no error.
	if len(statements) == 0 {
		statements = []backend.Statement{{SQL: "SELECT 1"}}
	}
	return t.Run(ctx, append(slices.Clip(statements), backend.Statement{SQL: "COMMIT"})...)
}

func (t *tx) start(ctx context.Context, statements []backend.Statement) (err error) {
	err = t.db.liveness.watch(ctx, anySession, func(ctx context.Context) (err error) {
		t.conn, err = t.db.pool.Acquire(ctx)
		return err
	})
	if err != nil {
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
		if err := t.trip(ctx, func(ctx context.Context) error { return evictFrozenHolder(ctx, t.conn, t.lockKey) }); err != nil {
			return err
		}
	}
}

func (t *tx) send(ctx context.Context, batch *pgx.Batch, statements []backend.Statement) error {
	notes := t.conn.Conn().PgConn().CustomData()
	if last, _ := notes[plannedNote].(time.Time); time.Since(last) > planLife || slices.ContainsFunc(statements, hasLargeList) {
		notes[plannedNote] = time.Now()
		batch.Queue("DISCARD PLANS")
	}
	flush := func(ctx context.Context) error { return t.conn.SendBatch(ctx, batch).Close() }
	pending := 0
	for statement, size := range pieces(statements) {
		if pending += size; pending > tripBytes {
			if err := t.trip(ctx, flush); err != nil {
				return err
			}
			batch, pending = &pgx.Batch{}, size
		}
		t.db.queue(batch, statement)
	}
	return t.trip(ctx, flush)
}

// trip is one round trip on the transaction's connection.
func (t *tx) trip(ctx context.Context, exchange func(context.Context) error) error {
	wire := t.conn.Conn().PgConn()
	err := t.db.liveness.watch(ctx, wire.CustomData()[sessionNote].(int32), exchange)
	if err != nil && wire.IsClosed() && ctx.Err() == nil {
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
