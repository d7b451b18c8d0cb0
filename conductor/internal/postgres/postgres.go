// Package postgres is the backend for a store that several machines share. Each workspace has its own advisory lock, so
// different workspaces commit in parallel. Each Run or Commit is one pipelined round trip.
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
	defaultMaxConns = 16
	connectTimeout  = 3 * time.Second
	// pingTimeout is how long to wait before discarding an idle connection, which a firewall or a failover may have
	// dropped without notice.
	pingTimeout    = time.Second
	migrateTimeout = 2 * time.Minute
)

// urlFormat is the advice for a URL that cannot be parsed.
const urlFormat = "postgres://USER:PASSWORD@HOST:5432/DATABASE, with special characters percent-encoded"

// sessionSettings are applied to every connection. They do three things:
//
//   - They make every query use index look-ups, under a generic plan that is reused.
//   - They limit how long a frozen process can keep a lock, whether it has stopped sending
//     (idle_in_transaction_session_timeout) or stopped reading (tcp_user_timeout).
//   - They make commits durable even if the server's default is not.
const sessionSettings = `
	SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
	SET jit = off; SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0;
	SET lock_timeout = '2s'; SET idle_in_transaction_session_timeout = '4s'; SET tcp_user_timeout = '4s';
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// DB is a pool of connections to one database. It implements backend.Backend.
type DB struct {
	pool *pgxpool.Pool
	// sqlCache holds the translated SQL of each query and bulk insert.
	sqlCache sync.Map
	liveness liveness
}

// Open connects to a database, and migrates it.
func Open(ctx context.Context, url string) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil || secreturl.Ambiguous(url) {
		// pgx's own error quotes the URL, and cannot always hide the password in a malformed one.
		return nil, errors.New("the PostgreSQL URL is not valid: use " + urlFormat)
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultMaxConns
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

// prepareSession applies sessionSettings to a new connection, and records its process id for the liveness probe.
func prepareSession(ctx context.Context, conn *pgx.Conn) error {
	if _, err := conn.Exec(ctx, sessionSettings); err != nil {
		return err
	}
	// The id must be queried, because behind a connection pooler the one in the handshake is not the server's.
	var session int32
	err := conn.QueryRow(ctx, "SELECT pg_backend_pid()").Scan(&session)
	conn.PgConn().CustomData()[sessionIDKey] = session
	return err
}

// migrate applies the migrations under an advisory lock. It takes the lock itself, on a separate connection, because
// goose creates its version table before locking, and that fails if two servers do it at once.
func migrate(ctx context.Context, config *pgx.ConnConfig) error {
	lockConn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer lockConn.Close(context.WithoutCancel(ctx))
	if encoding := lockConn.PgConn().ParameterStatus("server_encoding"); encoding != "UTF8" {
		return fmt.Errorf("the database's encoding is %s: create it with ENCODING 'UTF8'", encoding)
	}
	waiting, cancel := context.WithTimeout(ctx, migrateTimeout)
	defer cancel()
	if _, err := lockConn.Exec(waiting, "SELECT pg_advisory_lock($1)", lockID("migrate")); err != nil {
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

// Lock implements backend.Backend. It uses READ COMMITTED, so that each statement after the lock sees everything that
// the previous holder wrote.
func (db *DB) Lock(_ context.Context, key string) (backend.Tx, error) {
	return &tx{db: db, begin: "BEGIN ISOLATION LEVEL READ COMMITTED", lockKey: key}, nil
}

// Scrub implements backend.Backend. It does nothing, since PostgreSQL's own vacuum eventually reuses the space.
func (db *DB) Scrub(context.Context) error { return nil }

// Close implements backend.Backend.
func (db *DB) Close() error {
	db.pool.Close()
	return nil
}
