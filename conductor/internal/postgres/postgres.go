// Package postgres is the shared backend. Each workspace has its own advisory lock, so workspaces
// commit in parallel, and each Run or Commit is one pipelined round trip.
package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/secreturl"
)

const (
	connections    = 16
	connectTimeout = 3 * time.Second
	// pingTimeout gives up an idle connection that a firewall or a failover dropped in silence.
	pingTimeout    = time.Second
	migrateTimeout = 2 * time.Minute
)

// sessionSettings make every query an index look-up under a plan made once, and bound how long a
// frozen process keeps a lock: it stops sending (idle) or stops reading (tcp_user_timeout).
// Commits are durable even where the server's default is not.
const sessionSettings = `
	SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
	SET jit = off; SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0;
	SET lock_timeout = '2s'; SET idle_in_transaction_session_timeout = '4s'; SET tcp_user_timeout = '4s';
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// DB is a connection pool.
type DB struct {
	pool *pgxpool.Pool
	// texts caches each statement's SQL in this dialect.
	texts    sync.Map
	liveness liveness
}

// Open connects to a database, and migrates it.
func Open(ctx context.Context, url string) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil || secreturl.Ambiguous(url) {
		// pgx's own error quotes the URL, and cannot always find the password in a malformed one.
		return nil, errors.New("the PostgreSQL URL is not valid: use postgres://USER:PASSWORD@HOST:5432/DATABASE, with special characters percent-encoded")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = connections
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	if config.ConnConfig.RuntimeParams["application_name"] == "" {
		config.ConnConfig.RuntimeParams["application_name"] = "graph-conductor"
	}
	if err := migrate(ctx, config.ConnConfig); err != nil {
		return nil, fmt.Errorf("open the PostgreSQL store: %w", err)
	}
	db := &DB{liveness: liveness{config: config.ConnConfig}}
	config.AfterConnect, config.PingTimeout = prepareSession, cmp.Or(config.PingTimeout, pingTimeout)
	if db.pool, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err != nil {
		return nil, err
	}
	return db, nil
}

func prepareSession(ctx context.Context, conn *pgx.Conn) error {
	if _, err := conn.Exec(ctx, sessionSettings); err != nil {
		return err
	}
	// Behind a pooler, the id in the handshake is not the server's.
	var session int32
	err := conn.QueryRow(ctx, "SELECT pg_backend_pid()").Scan(&session)
	conn.PgConn().CustomData()[sessionNote] = session
	return err
}

// migrate holds a lock from before goose creates its own table, which is not safe in a race.
func migrate(ctx context.Context, config *pgx.ConnConfig) error {
	guard, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer guard.Close(context.WithoutCancel(ctx))
	if encoding := guard.PgConn().ParameterStatus("server_encoding"); encoding != "UTF8" {
		return fmt.Errorf("the database's encoding is %s: create it with ENCODING 'UTF8'", encoding)
	}
	waiting, cancel := context.WithTimeout(ctx, migrateTimeout)
	defer cancel()
	if _, err := guard.Exec(waiting, "SELECT pg_advisory_lock($1)", lockID("migrate")); err != nil {
		return fmt.Errorf("wait for another server's migration: %w", err)
	}
	handle := stdlib.OpenDB(*config)
	defer handle.Close()
	return backend.Migrate(ctx, handle, goose.DialectPostgres, "postgres")
}

// Name implements backend.Backend.
func (db *DB) Name() string { return "postgres" }

// Query implements backend.Backend.
func (db *DB) Query(ctx context.Context, statement backend.Statement) error {
	t := &tx{db: db}
	defer t.End()
	return t.Run(ctx, statement)
}

// Snapshot implements backend.Backend.
func (db *DB) Snapshot(context.Context) (backend.Tx, error) {
	return &tx{db: db, begin: "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"}, nil
}

// Lock implements backend.Backend. Under READ COMMITTED each statement after the lock sees all that
// the last holder wrote.
func (db *DB) Lock(_ context.Context, key string) (backend.Tx, error) {
	return &tx{db: db, begin: "BEGIN ISOLATION LEVEL READ COMMITTED", lockKey: key}, nil
}

// Scrub implements backend.Backend. PostgreSQL's own vacuum reuses the space in time.
func (db *DB) Scrub(context.Context) error { return nil }

// Close waits for the transactions under way.
func (db *DB) Close() error {
	db.pool.Close()
	return nil
}
