package layer

import (
	"context"
	"fmt"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
)

// jobWeight is what one Write counts towards the size of a commit group. A Write makes several queries, so the
// weight is chosen to keep a group to about a hundred of them.
const jobWeight = 20

// Read runs query on one snapshot of a workspace.
func Read[T any](ctx context.Context, h *Host, workspace string, query func(*Tx) (T, error)) (T, error) {
	var reply, zero T
	err := h.Store.Read(ctx, workspace, func(view *store.View) (err error) {
		defer recoverStoreFailure(&err)
		reply, err = query(&Tx{View: view, ctx: ctx})
		return err
	})
	if err != nil {
		return zero, h.Refusal(err)
	}
	return reply, nil
}

// Write runs work under a workspace's lock, and returns once its changes are durable.
//
// The work shares its transaction with the other requests in a commit group. It is run again if the group is rolled
// back. If it refuses the request, it must do so before its first write, because the rest of the group still commits.
func Write[T any](ctx context.Context, h *Host, workspace string, work func(*Tx) (T, error)) (T, error) {
	reply, afterCommit, err := commit(ctx, h, workspace, work)
	h.Scheduler.runInBackground(afterCommit)
	return reply, err
}

// commit is Write, except that it returns the functions given to Tx.AfterCommit instead of starting them.
// It returns none if it fails.
func commit[T any](
	ctx context.Context, h *Host, workspace string, work func(*Tx) (T, error),
) (_ T, afterCommit []func(context.Context), _ error) {
	var reply, zero T
	var tx *Tx
	run := func(ctx context.Context, writer *store.Tx, state *decide.State) (err error) {
		defer recoverStoreFailure(&err)
		tx = &Tx{View: writer.View, State: state, ctx: ctx, writer: writer}
		reply, err = work(tx)
		if err != nil && tx.wrote {
			//nolint:errorlint // A wrapped refusal would not roll the group back.
			return fmt.Errorf("a layer wrote before it refused: %v", err)
		}
		return err
	}
	if err := h.Sequencer.Do(ctx, workspace, sequencer.Job{Weight: jobWeight, Work: run}); err != nil {
		return zero, nil, h.Refusal(err)
	}
	if tx.wakeScheduler {
		h.Scheduler.Wake()
	}
	return reply, tx.afterCommit, nil
}
