package conductor

import (
	"context"
	"time"

	"graphconductor/conductor/internal/store"
)

// idleIndexInterval is how long a workspace must go without writes before its index is updated in the background.
const idleIndexInterval = time.Second

// advanceIndex moves a workspace's search index on by one step. Callers in this process take turns, so that they do not
// repeat each other's work.
func (e *Engine) advanceIndex(ctx context.Context, workspace string) (store.IndexProgress, error) {
	stored, _ := e.indexTurns.LoadOrStore(workspace, make(chan struct{}, 1))
	turn := stored.(chan struct{})
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
		return e.store.AdvanceIndex(ctx, workspace)
	case <-ctx.Done():
		return store.IndexProgress{}, ctx.Err()
	}
}

// catchUpIndex returns once the index has the events up to seq, or all the events if a purge has left fewer.
func (e *Engine) catchUpIndex(ctx context.Context, workspace string, seq int64) error {
	for {
		progress, err := e.advanceIndex(ctx, workspace)
		if err != nil || progress.Indexed >= min(seq, progress.Head) {
			return err
		}
	}
}

// indexWhenIdle updates the search index of each workspace that is not being written, until ctx ends. That saves the
// first search after many writes from doing most of this work.
func (e *Engine) indexWhenIdle(ctx context.Context) {
	var previous map[store.SearchLag]bool
	failing := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(idleIndexInterval):
		}
		lags, _ := e.store.SearchLags(ctx) // poll already logs that the store is unreachable
		current := make(map[store.SearchLag]bool, len(lags))
		for _, lag := range lags {
			current[lag] = true
			if !previous[lag] {
				continue // the workspace or its index has changed since the last round
			}
			err := e.indexUntilInterrupted(ctx, lag)
			if err != nil && !failing && ctx.Err() == nil {
				e.log.Warn("updating the search index failed; retrying", "workspace", lag.Workspace, "error", err)
			}
			failing = err != nil
		}
		previous = current
	}
}

// indexUntilInterrupted brings an index up to date. It stops early if the workspace is written to, or if another
// process is updating the same index.
func (e *Engine) indexUntilInterrupted(ctx context.Context, lag store.SearchLag) error {
	for {
		progress, err := e.advanceIndex(ctx, lag.Workspace)
		if err != nil || progress.Overtaken || progress.Head != lag.Seq || progress.Indexed >= lag.Seq {
			return err
		}
	}
}
