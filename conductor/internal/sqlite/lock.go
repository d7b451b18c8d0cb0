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
	// gateTimeout bounds the harm of a process that was frozen while it stood in the gate.
	gateTimeout = time.Second
)

// Lock implements backend.Backend. SQLite has one write lock for all keys.
//
// SQLite's own waiting backs off to 100 ms, so a busy process would retake the lock for ever.
// A process therefore stands in a gate while it waits, and the last holder must pass that gate too.
func (db *DB) Lock(ctx context.Context, _ string) (backend.Tx, error) {
	return db.writer.begin(ctx, func(c *conn) error {
		inGate := poll(ctx, gateTimeout, func() bool {
			entered, err := db.gate.TryLock()
			return entered || err != nil
		})
		if inGate {
			defer db.gate.Unlock() //nolint:errcheck // the gate gives fairness only; SQLite's lock gives safety
		}
		var err error
		poll(ctx, lockTimeout, func() bool {
			err = c.exec("BEGIN IMMEDIATE")
			return !errors.Is(err, backend.ErrLockTimeout)
		})
		return err
	})
}

// poll calls done until it is true, at pauses that grow with the time waited.
func poll(ctx context.Context, timeout time.Duration, done func() bool) bool {
	for start := time.Now(); !done(); {
		waited := time.Since(start)
		if waited > timeout || ctx.Err() != nil {
			return false
		}
		time.Sleep(100*time.Microsecond + rand.N(200*time.Microsecond+min(waited/16, 10*time.Millisecond)))
	}
	return true
}
