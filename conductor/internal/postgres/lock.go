package postgres

import (
	"context"
	"hash/fnv"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// lockTimeout is the total time to wait for a lock whose holder is still working.
const lockTimeout = 30 * time.Second

// lockID returns the number of the advisory lock for a key. It must never change, or servers of different releases
// would not exclude each other. If two keys collide, their transactions merely wait for each other.
func lockID(key string) int64 {
	hash := fnv.New64a()
	hash.Write([]byte("graph-conductor " + key))
	return int64(hash.Sum64())
}

// frozenSession is a condition on the row a of pg_stat_activity: the session has waited too long for its client. The
// limit is longer for sending a result, because that time is counted from the start of the query.
const frozenSession = `a.state_change < clock_timestamp() - CASE a.wait_event
	WHEN 'ClientRead' THEN interval '4s' WHEN 'ClientWrite' THEN interval '20s' END`

// evictFrozenHolder is called after a lock timeout, and terminates the session that holds the lock if it is frozen. The
// server's own timeouts miss a client that froze halfway through sending, or that stopped reading a Unix socket.
// Terminating it is safe, because its transaction rolls back and it cannot commit if it wakes up.
func evictFrozenHolder(ctx context.Context, conn *pgxpool.Conn, key string) error {
	if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, `SELECT pg_terminate_backend(a.pid)
		FROM pg_locks k JOIN pg_stat_activity a ON a.pid = k.pid
		WHERE k.locktype = 'advisory' AND k.granted AND (k.classid::bigint << 32 | k.objid::bigint) = $1
		AND a.datname = current_database() AND a.usename = current_user
		AND `+frozenSession, lockID(key))
	return err
}
