package sqlite

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"graphconductor/conductor/internal/backend"
)

const (
	lockTimeout = 30 * time.Second
	// turnTimeout limits the delay that a process causes if it freezes while it holds the turn lock.
	turnTimeout = time.Second
)

// Lock implements backend.Backend. SQLite has a single write lock, so the key is ignored.
//
// SQLite's own waiting backs off to 100 ms between tries, so a busy process could retake the write lock for ever and
// starve the others. A file lock makes writers take turns instead. A process holds it while it waits for the write
// lock, so the process that has just committed cannot get ahead of the one that is waiting.
func (db *DB) Lock(ctx context.Context, _ string) (backend.Tx, error) {
	return db.writer.begin(ctx, func(c *conn) error {
		hasTurn := poll(ctx, turnTimeout, func() bool {
			locked, err := db.turnLock.TryLock()
			return locked || err != nil
		})
		if hasTurn {
			defer db.turnLock.Unlock() //nolint:errcheck // this lock is only for fairness; SQLite's gives safety
		}
		var err error
		poll(ctx, lockTimeout, func() bool {
			err = c.exec("BEGIN IMMEDIATE")
			return !errors.Is(err, backend.ErrLockTimeout)
		})
		return err
	})
}

// poll calls done until it returns true, the timeout passes or ctx ends, and reports whether it returned true. The
// pauses between calls are random, and grow with the time waited.
func poll(ctx context.Context, timeout time.Duration, done func() bool) bool {
	start := time.Now()
	for !done() {
		waited := time.Since(start)
		if waited > timeout || ctx.Err() != nil {
			return false
		}
		time.Sleep(100*time.Microsecond + rand.N(200*time.Microsecond+min(waited/16, 10*time.Millisecond)))
	}
	return true
}
