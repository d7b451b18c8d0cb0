// Package redis connects the engine to an optional Redis server. It publishes commits, wakes other servers, mirrors the
// order of each queue and shares rate limits. No write waits for Redis, and losing Redis loses no data.
package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/secreturl"
	"graphconductor/conductor/internal/store"
)

// These are the prefixes of the Redis keys and channels. ratePrefix is followed by an agent, the others by a workspace.
const (
	eventsPrefix   = "conductor:events:"
	wakePrefix     = "conductor:wake:"
	queuePrefix    = "conductor:queue:"
	queueRevPrefix = "conductor:queue-rev:"
	ratePrefix     = "conductor:rate:"
)

const (
	callTimeout = time.Second
	// checkInterval is how often the queues are compared with their mirrors, and an unreachable Redis is tried again.
	checkInterval = time.Second
)

// urlFormat is the advice for a URL that cannot be parsed.
const urlFormat = "redis://:PASSWORD@HOST:6379, or rediss:// for TLS, with special characters percent-encoded"

// Relay is the engine's connection to Redis. It is safe for concurrent use.
//
// It is an interface to keep go-redis's types out of the engine's. Every package that can reach
// *redis.Client through a struct field compiles thousands of its method wrappers again, which takes
// about seven seconds a package.
type Relay interface {
	// Committed schedules one of this process's commits for publishing. It does not block.
	Committed(workspace string, out *model.Writes)
	// Take draws up to wanted requests from the rate limit that all servers share for an agent. shared is false if
	// Redis is unreachable.
	Take(ctx context.Context, agent string, perSecond float64, wanted int) (granted int, shared bool)
	// Purge deletes a workspace's keys, and wakes the servers that watch it.
	Purge(ctx context.Context, workspace string) error
	// Err returns the reason why Redis is unreachable, or nil if it is reachable.
	Err() error
	// Close publishes what is pending if Redis is up, and disconnects.
	Close() error
}

type relay struct {
	client *redis.Client
	store  *store.Store
	log    *slog.Logger
	// origin is a random id sent with each wake-up, so that this process can ignore its own.
	origin string
	// lastErr holds the latest failure, and is nil again once Redis answers.
	lastErr atomic.Pointer[error]

	outbox      outbox
	staleQueues staleQueues

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// disableClientLog stops go-redis from logging every failed dial. recordOutcome logs each outage once instead.
var disableClientLog = sync.OnceFunc(logging.Disable)

// Open starts a relay, and succeeds even if Redis is down. wake is called with the name of each workspace that another
// process commits to. If wake is nil, the relay does not subscribe.
func Open(url string, st *store.Store, log *slog.Logger, wake func(workspace string)) (Relay, error) {
	client, err := connect(url)
	if err != nil {
		return nil, err
	}
	r := &relay{
		client: client, store: st, log: log, origin: rand.Text(), outbox: newOutbox(), staleQueues: newStaleQueues(),
	}
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	r.workers.Go(func() { r.publish(ctx) })
	r.workers.Go(func() { r.mirror(ctx) })
	if wake != nil {
		r.workers.Go(func() { r.listen(ctx, wake) })
	}
	return r, nil
}

// connect returns a client with short timeouts and no retries. It dials on first use.
func connect(url string) (*redis.Client, error) {
	options, err := redis.ParseURL(url)
	if err != nil || secreturl.Ambiguous(url) {
		// The parser's own error may quote the password.
		return nil, errors.New("the Redis URL is not valid: use " + urlFormat)
	}
	disableClientLog()
	options.DialTimeout, options.PoolTimeout = callTimeout, callTimeout
	options.ReadTimeout, options.WriteTimeout = callTimeout, callTimeout
	options.MaxRetries, options.DialerRetries, options.ContextTimeoutEnabled = -1, 1, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return redis.NewClient(options), nil
}

// Close implements Relay.
func (r *relay) Close() error {
	r.stop()
	r.workers.Wait()
	return r.client.Close()
}

// Err implements Relay.
func (r *relay) Err() error {
	if err := r.lastErr.Load(); err != nil {
		return *err
	}
	return nil
}

// recordOutcome records the result of a call to Redis for Err, and reports whether the call succeeded. It logs the
// start and the end of an outage.
func (r *relay) recordOutcome(err error) bool {
	if err == nil {
		if previous := r.lastErr.Swap(nil); previous != nil {
			r.log.Info("Redis is back")
		}
		return true
	}
	if previous := r.lastErr.Swap(&err); previous == nil {
		r.log.Warn("Redis is out of reach; continuing without it", "error", err)
	}
	return false
}

// Purge implements Relay.
func (r *relay) Purge(ctx context.Context, workspace string) error {
	if err := r.dropQueue(ctx, workspace); err != nil {
		return err
	}
	return r.client.Publish(ctx, wakePrefix+workspace, r.origin).Err()
}

// signal wakes the receiver of a channel with a buffer of one, without blocking.
func signal(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
