package redis

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/redis/go-redis/v9"

	"graphconductor/internal/base/jsonx"
)

// minRefreshInterval is the shortest time between two notifications, because each makes a page reload its whole sketch.
const minRefreshInterval = time.Second

// Pages tells the Flowsint pages that are open in browsers to reload their sketch. It is safe for concurrent use.
// It is an interface for the same reason as [Relay].
type Pages interface {
	// Refresh schedules a notification for a sketch. It does not block, and calls close together share a notification.
	Refresh(sketch string)
	// Close sends the pending notifications if Redis is up, and disconnects.
	Close() error
}

type pages struct {
	client *redis.Client
	log    *slog.Logger

	mu    sync.Mutex
	stale map[string]bool
	ready chan struct{}

	stop   context.CancelFunc
	worker sync.WaitGroup
}

// OpenPages returns the Pages for Flowsint's Redis. It succeeds even if that is down.
func OpenPages(url string, log *slog.Logger) (Pages, error) {
	client, err := connect(url)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &pages{client: client, log: log, stale: map[string]bool{}, ready: make(chan struct{}, 1), stop: stop}
	p.worker.Go(func() { p.publish(ctx) })
	return p, nil
}

// Refresh implements Pages.
func (p *pages) Refresh(sketch string) {
	p.mu.Lock()
	p.stale[sketch] = true
	p.mu.Unlock()
	signal(p.ready)
}

// Close implements Pages.
func (p *pages) Close() error {
	p.stop()
	p.worker.Wait()
	return p.client.Close()
}

// publish sends the pending notifications at most once in minRefreshInterval, and once more when ctx ends.
func (p *pages) publish(ctx context.Context) {
	failing := false
	for {
		select {
		case <-p.ready:
		case <-ctx.Done():
		}
		closing := ctx.Err() != nil
		err := p.flush(context.WithoutCancel(ctx))
		if err != nil && !failing {
			p.log.Warn("notifying Flowsint's pages failed; retrying", "error", err)
		}
		failing = err != nil
		if closing {
			return
		}
		pause(ctx, minRefreshInterval, nil)
	}
}

// flush sends a notification for each stale sketch. If that fails, it schedules them all again.
func (p *pages) flush(ctx context.Context) error {
	p.mu.Lock()
	stale := p.stale
	p.stale = map[string]bool{}
	p.mu.Unlock()
	_, err := p.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for sketch := range stale {
			// Flowsint's page reloads only on the event that marks the end of a scan, so this imitates that event.
			pipe.Publish(ctx, sketch+"_status", jsonx.Encode(map[string]any{
				"id": uuid.NewString(), "sketch_id": sketch, "type": "COMPLETED",
				"payload": map[string]string{"message": "Graph Conductor changed the sketch."},
			}))
		}
		return nil
	})
	if err != nil {
		for sketch := range stale {
			p.Refresh(sketch)
		}
	}
	return err
}
