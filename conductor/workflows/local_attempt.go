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

// retryableStatuses lists the refusals that may be temporary. An action that returns one of them is tried again, and
// any other refusal fails its step.
var retryableStatuses = []conductor.Status{
	conductor.Unavailable, conductor.RegionBusy, conductor.RateLimited, conductor.Internal,
}

// localAttempt is one attempt to call an Action in this process, as opposed to a remote worker's operation. It runs
// outside any transaction, so it carries a copy of everything that it needs.
type localAttempt struct {
	w                *Workflows
	workspace, runID string
	// stepNumber and number are the step's Number and Attempts at the time when the attempt began. If either has
	// changed since, the attempt has been superseded.
	stepNumber int64
	number     int
	version    *version
	actionID   string
	action     Action
	input      Value
	timeout    time.Duration
}

// run calls the action while renewing the attempt's lease, and then ends the step or schedules a retry.
func (a localAttempt) run(ctx context.Context) {
	callCtx, cancel := context.WithTimeout(ctx, a.timeout)
	var renewer sync.WaitGroup
	renewer.Go(func() { a.renewLease(callCtx) })
	output, err := a.call(callCtx)
	cancel()
	renewer.Wait()
	if ctx.Err() != nil {
		// The process is shutting down, so store nothing. The lease will expire and the action will be called
		// again. An action that takes an idempotency key is then not applied twice, but any other may be.
		return
	}
	status := conductor.StatusOf(err)
	a.update(ctx, func(d *driver) {
		d.Current.Lost = 0
		if status == conductor.RegionBusy {
			// The engine checks the idempotency key before it checks claims. REGION_BUSY therefore proves that no
			// earlier attempt was applied, and it no longer matters when the key would expire.
			d.Current.SentAt = 0
		}
		switch {
		case err == nil:
			d.finishStep(outcome{verdict: verdictDone, actor: a.version.Publisher.Agent, result: output})
		case slices.Contains(retryableStatuses, status):
			d.scheduleRetry(err.Error())
		default:
			d.failStepWith(err)
		}
	})
}

// call checks that the workflow's publisher still has its rights, and calls the action as that publisher. It adjusts
// the reply so that repeating an attempt that was applied gives a success, as the original attempt would have.
func (a localAttempt) call(ctx context.Context) (Value, error) {
	checkPublisher := func(tx *layer.Tx) (any, error) { return nil, a.w.checkPublisher(tx, a.version) }
	if _, err := layer.Read(ctx, a.w.manager.Host, a.workspace, checkPublisher); err != nil {
		return nil, err
	}
	output, err := a.action.Call(ctx, a.version.Publisher, a.input)
	if a.hadNothingToRevert(conductor.StatusOf(err)) {
		const success = `{"status":"SUCCESS","changes":[],"total_changes":0,"notice":"There was nothing left to undo."}`
		return Value(success), nil
	}
	if result := jsonx.ParseObject(string(output)); result.Get("status") == `"DUPLICATE"` && a.number > 1 {
		// An earlier attempt was applied, but its reply was lost. Report SUCCESS, so that the workflow's guards
		// choose the same transition as they would have without the retry.
		result.Set("status", `"SUCCESS"`)
		output = Value(result.String())
	}
	return output, err
}

// hadNothingToRevert reports whether the action is a revert that was refused only because the writes were already
// undone, or because the workflow's own run has no writes. That counts as a success: a revert has no idempotency key,
// so this refusal is what a retry gets after an earlier attempt was applied.
func (a localAttempt) hadNothingToRevert(status conductor.Status) bool {
	if a.actionID != "revert_run" && a.actionID != "revert_event" {
		return false
	}
	revertsOwnRun := jsonx.ParseObject(string(a.input)).Get("correlation_id") == jsonx.Quote(a.runID)
	return status == conductor.AlreadyReverted || status == conductor.NotFound && revertsOwnRun
}

// renewLease keeps postponing the execution's alarm until ctx ends, so that no process starts another attempt while
// this one is still running.
func (a localAttempt) renewLease(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(attemptLease / 3):
			a.update(ctx, func(d *driver) { d.Current.WakeAt = d.uow.Now.Add(attemptLease) })
		}
	}
}

// update applies change to the execution in a new transaction, unless the run has left the step or a later attempt
// has begun. It ignores a failure to commit, because the lease then expires and the action is tried again.
func (a localAttempt) update(ctx context.Context, change func(*driver)) {
	_, _ = lifecycle.Write(ctx, a.w.manager, a.workspace, func(uow *lifecycle.UnitOfWork) (any, error) {
		if d := a.w.loadDriver(uow, a.runID); d.isAt(a.stepNumber) && d.Current.Attempts == a.number {
			change(d)
			d.save()
		}
		return nil, nil
	})
}
