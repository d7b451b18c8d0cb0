package postgres

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/singleflight"
)

const (
	// probeInterval is how long a round trip may take before the server is probed, and the pause between probes.
	probeInterval = 2500 * time.Millisecond
	// failFastPeriod is how long calls fail at once after a probe has timed out, so that the callers who are waiting do
	// not each sit through a timeout of their own.
	failFastPeriod   = time.Second
	roundTripTimeout = 10 * time.Minute
	// anySession is passed for the session id while a connection is still being acquired.
	anySession = 0
)

var errUnresponsive = errors.New("PostgreSQL has stopped answering")

// liveness distinguishes a slow statement from a server or connection that has stopped responding. A fixed timeout
// could not do that, because a revert has no size limit and may rightly take long.
type liveness struct {
	config *pgx.ConnConfig
	probes singleflight.Group
	// unresponsiveAt is when a probe last timed out.
	unresponsiveAt atomic.Pointer[time.Time]
}

// watch calls roundTrip, and probes the server on a new connection for as long as that is slow. It cancels roundTrip if
// the server does not answer the probe, no longer has the session, or is itself waiting for the session's client.
func (l *liveness) watch(ctx context.Context, session int32, roundTrip func(context.Context) error) error {
	if at := l.unresponsiveAt.Load(); at != nil && time.Since(*at) < failFastPeriod {
		return errUnresponsive
	}
	watched, cancel := context.WithTimeout(ctx, roundTripTimeout)
	defer cancel()
	timer := time.AfterFunc(probeInterval, func() {
		defer cancel()
		for l.isAlive(session) {
			select {
			case <-watched.Done():
				return
			case <-time.After(probeInterval):
			}
		}
	})
	defer timer.Stop()
	err := roundTrip(watched)
	if err != nil && watched.Err() != nil && ctx.Err() == nil {
		return errUnresponsive
	}
	return err
}

// isAlive reports whether the server is still working for the session. Concurrent callers share one probe.
func (l *liveness) isAlive(session int32) bool {
	alive, err, _ := l.probes.Do("", func() (any, error) { return l.probe() })
	if pgconn.Timeout(err) || errors.Is(err, context.DeadlineExceeded) {
		l.unresponsiveAt.Store(new(time.Now()))
	}
	if err != nil {
		return sqlState(err) != "" // an error from the server, such as too many connections, shows that it is up
	}
	return session == anySession || slices.Contains(alive.([]int32), session)
}

// probe returns the process ids of the server's sessions, except those that are frozen.
func (l *liveness) probe() (alive []int32, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), l.config.ConnectTimeout)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, l.config)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	const sql = "SELECT array_agg(a.pid) FROM pg_stat_activity a WHERE (" + frozenSession + ") IS NOT TRUE"
	err = conn.QueryRow(ctx, sql).Scan(&alive)
	return alive, err
}
