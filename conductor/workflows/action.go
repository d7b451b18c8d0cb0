package workflows

import (
	"cmp"
	"fmt"
	"time"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

const (
	// attemptLease is how long an attempt at an action may go without renewing its lease. After that, its process
	// is assumed to have died, and any process makes a new attempt.
	attemptLease = 3 * time.Second
	// minAttemptTimeout is the least time that an attempt at an action gets, even if its step's timeout has passed.
	// After an outage, calling the action again is the only way to learn whether an earlier attempt took effect.
	minAttemptTimeout = 30 * time.Second
	// minWaitingAttemptTimeout replaces minAttemptTimeout for an action that has a wait_seconds argument. Such an
	// action blocks on purpose, so it would use all the extra time and overrun its step's timeout.
	minWaitingAttemptTimeout = time.Second
	// maxLostAttempts is how many attempts in a row may end without an outcome before the step fails. It stops an
	// action that crashes its process from being retried forever.
	maxLostAttempts = 10
	// maxRetryDelay is the longest pause between two attempts at an action.
	maxRetryDelay = 30 * time.Second
)

// beginAction computes the arguments of an action step that the run has just entered, and makes the first attempt.
func (d *driver) beginAction(step *flow.Step) {
	input, err := d.actionInput(step)
	if err != nil {
		d.failStepWith(err)
		return
	}
	d.Current.Input = input
	d.attemptAction()
}

// reconcileAction advances an action step. If the step has called a remote worker, it handles the call's end or the
// step's timeout. Otherwise it makes a new attempt if a retry is due or the last attempt's lease has expired.
func (d *driver) reconcileAction() {
	switch call := d.uow.Run(d.Current.Subject); {
	case call != nil && call.Ended():
		d.handleEndedCall(call)
	case call != nil && d.isOverdue():
		d.timeOutStep("the worker had not answered")
	case call == nil && d.Current.WakeAt <= d.uow.Now:
		d.attemptAction()
	}
}

// attemptAction starts one attempt at the current step's action. A remote worker's operation is called through a
// child run. An Action in this process is called after the transaction has committed.
func (d *driver) attemptAction() {
	actionID, current, now := d.stepDefinition().ActionID, d.Current, d.uow.Now
	action, isLocal := d.w.actions[actionID]
	keyExpired := current.SentAt != 0 && current.SentAt.Add(d.uow.Workspace.IdempotencyTTL) <= now
	switch {
	case !isLocal:
		d.callWorker(actionID)
	case !d.w.manager.Scheduler.Running():
		// This process does no background work, so make the alarm due and leave the attempt to one that does.
		current.WakeAt = now
	case current.Lost >= maxLostAttempts:
		d.failStep(verdictFailed, "", lifecycle.ExecutionError,
			fmt.Sprint("its server stopped during each of ", maxLostAttempts, " attempts"))
	case actionID == "submit_command" && keyExpired:
		d.failStep(verdictFailed, "", lifecycle.ExecutionError,
			"its write may have been applied, and its idempotency key has expired since, so it was not sent again")
	default:
		current.Attempts++
		current.Lost++
		current.SentAt = cmp.Or(current.SentAt, now)
		current.WakeAt = now.Add(attemptLease)
		d.uow.AfterCommit(localAttempt{
			w:          d.w,
			workspace:  d.uow.Workspace.Name,
			runID:      d.run.ID,
			stepNumber: current.Number,
			number:     current.Attempts,
			version:    d.version,
			actionID:   actionID,
			action:     action,
			input:      current.Input,
			timeout:    d.attemptTimeout(),
		}.run)
	}
}

// attemptTimeout returns how long an attempt at the current step's action may take. That is the time left until the
// step's timeout, but never less than a fixed minimum.
func (d *driver) attemptTimeout() time.Duration {
	minimum := minAttemptTimeout
	if gjson.GetBytes(d.Current.Input, "wait_seconds").Float() > 0 {
		minimum = minWaitingAttemptTimeout
	}
	return max(d.Current.TimeoutAt.Time().Sub(d.uow.Now.Time()), minimum)
}

// scheduleRetry schedules another attempt at the current step's action, after a pause that starts at half a second
// and doubles with each attempt. If the step's timeout has passed, it fails the step instead. problem says why the
// last attempt failed.
func (d *driver) scheduleRetry(problem string) {
	if d.isOverdue() {
		d.timeOutStep(problem + ", and it had not succeeded")
		return
	}
	delay := min(time.Second<<min(d.Current.Attempts, 10)/4, maxRetryDelay)
	d.Current.Problem = model.Excerpt(problem, model.MaxIDBytes)
	d.Current.Subject = ""
	d.Current.WakeAt = min(d.uow.Now.Add(delay), d.Current.TimeoutAt)
}

// callWorker starts a child run that asks a remote worker to perform an operation for the current step. If no worker
// that serves the operation is connected, it schedules a retry.
func (d *driver) callWorker(operationID string) {
	d.Current.Attempts++
	operation := lifecycle.LoadOperation(d.uow.Tx, operationID)
	if operation == nil || len(lifecycle.WorkersOf(d.uow.Tx, operationID)) == 0 || d.isOverdue() {
		d.scheduleRetry("no worker took " + operationID)
		return
	}
	call, err := d.startCall(operation)
	if err != nil {
		d.failStepWith(err)
		return
	}
	d.Current.Subject, d.Current.WakeAt = call.ID, 0
}

func (d *driver) startCall(operation *lifecycle.Operation) (*lifecycle.Run, error) {
	if err := d.w.checkPublisher(d.uow.Tx, d.version); err != nil {
		return nil, err
	}
	if err := admit.CheckAgainst("input", operation.InputSchema, d.Current.Input); err != nil {
		return nil, err
	}
	publisher := d.version.Publisher
	return d.uow.StartCall(publisher, &lifecycle.Run{
		ID:         lifecycle.NewID(publisher, "", ""),
		Name:       operation.ID,
		ParentID:   d.run.ID,
		DeadlineAt: d.Current.TimeoutAt,
		Key:        d.idempotencyKey(),
	}, d.Current.Input)
}

// handleEndedCall ends the current step with the output or the failure of its call to a remote worker, or schedules
// a retry if the worker never answered.
func (d *driver) handleEndedCall(call *lifecycle.Run) {
	switch endedBy := call.LastTransition().By; {
	case call.State == model.RunCompleted:
		output := Value(jsonx.Encode(lifecycle.Value(d.uow.Tx, call.ID, "output")))
		d.finishStep(outcome{verdict: verdictDone, actor: endedBy, result: output})
	case call.Failure == nil:
		d.failStep(verdictFailed, endedBy, "ABORTED", "its call was aborted")
	case endedBy == "":
		// No agent ended the call, so the server failed it because the worker disconnected or missed the deadline.
		d.scheduleRetry(call.Failure.Message)
	default:
		d.finishStep(outcome{verdict: verdictFailed, actor: endedBy, failure: call.Failure})
	}
}
