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

// refreshEvery is the least pause between two notices, since each makes a page load its whole sketch.
const refreshEvery = time.Second

// Pages tells Flowsint's open pages to load their sketch again. It is safe for concurrent use.
// It is an interface for the same reason as [Relay].
type Pages interface {
	Refresh(sketch string)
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

// OpenPages works whether or not Redis is up.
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

// Refresh asks for a notice. It does not block, and calls that come close together share one.
func (p *pages) Refresh(sketch string) {
	p.mu.Lock()
	p.stale[sketch] = true
	p.mu.Unlock()
	signal(p.ready)
}

// Close sends what is pending, if Redis is up.
func (p *pages) Close() error {
	p.stop()
	p.worker.Wait()
	return p.client.Close()
}

func (p *pages) publish(ctx context.Context) {
	for failing, open := false, true; open; {
		select {
		case <-p.ready:
		case <-ctx.Done():
		}
		open = ctx.Err() == nil
		err := p.flush(context.WithoutCancel(ctx))
		if err != nil && !failing {
			p.log.Warn("cannot tell Flowsint's pages to refresh; trying on", "error", err)
		}
		failing = err != nil
		select {
		case <-time.After(refreshEvery):
		case <-ctx.Done():
		}
	}
}

func (p *pages) flush(ctx context.Context) error {
	p.mu.Lock()
	stale := p.stale
	p.stale = map[string]bool{}
	p.mu.Unlock()
	_, err := p.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for sketch := range stale {
			// A page reloads on the event that ends a scan, and on no other.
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
