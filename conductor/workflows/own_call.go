package workflows

import (
	"context"
	"slices"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/internal/base/jsonx"
)

// ownCall is one attempt at one of the server's own actions.
type ownCall struct {
	w                *Workflows
	workspace, runID string
	step             int64
	attempt          int
	version          *version
	actionID         string
	action           Action
	input            Value
	patience         time.Duration
}

func (c ownCall) perform(ctx context.Context) {
	calling, stop := context.WithTimeout(ctx, c.patience)
	var renewing sync.WaitGroup
	renewing.Go(func() { c.keepLease(calling) })
	output, err := c.call(calling)
	stop()
	renewing.Wait()
	if ctx.Err() != nil {
		return // the lease runs out, and the next attempt learns the outcome by its key
	}
	c.update(ctx, func(d *driver) {
		if d.Current.Lost = 0; conductor.StatusOf(err) == conductor.RegionBusy {
			d.Current.SentAt = 0 // a spent key would have been answered first, so nothing was applied
		}
		switch {
		case err == nil:
			d.finish(outcome{verdict: done, actor: c.version.Publisher.Agent, result: output})
		case slices.Contains(passing, conductor.StatusOf(err)):
			d.retry(err.Error())
		default:
			d.failWith(err)
		}
	})
}

func (c ownCall) call(ctx context.Context) (Value, error) {
	if _, err := layer.Read(ctx, c.w.keeper.Host, c.workspace, func(tx *layer.Tx) (any, error) { return nil, c.w.checkPublisher(tx, c.version) }); err != nil {
		return nil, err
	}
	output, err := c.action.Call(ctx, c.version.Publisher, c.input)
	status := conductor.StatusOf(err)
	undoes := c.actionID == "revert_run" || c.actionID == "revert_event"
	ownRun := jsonx.ParseObject(string(c.input)).Get("correlation_id") == jsonx.Quote(c.runID)
	// A revert has no key. That it finds nothing left to undo is what it was for.
	if undoes && (status == conductor.AlreadyReverted || status == conductor.NotFound && ownRun) {
		return Value(`{"status":"SUCCESS","changes":[],"total_changes":0,"notice":"There was nothing left to undo."}`), nil
	}
	if result := jsonx.ParseObject(string(output)); result.Get("status") == `"DUPLICATE"` && c.attempt > 1 {
		result.Set("status", `"SUCCESS"`) // so that no guard can tell that a server died
		output = Value(result.String())
	}
	return output, err
}

func (c ownCall) keepLease(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(attemptLease / 3):
			c.update(ctx, func(d *driver) { d.Current.WakeAt = d.book.Now.Add(attemptLease) })
		}
	}
}

// update changes the run if this attempt is still its latest. If that is not stored, the lease runs out.
func (c ownCall) update(ctx context.Context, change func(*driver)) {
	_, _ = lifecycle.Write(ctx, c.w.keeper, c.workspace, func(book *lifecycle.Book) (any, error) {
		if d := c.w.drive(book, c.runID); d.isAt(c.step) && d.Current.Attempts == c.attempt {
			change(d)
			d.save()
		}
		return nil, nil
	})
}
