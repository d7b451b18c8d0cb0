// Package layer is what runs and workflows are built with: transactions under a workspace's lock,
// which share the engine's group commit, and alarms.
package layer

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
)

// Host is what an engine lends its layers.
type Host struct {
	Store     *store.Store
	Sequencer *sequencer.Sequencer
	Log       *slog.Logger
	// Refusal turns any error into one that a caller may see.
	Refusal func(error) error
	Watch   func(workspace string) (heads <-chan model.Head, stop func())
	Closed  <-chan struct{}
	// Clock is set by the first layer, and shared.
	Clock *Clock
}

// HostOf takes a *conductor.Engine. That package sets it.
var HostOf func(engine any) *Host

// Read answers from one snapshot of a workspace.
func Read[T any](ctx context.Context, h *Host, workspace string, answer func(*Tx) (T, error)) (T, error) {
	var reply, none T
	err := h.Store.Read(ctx, workspace, func(view *store.View) (err error) {
		defer recoverFault(&err)
		reply, err = answer(&Tx{View: view, ctx: ctx, host: h})
		return err
	})
	if err != nil {
		return none, h.Refusal(err)
	}
	return reply, nil
}

// Write runs work under a workspace's lock, and returns once that is durable. Work may be run again
// if its group is rolled back. It must refuse before its first write, since the group goes on.
func Write[T any](ctx context.Context, h *Host, workspace string, work func(*Tx) (T, error)) (T, error) {
	var reply, none T
	var tx *Tx
	err := h.Sequencer.Do(ctx, workspace, sequencer.Job{Weight: jobWeight, Work: func(ctx context.Context, writer *store.Tx, state *decide.State) (err error) {
		defer recoverFault(&err)
		tx = &Tx{View: writer.View, State: state, ctx: ctx, host: h, writer: writer}
		if reply, err = work(tx); err != nil && tx.wrote {
			return fmt.Errorf("a layer wrote before it refused: %v", err) //nolint:errorlint // it must not pass for a refusal
		}
		return err
	}})
	if err != nil {
		return none, h.Refusal(err)
	}
	if tx.soon {
		h.Clock.Nudge()
	}
	for _, work := range tx.then {
		h.Clock.spawn(work)
	}
	return reply, nil
}

// jobWeight keeps a group to about a hundred of these, each of which makes several queries.
const jobWeight = 20

// restBetweenLooks bounds what each waiter costs a busy workspace.
const restBetweenLooks = 10 * time.Millisecond

// Await calls look now and whenever a run or workflow may have changed, until it is done, fails, or
// patience runs out.
func (h *Host) Await(ctx context.Context, workspace string, patience time.Duration, look func() (done bool, err error)) error {
	if patience <= 0 {
		_, err := look()
		return err
	}
	heads, stop := h.Watch(workspace)
	defer stop()
	timeout := time.After(patience)
	for seen := int64(-1); ; {
		if done, err := look(); done || err != nil {
			return err
		}
		rested := time.After(restBetweenLooks)
		for last := seen; seen == last; {
			select {
			case head := <-heads:
				seen = head.Runs
			case <-h.Closed:
				return h.Refusal(context.Canceled)
			case <-ctx.Done():
				return h.Refusal(ctx.Err())
			case <-timeout:
				return nil
			}
		}
		<-rested
	}
}
