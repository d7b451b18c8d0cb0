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
	// mirrorTTL makes a queue's mirror expire once no server keeps it up to date.
	mirrorTTL      = time.Minute
	mirrorPageSize = 5000
)

// staleQueues holds the workspaces whose queue this process has changed since their mirror was last checked.
type staleQueues struct {
	mu         sync.Mutex
	workspaces map[string]bool
	ready      chan struct{}
}

func newStaleQueues() staleQueues {
	return staleQueues{workspaces: map[string]bool{}, ready: make(chan struct{}, 1)}
}

func (q *staleQueues) add(workspaces ...string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, workspace := range workspaces {
		q.workspaces[workspace] = true
	}
	signal(q.ready)
}

func (q *staleQueues) take() []string {
	q.mu.Lock()
	defer q.mu.Unlock()
	defer clear(q.workspaces)
	return slices.Collect(maps.Keys(q.workspaces))
}

// mirror keeps a sorted set in Redis equal to each workspace's queue, until ctx ends. It rebuilds a set completely
// whenever its revision or size differs from the store's. That one path handles new commands, a flushed Redis and a
// restart.
func (r *relay) mirror(ctx context.Context) {
	// nonEmpty holds the workspaces that had queued commands in the last round. They are checked again in the next,
	// because the process that empties a queue may not use Redis, and then nobody else would delete the set.
	var nonEmpty []string
	for ctx.Err() == nil {
		start := time.Now()
		stale := append(r.staleQueues.take(), nonEmpty...)
		var err error
		nonEmpty, err = r.syncQueues(ctx, stale)
		// Pausing in proportion to the work keeps a long, busy queue from occupying a whole core.
		delay := min(4*time.Since(start), 2*checkInterval)
		if err != nil {
			delay = checkInterval
			r.staleQueues.add(stale...)
		}
		pause(ctx, delay, nil)
		pause(ctx, checkInterval, r.staleQueues.ready)
	}
	if stale := r.staleQueues.take(); len(stale) > 0 && r.Err() == nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
		defer cancel()
		_, _ = r.syncQueues(ctx, stale) // if this fails, another server corrects the sets or they expire
	}
}

// pause waits until the duration has passed, ctx ends or ready is signalled. ready may be nil.
func pause(ctx context.Context, duration time.Duration, ready <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-ready:
	case <-time.After(duration):
	}
}

// syncQueues updates the mirror of every workspace that has queued commands, and returns those workspaces. It deletes
// the mirror of each stale workspace that has none. A failure for one workspace does not stop the others.
func (r *relay) syncQueues(ctx context.Context, stale []string) (nonEmpty []string, err error) {
	err = r.client.Ping(ctx).Err()
	if ctx.Err() != nil {
		return nil, cmp.Or(err, ctx.Err()) // a cancelled ping does not mean that Redis is down
	}
	if !r.recordOutcome(err) {
		return nil, err
	}
	// A workspace with queued commands always has a sweep scheduled, so Poll returns it.
	workspaces, _, err := r.store.Poll(ctx, nil)
	if err != nil {
		return nil, err
	}
	var errs []error
	for _, workspace := range workspaces {
		if workspace.Queued > 0 {
			nonEmpty = append(nonEmpty, workspace.Name)
			errs = append(errs, r.syncQueue(ctx, workspace))
		}
	}
	for _, workspace := range stale {
		if !slices.Contains(nonEmpty, workspace) {
			errs = append(errs, r.dropQueue(ctx, workspace))
		}
	}
	return nonEmpty, errors.Join(errs...)
}

func (r *relay) dropQueue(ctx context.Context, workspace string) error {
	return r.client.Del(ctx, queuePrefix+workspace, queueRevPrefix+workspace).Err()
}

// revision identifies the state of a workspace's queue, even across a purge.
func revision(workspace model.Workspace) string {
	return fmt.Sprint(workspace.CreatedAt, ":", workspace.Commands)
}

// syncQueue extends the life of a workspace's mirror, and rebuilds it if it is out of date.
func (r *relay) syncQueue(ctx context.Context, workspace model.Workspace) error {
	key, revisionKey := queuePrefix+workspace.Name, queueRevPrefix+workspace.Name
	check := r.client.Pipeline()
	mirrored, size := check.GetEx(ctx, revisionKey, mirrorTTL), check.ZCard(ctx, key)
	check.Expire(ctx, key, mirrorTTL)
	_, err := check.Exec(ctx)
	if err == nil && mirrored.Val() == revision(workspace) && size.Val() == workspace.Queued {
		return nil
	}
	var members []redis.Z
	err = r.store.Read(ctx, workspace.Name, func(view *store.View) error {
		workspace = view.Workspace
		// Redis sorts equal scores by member, and the ids of queued commands sort in order of arrival.
		return view.EachQueued(ctx, func(id string, priority int64) {
			members = append(members, redis.Z{Score: -float64(priority), Member: id})
		})
	})
	if err != nil {
		return err
	}
	_, err = r.client.TxPipelined(ctx, func(pipe redis.Pipeliner) error {
		pipe.Del(ctx, key, revisionKey)
		for page := range slices.Chunk(members, mirrorPageSize) {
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
