// Package redis follows the store into Redis: it announces commits, wakes other servers, mirrors the
// queue's order and shares rate limits. Nothing waits for it, and losing it loses nothing.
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

// Names in Redis; each is followed by a workspace or, for ratePrefix, an agent.
const (
	eventsPrefix   = "conductor:events:"
	wakePrefix     = "conductor:wake:"
	queuePrefix    = "conductor:queue:"
	queueRevPrefix = "conductor:queue-rev:"
	ratePrefix     = "conductor:rate:"
)

const (
	timeout = time.Second
	// checkEvery is how often the queues are compared with their mirrors, and a lost server is tried.
	checkEvery = time.Second
)

// Relay is the engine's connection to Redis. It is safe for concurrent use.
//
// It is an interface to keep go-redis's types out of the engine's. Every package that can reach
// *redis.Client through a struct field compiles thousands of its method wrappers again, which takes
// about seven seconds a package.
type Relay interface {
	Committed(workspace string, out *model.Writes)
	Take(ctx context.Context, agent string, perSecond float64, wanted int) (granted int, shared bool)
	Purge(ctx context.Context, workspace string) error
	Err() error
	Close() error
}

type relay struct {
	client *redis.Client
	store  *store.Store
	log    *slog.Logger
	// origin tells this process's wake-ups from others'.
	origin string
	// fault is the last failure, until Redis answers again.
	fault atomic.Pointer[error]

	outbox outbox
	queues queues

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// quiet stops go-redis from logging each failed dial by itself; note logs once an outage.
var quiet = sync.OnceFunc(logging.Disable)

// Open starts relaying, whether or not Redis is up. wake is called with each workspace that another
// process has committed to; without it the relay does not listen.
func Open(url string, st *store.Store, log *slog.Logger, wake func(workspace string)) (Relay, error) {
	client, err := connect(url)
	if err != nil {
		return nil, err
	}
	r := &relay{client: client, store: st, log: log, origin: rand.Text(), outbox: newOutbox(), queues: newQueues()}
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	r.workers.Go(func() { r.publish(ctx) })
	r.workers.Go(func() { r.mirror(ctx) })
	if wake != nil {
		r.workers.Go(func() { r.listen(ctx, wake) })
	}
	return r, nil
}

// connect returns a client that gives up quickly. It dials on first use.
func connect(url string) (*redis.Client, error) {
	options, err := redis.ParseURL(url)
	if err != nil || secreturl.Ambiguous(url) {
		// The parser's own error may quote the password.
		return nil, errors.New("the Redis URL is not valid: use redis://:PASSWORD@HOST:6379, or rediss:// for TLS, with special characters percent-encoded")
	}
	quiet()
	options.DialTimeout, options.ReadTimeout, options.WriteTimeout, options.PoolTimeout = timeout, timeout, timeout, timeout
	options.MaxRetries, options.DialerRetries, options.ContextTimeoutEnabled = -1, 1, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return redis.NewClient(options), nil
}

// Close sends what is pending, if Redis is up.
func (r *relay) Close() error {
	r.stop()
	r.workers.Wait()
	return r.client.Close()
}

// Err returns why Redis is out of reach, or nil.
func (r *relay) Err() error {
	if fault := r.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// note records how a call to Redis went, logs a change, and reports success.
func (r *relay) note(err error) bool {
	if err == nil && r.fault.Swap(nil) != nil {
		r.log.Info("Redis is back")
	} else if err != nil && r.fault.Swap(&err) == nil {
		r.log.Warn("Redis is out of reach; going on without it", "error", err)
	}
	return err == nil
}

// Purge deletes a workspace's keys, and wakes its subscribers.
func (r *relay) Purge(ctx context.Context, workspace string) error {
	if err := r.dropQueue(ctx, workspace); err != nil {
		return err
	}
	return r.client.Publish(ctx, wakePrefix+workspace, r.origin).Err()
}

func signal(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
