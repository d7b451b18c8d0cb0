package redis

import (
	"cmp"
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

func (q *queues) touch(workspaces ...string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, workspace := range workspaces {
		q.touched[workspace] = true
	}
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
func (r *relay) mirror(ctx context.Context) {
	// waiting had queued commands at the last look. Whoever empties such a queue may have no Redis.
	var waiting []string
	for ctx.Err() == nil {
		start, suspect := time.Now(), append(r.queues.take(), waiting...)
		var err error
		waiting, err = r.syncQueues(ctx, suspect)
		// Resting in proportion keeps a long, busy queue from taking a core.
		rest := min(4*time.Since(start), 2*checkEvery)
		if err != nil {
			rest = checkEvery
			r.queues.touch(suspect...)
		}
		pause(ctx, rest, nil)
		pause(ctx, checkEvery, r.queues.ready)
	}
	if touched := r.queues.take(); len(touched) > 0 && r.Err() == nil {
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
		defer cancel()
		_, _ = r.syncQueues(last, touched) // another server or the TTL mends what is left
	}
}

func pause(ctx context.Context, longest time.Duration, ready <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-ready:
	case <-time.After(longest):
	}
}

// syncQueues sees to every workspace with queued commands, which it returns, and to the suspect ones.
func (r *relay) syncQueues(ctx context.Context, suspect []string) (waiting []string, err error) {
	if err := r.client.Ping(ctx).Err(); ctx.Err() != nil || !r.note(err) {
		return nil, cmp.Or(err, ctx.Err())
	}
	// A workspace with queued commands always has something scheduled, so the poll returns it.
	workspaces, _, err := r.store.Poll(ctx, nil)
	if err != nil {
		return nil, err
	}
	for _, workspace := range workspaces {
		if workspace.Queued > 0 {
			waiting, err = append(waiting, workspace.Name), errors.Join(err, r.syncQueue(ctx, workspace))
		}
	}
	for _, workspace := range suspect {
		if !slices.Contains(waiting, workspace) {
			err = errors.Join(err, r.dropQueue(ctx, workspace))
		}
	}
	return waiting, err
}

func (r *relay) dropQueue(ctx context.Context, workspace string) error {
	return r.client.Del(ctx, queuePrefix+workspace, queueRevPrefix+workspace).Err()
}

func revision(workspace model.Workspace) string {
	return fmt.Sprint(workspace.CreatedAt, ":", workspace.Commands)
}

func (r *relay) syncQueue(ctx context.Context, workspace model.Workspace) error {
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
