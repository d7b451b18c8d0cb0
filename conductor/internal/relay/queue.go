package relay

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

const (
	// mirrorTTL ends a mirror that no server keeps up any more.
	mirrorTTL  = time.Minute
	mirrorPage = 5000
)

// queues holds the workspaces whose mirror this process may have outdated.
type queues struct {
	mu      sync.Mutex
	touched map[string]bool
	ready   chan struct{}
}

func newQueues() queues { return queues{touched: map[string]bool{}, ready: make(chan struct{}, 1)} }

func (q *queues) touch(workspace string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.touched[workspace] = true
	signal(q.ready)
}

func (q *queues) take() []string {
	q.mu.Lock()
	defer q.mu.Unlock()
	defer clear(q.touched)
	return slices.Collect(maps.Keys(q.touched))
}

// mirror keeps each sorted set equal to its workspace's queued rows. A set is rebuilt whole whenever
// its revision or size is off, so one path covers new commands, a flush and a restart.
func (r *Relay) mirror(ctx context.Context) {
	for ctx.Err() == nil {
		start, touched := time.Now(), r.queues.take()
		err := r.syncQueues(ctx, touched)
		// Resting in proportion keeps a long, busy queue from taking a core.
		rest := min(4*time.Since(start), 2*checkEvery)
		if err != nil {
			rest = checkEvery
			for _, workspace := range touched {
				r.queues.touch(workspace)
			}
		}
		pause(ctx, rest, nil)
		pause(ctx, checkEvery, r.queues.ready)
	}
}

func pause(ctx context.Context, longest time.Duration, ready <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-ready:
	case <-time.After(longest):
	}
}

func (r *Relay) syncQueues(ctx context.Context, touched []string) error {
	if err := r.client.Ping(ctx).Err(); ctx.Err() != nil || !r.note(err) {
		return err
	}
	// A workspace with queued commands always has something scheduled, so the poll returns it.
	workspaces, _, err := r.store.Poll(ctx, touched)
	for _, workspace := range workspaces {
		if workspace.Queued > 0 || slices.Contains(touched, workspace.Name) {
			err = errors.Join(err, r.syncQueue(ctx, workspace))
		}
	}
	return err
}

func revision(workspace model.Workspace) string {
	return fmt.Sprint(workspace.CreatedAt, ":", workspace.Commands)
}

func (r *Relay) syncQueue(ctx context.Context, workspace model.Workspace) error {
	key, revisionKey := queuePrefix+workspace.Name, queueRevPrefix+workspace.Name
	check := r.client.Pipeline()
	mirrored, size := check.GetEx(ctx, revisionKey, mirrorTTL), check.ZCard(ctx, key)
	check.Expire(ctx, key, mirrorTTL)
	if _, err := check.Exec(ctx); err == nil && mirrored.Val() == revision(workspace) && size.Val() == workspace.Queued {
		return nil
	}
	var members []redis.Z
	err := r.store.Read(ctx, workspace.Name, func(view *store.View) error {
		workspace = view.Workspace
		// Equal scores sort by member, and a queued command's id starts with its place in arrival order.
		return view.EachQueued(ctx, func(id string, priority int64) {
			members = append(members, redis.Z{Score: -float64(priority), Member: id})
		})
	})
	if err != nil {
		return err
	}
	_, err = r.client.TxPipelined(ctx, func(pipe redis.Pipeliner) error {
		pipe.Del(ctx, key, revisionKey)
		for page := range slices.Chunk(members, mirrorPage) {
			pipe.ZAdd(ctx, key, page...)
		}
		if len(members) > 0 {
			pipe.Expire(ctx, key, mirrorTTL)
			pipe.Set(ctx, revisionKey, revision(workspace), mirrorTTL)
		}
		return nil
	})
	return err
}
