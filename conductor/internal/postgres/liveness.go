package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/singleflight"
)

const (
	// suspectAfter is how long a round trip may take before the server is asked whether it is there.
	suspectAfter = 2500 * time.Millisecond
	// longestTrip ends a connection that went silent while the server answers others.
	longestTrip = 10 * time.Minute
)

// liveness tells a slow statement from a server that has stopped answering. A fixed time-out could
// not, since reverts have no size limit.
type liveness struct {
	config *pgx.ConnConfig
	probes singleflight.Group
}

// watch returns a context that ends once the server no longer answers a new connection.
func (l *liveness) watch(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithTimeout(ctx, longestTrip)
	timer := time.AfterFunc(suspectAfter, func() {
		defer cancel()
		for l.answers() {
			select {
			case <-ctx.Done():
				return
			case <-time.After(suspectAfter):
			}
		}
	})
	return ctx, func() {
		timer.Stop()
		cancel()
	}
}

func (l *liveness) answers() bool {
	_, err, _ := l.probes.Do("", func() (any, error) {
		ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
		defer cancel()
		conn, err := pgx.ConnectConfig(ctx, l.config)
		if err == nil {
			_ = conn.Close(ctx) // it has answered
		}
		return nil, err
	})
	return err == nil || code(err) != "" // a refusal, such as too many connections, is an answer
}
