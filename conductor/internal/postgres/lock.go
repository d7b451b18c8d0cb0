package postgres

import (
	"context"
	"hash/fnv"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// lockTimeout is how long to wait, in all, for a holder that is at work.
const lockTimeout = 30 * time.Second

// lockID must never change, or servers of two releases would not exclude each other.
// Two keys that collide only wait for each other.
func lockID(key string) int64 {
	hash := fnv.New64a()
	hash.Write([]byte("graph-conductor " + key))
	return int64(hash.Sum64())
}

// frozen holds for a session a whose client has kept it waiting. A result gets longer, since its time
// counts from the start of the query.
const frozen = `a.state_change < clock_timestamp() - CASE a.wait_event WHEN 'ClientRead' THEN interval '4s' WHEN 'ClientWrite' THEN interval '20s' END`

// evictFrozenHolder follows a lock time-out. The server's own time-outs miss a process that froze
// halfway through sending, or that stopped reading a Unix socket, so a waiter ends that session.
// This is safe: its transaction rolls back, and it cannot commit on waking.
func evictFrozenHolder(ctx context.Context, conn *pgxpool.Conn, key string) error {
	if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, `SELECT pg_terminate_backend(a.pid) FROM pg_locks k JOIN pg_stat_activity a ON a.pid = k.pid
		WHERE k.locktype = 'advisory' AND k.granted AND (k.classid::bigint << 32 | k.objid::bigint) = $1
		AND a.datname = current_database() AND a.usename = current_user
		AND `+frozen, lockID(key))
	return err
}
