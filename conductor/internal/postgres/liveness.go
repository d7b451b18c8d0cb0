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
	// suspectAfter is how long a round trip may take before the server is asked whether it is there.
	suspectAfter = 2500 * time.Millisecond
	// failFastFor follows a silent server, so that callers in line do not each wait out a time-out.
	failFastFor = time.Second
	longestTrip = 10 * time.Minute
	// anySession stands for a connection that is not yet known.
	anySession = 0
)

var errSilent = errors.New("PostgreSQL has stopped answering")

// liveness tells a slow statement from a server or connection that has gone silent. A fixed time-out
// could not, since reverts have no size limit.
type liveness struct {
	config *pgx.ConnConfig
	probes singleflight.Group
	// silentAt is when a probe last timed out.
	silentAt atomic.Pointer[time.Time]
}

// watch runs trip, and cancels it once the server no longer answers a new connection, or says that it
// has lost the session or is itself waiting for it.
func (l *liveness) watch(ctx context.Context, session int32, trip func(context.Context) error) error {
	if at := l.silentAt.Load(); at != nil && time.Since(*at) < failFastFor {
		return errSilent
	}
	watched, cancel := context.WithTimeout(ctx, longestTrip)
	defer cancel()
	timer := time.AfterFunc(suspectAfter, func() {
		defer cancel()
		for l.serves(session) {
			select {
			case <-watched.Done():
				return
			case <-time.After(suspectAfter):
			}
		}
	})
	defer timer.Stop()
	err := trip(watched)
	if err != nil && watched.Err() != nil && ctx.Err() == nil {
		return errSilent
	}
	return err
}

func (l *liveness) serves(session int32) bool {
	served, err, _ := l.probes.Do("", func() (any, error) { return l.probe() })
	if pgconn.Timeout(err) || errors.Is(err, context.DeadlineExceeded) {
		l.silentAt.Store(new(time.Now()))
	}
	if err != nil {
		return code(err) != "" // a refusal, such as too many connections, is an answer
	}
	return session == anySession || slices.Contains(served.([]int32), session)
}

// probe lists the sessions that are in touch with their clients.
func (l *liveness) probe() (served []int32, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), l.config.ConnectTimeout)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, l.config)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, "SELECT array_agg(a.pid) FROM pg_stat_activity a WHERE ("+frozen+") IS NOT TRUE").Scan(&served)
	return served, err
}
