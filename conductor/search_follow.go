package conductor

import (
	"context"
	"time"

	"graphconductor/conductor/internal/store"
)

// quietAfter is how long a workspace must go unwritten before its index catches up unasked.
const quietAfter = time.Second

// advanceIndex takes one step. Callers in one process take turns, so that none does another's work again.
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

// catchUpIndex returns once the index has the events up to a seq, or all that a purge has left.
func (e *Engine) catchUpIndex(ctx context.Context, workspace string, seq int64) error {
	for {
		progress, err := e.advanceIndex(ctx, workspace)
		if err != nil || progress.Indexed >= min(seq, progress.Head) {
			return err
		}
	}
}

// indexWhenQuiet spares the first search after many writes most of its catching up.
func (e *Engine) indexWhenQuiet(ctx context.Context) {
	var last map[store.SearchLag]bool
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(quietAfter):
		}
		lags, _ := e.store.SearchLags(ctx) // the poll reports a store that is out of reach
		seen := make(map[store.SearchLag]bool, len(lags))
		for _, lag := range lags {
			if seen[lag] = true; !last[lag] {
				continue
			}
			err := e.indexUntilDisturbed(ctx, lag)
			if err != nil && !failing && ctx.Err() == nil {
				e.log.Warn("cannot update the search index; trying on", "workspace", lag.Workspace, "error", err)
			}
			failing = err != nil
		}
		last = seen
	}
}

// indexUntilDisturbed gives way to a writer, and to another process that does the same job.
func (e *Engine) indexUntilDisturbed(ctx context.Context, lag store.SearchLag) error {
	for {
		progress, err := e.advanceIndex(ctx, lag.Workspace)
		if err != nil || progress.Overtaken || progress.Head != lag.Seq || progress.Indexed >= lag.Seq {
			return err
		}
	}
}
