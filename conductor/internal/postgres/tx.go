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
	// heartbeatInterval is how often an open transaction sends a trivial query. That keeps the server from treating the
	// process as frozen while it decides a large request.
	heartbeatInterval = time.Second
	// Cached plans are discarded after maxPlanAge, and before a query with a list of over largeListBytes. A plan made
	// while a table was nearly empty may use the wrong index, and would otherwise stay until the next ANALYZE.
	maxPlanAge     = 2 * time.Second
	largeListBytes = 16 << 10
	// maxRoundTripBytes splits a very large write, because no heartbeat is sent while a round trip is being encoded.
	maxRoundTripBytes = 16 << 20
)

// These are the keys of the custom data that is kept with each connection.
const (
	sessionIDKey = "session"
	plannedAtKey = "planned_at"
)

// tx implements backend.Tx. It acquires a connection only on its first Run, so that BEGIN and the lock share that round
// trip.
type tx struct {
	db *DB
	// begin is the BEGIN statement, or "" for a single query outside a transaction. lockKey is "" for no lock.
	begin, lockKey string
	now            int64

	// mu keeps the heartbeat from using the connection at the same time as a statement.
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
	// If a failed heartbeat has aborted the transaction, COMMIT rolls it back and reports no error. Any statement
	// before the COMMIT does report one.
	if len(statements) == 0 {
		statements = []backend.Statement{{SQL: "SELECT 1"}}
	}
	return t.Run(ctx, append(slices.Clip(statements), backend.Statement{SQL: "COMMIT"})...)
}

// start acquires a connection and sends BEGIN, the lock, the clock query and the first statements together. Each time
// the wait for the lock times out, it evicts the holder if that is frozen. It keeps trying until lockTimeout is over.
func (t *tx) start(ctx context.Context, statements []backend.Statement) error {
	err := t.db.liveness.watch(ctx, anySession, func(ctx context.Context) (err error) {
		t.conn, err = t.db.pool.Acquire(ctx)
		return err
	})
	if err != nil {
		return err
	}
	if t.begin == "" {
		return t.send(ctx, &pgx.Batch{}, statements)
	}
	t.heartbeat = time.AfterFunc(heartbeatInterval, t.sendHeartbeat)
	evict := func(ctx context.Context) error { return evictFrozenHolder(ctx, t.conn, t.lockKey) }
	deadline := time.Now().Add(lockTimeout)
	for {
		batch := &pgx.Batch{}
		batch.Queue(t.begin)
		if t.lockKey != "" {
			batch.Queue("SELECT pg_advisory_xact_lock($1)", lockID(t.lockKey))
		}
		batch.Queue("SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint").
			QueryRow(func(row pgx.Row) error { return row.Scan(&t.now) })
		err := t.send(ctx, batch, statements)
		// If the clock has been read, the advisory lock was granted and it was a later statement that timed out.
		if sqlState(err) != lockNotAvailable || t.now != 0 || time.Now().After(deadline) {
			return err
		}
		if err := t.roundTrip(ctx, evict); err != nil {
			return err
		}
	}
}

// send appends the statements to batch and runs it. That is one round trip, unless the rows exceed maxRoundTripBytes.
func (t *tx) send(ctx context.Context, batch *pgx.Batch, statements []backend.Statement) error {
	data := t.conn.Conn().PgConn().CustomData()
	plannedAt, _ := data[plannedAtKey].(time.Time)
	if time.Since(plannedAt) > maxPlanAge || slices.ContainsFunc(statements, hasLargeList) {
		data[plannedAtKey] = time.Now()
		batch.Queue("DISCARD PLANS")
	}
	flush := func(ctx context.Context) error { return t.conn.SendBatch(ctx, batch).Close() }
	pendingBytes := 0
	for statement, size := range splitInserts(statements) {
		if pendingBytes+size > maxRoundTripBytes {
			if err := t.roundTrip(ctx, flush); err != nil {
				return err
			}
			batch, pendingBytes = &pgx.Batch{}, 0
		}
		t.db.queue(batch, statement)
		pendingBytes += size
	}
	return t.roundTrip(ctx, flush)
}

// roundTrip runs one exchange on the transaction's connection, under the liveness check.
func (t *tx) roundTrip(ctx context.Context, exchange func(context.Context) error) error {
	pgConn := t.conn.Conn().PgConn()
	err := t.db.liveness.watch(ctx, pgConn.CustomData()[sessionIDKey].(int32), exchange)
	if err != nil && pgConn.IsClosed() && ctx.Err() == nil {
		t.db.pool.Reset() // whatever broke this connection has probably broken the idle ones too
	}
	return err
}

func hasLargeList(statement backend.Statement) bool {
	return slices.ContainsFunc(statement.Args, func(arg any) bool {
		text, _ := arg.(string)
		return len(text) > largeListBytes
	})
}

func (t *tx) sendHeartbeat() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.conn != nil && t.execBriefly("SELECT 1") == nil {
		t.heartbeat.Reset(heartbeatInterval)
	}
}

// execBriefly runs a statement with a short timeout, after which pgx closes the connection and so ends the transaction.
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
	if pgConn := t.conn.Conn().PgConn(); !pgConn.IsClosed() && pgConn.TxStatus() != idle {
		_ = t.execBriefly("ROLLBACK") // the pool drops a connection that is still in a transaction
	}
	t.conn.Release()
	t.conn = nil
}

const lockNotAvailable = "55P03"

// sqlState returns the SQLSTATE of an error from the server, or "" for any other error.
func sqlState(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

// statementClasses are the SQLSTATE classes in which the statement is at fault and the transaction has certainly rolled
// back: cardinality, data, constraints, syntax, program limits and PL/pgSQL.
var statementClasses = []string{"21", "22", "23", "42", "54", "P0"}

// classify returns the errors of callers and statements unchanged, and converts all others to those of package backend.
func classify(err error) error {
	if wrapped, ok := errors.AsType[callerError](err); ok {
		return wrapped.error
	}
	switch state := sqlState(err); {
	case err == nil, state != "" && slices.Contains(statementClasses, state[:2]):
		return err
	case state == lockNotAvailable:
		return backend.ErrLockTimeout
	}
	//nolint:errorlint // err is not wrapped, so that a timeout in it is not mistaken for the caller's own
	return fmt.Errorf("%w: %v", backend.ErrUnavailable, err)
}
