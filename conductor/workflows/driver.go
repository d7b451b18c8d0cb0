package workflows

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// maxContextBytes limits the size of a run's context, which holds its input and the latest result of every step.
const maxContextBytes = 4 << 20

// defaultTimeouts gives the timeout for each kind of step, for steps that do not set their own.
var defaultTimeouts = map[string]time.Duration{
	flow.Agent:     24 * time.Hour,
	flow.Action:    5 * time.Minute,
	flow.HumanStep: 30 * 24 * time.Hour,
}

// driver advances one execution of a workflow, and lives for one transaction. The end of a step, the start of the
// next and the execution's alarm are therefore stored together or not at all. The package comment explains the design.
type driver struct {
	*execution
	w       *Workflows
	uow     *lifecycle.UnitOfWork
	run     *lifecycle.Run
	version *version
}

// loadDriver returns a driver for a run, or nil if runID is not the id of a workflow's run.
func (w *Workflows) loadDriver(uow *lifecycle.UnitOfWork, runID string) *driver {
	e := loadExecution(uow.Tx, runID)
	if e == nil {
		return nil
	}
	return &driver{execution: e, w: w, uow: uow, run: uow.Run(runID), version: w.versions.get(uow.Tx, e.Version)}
}

// isAt reports whether the run's current step has the given Step.Number, and the run is active and within its
// deadline. Callers use it to detect an answer that arrives too late. It returns false for a nil driver.
func (d *driver) isAt(number int64) bool {
	return d != nil && d.Current != nil && d.Current.Number == number && d.run.Status().Refusal(d.uow.Now) == nil
}

// isOverdue reports whether the current step's timeout has passed.
func (d *driver) isOverdue() bool { return d.Current.TimeoutAt <= d.uow.Now }

// runInfo returns the facts about the run that its templates can refer to.
func (d *driver) runInfo() flow.Run {
	return flow.Run{ID: d.run.ID, Workspace: d.uow.Workspace.Name, Workflow: d.version.Name, Version: d.version.Number}
}

// scope returns the values with which the placeholders in a step's templates are filled.
func (d *driver) scope() flow.Scope {
	return flow.Scope{Context: d.Context, Variables: flow.Variables(d.runInfo(), d.Parameters)}
}

// stepDefinition returns the current step as the workflow's graph defines it.
func (d *driver) stepDefinition() *flow.Step { return d.version.Graph.Step(d.Current.StepID) }

// reconcile compares the execution with its run and the clock, does whatever is due, and saves the execution. It
// decides from the stored state alone, so calling it when nothing is due is harmless.
func (d *driver) reconcile() {
	d.uow.Expire(d.run)
	switch {
	case d.run.Ended() && d.Current != nil:
		abandoned := outcome{verdict: verdictAbandoned, actor: d.run.LastTransition().By}
		d.closeStep(abandoned, flow.Decision{Reason: "run_" + d.run.State})
	case !d.run.Active():
		// The run is still queued, or it has ended and has no step left to close.
	case d.Current == nil:
		d.enterStep(d.version.Graph.EntryStepID)
	case d.Current.Kind == flow.Action:
		d.reconcileAction()
	case d.Current.Kind == flow.HumanStep:
		d.reconcileAwait(loadAwait(d.uow.Tx, d.Current.Subject))
	case d.isOverdue() && d.Current.Kind == flow.TimerStep:
		d.finishStep(outcome{verdict: verdictElapsed, result: Value("{}")})
	case d.isOverdue():
		d.timeOutStep("no agent completed its task")
	}
	d.save()
}

// save stores the execution, and sets its alarm to the next time at which the current step needs attention.
// It clears the alarm once the run has ended and its last step is closed.
func (d *driver) save() {
	d.uow.Put(store.WorkflowExecutions, d.run.ID, d.execution)
	switch {
	case d.Current == nil && d.run.Ended():
		d.uow.ClearAlarm(lifecycle.WorkflowAlarm, d.run.ID)
	case d.Current != nil:
		d.uow.SetAlarm(lifecycle.WorkflowAlarm, d.run.ID, cmp.Or(d.Current.WakeAt, d.Current.TimeoutAt))
	}
}

// enterStep makes a step the current one, and creates its task, its await or the first attempt at its action. If
// the run has already taken the maximum number of steps, it fails the run instead.
func (d *driver) enterStep(stepID string) {
	if d.Steps >= flow.MaxSteps {
		message := fmt.Sprintf("it took %d steps without ending; the next was %s", flow.MaxSteps, stepID)
		d.uow.Fail(d.run, runs.Failure{Code: "STEP_LIMIT", Message: message}, "")
		return
	}
	step, now := d.version.Graph.Step(stepID), d.uow.Now
	d.Steps++
	d.Current = &currentStep{
		Step:      Step{Number: d.Steps, StepID: stepID, Kind: step.Kind, EnteredAt: now.Time()},
		TimeoutAt: now.Add(timeoutFor(step)),
	}
	d.Context, d.Current.Visit = flow.Enter(d.Context, stepID)
	d.Current.Unfilled = d.scope().Unfilled(step)
	d.uow.SetWaiting(d.run, step.Kind == flow.HumanStep || step.Kind == flow.TimerStep, step.Kind+"_step")
	switch step.Kind {
	case flow.Agent:
		d.enqueueTask(step)
	case flow.Action:
		d.beginAction(step)
	case flow.HumanStep:
		d.openAwait(step)
	}
}

// timeoutFor returns how long a run may stay at a step. For a timer step that is the timer's duration. For a human
// step that has both a deadline and a timeout, it is the shorter of the two.
func timeoutFor(step *flow.Step) time.Duration {
	timeout := flow.Duration(step.Timeout)
	switch {
	case step.Kind == flow.TimerStep:
		return flow.Duration(step.Timer.Duration)
	case step.Kind == flow.HumanStep && step.Human.Deadline != "":
		deadline := flow.Duration(step.Human.Deadline)
		return min(deadline, cmp.Or(timeout, deadline))
	default:
		return cmp.Or(timeout, defaultTimeouts[step.Kind])
	}
}

// outcome describes how a step ended. It has a result or a failure, but not both. After a failure, the run takes
// the step's fallback transition.
type outcome struct {
	verdict, actor string
	result         Value
	failure        *runs.Failure
}

// failStep ends the current step with a failure that has the given code and message.
func (d *driver) failStep(verdict, actor, code, message string) {
	failure := &runs.Failure{Code: code, Message: model.Excerpt(message, model.MaxNoteBytes)}
	d.finishStep(outcome{verdict: verdict, actor: actor, failure: failure})
}

// failStepWith ends the current step with a failure made from err. The failure's code is the error's status, and the
// workflow's publisher is recorded as the step's actor.
func (d *driver) failStepWith(err error) {
	refusal, _ := errors.AsType[*conductor.Error](d.w.manager.Refusal(err))
	d.failStep(verdictFailed, d.version.Publisher.Agent, string(refusal.Status), refusal.Message)
}

// timeOutStep ends the current step with a TIMEOUT failure. The message is what, which says what did not happen,
// followed by the time of the timeout.
func (d *driver) timeOutStep(what string) {
	d.failStep(verdictTimedOut, "", lifecycle.Timeout, what+" by "+d.Current.TimeoutAt.Time().Format(time.RFC3339))
}

// finishStep ends the current step and adds its result to the run's context. It then enters the step that the graph
// selects, or completes or fails the run if there is no next step.
func (d *driver) finishStep(o outcome) {
	if len(o.result) > layer.MaxValueBytes || len(d.Context)+len(o.result) > maxContextBytes {
		o = outcome{verdict: verdictFailed, actor: o.actor, failure: &runs.Failure{
			Code:    string(model.LimitExceeded),
			Message: "its result is past 1 MiB, or would take the run's context past 4 MiB",
		}}
	}
	stepID, result := d.Current.StepID, o.result
	if o.failure != nil {
		result = d.failureResult(o.failure)
	}
	decision := d.chooseTransition(o)
	d.Context = flow.Record(d.Context, stepID, result)
	if decision.Postcondition == "unmet" && o.verdict == verdictDone {
		o.verdict = verdictUnmet
	}
	d.closeStep(o, decision)
	switch decision.Kind {
	case flow.Advance:
		d.enterStep(decision.TargetID)
	case flow.Complete:
		d.uow.Complete(d.run, result, "")
	default:
		d.uow.Fail(d.run, runFailure(stepID, o.failure, decision), "")
	}
}

// chooseTransition asks the graph where the run goes after the current step. A step that failed, or a timer that
// elapsed, has no result for guards to test, and so takes its fallback transition.
func (d *driver) chooseTransition(o outcome) flow.Decision {
	if o.failure != nil || o.verdict == verdictElapsed {
		return d.version.Graph.Fallback(d.Current.StepID, o.verdict)
	}
	return d.version.Graph.Next(d.Current.StepID, o.result, d.Context)
}

// failureResult returns the value that is put in the run's context as the result of a failed step. For a human step
// it includes "approved": false, so that later guards can treat the failure like a rejection.
func (d *driver) failureResult(failure *runs.Failure) Value {
	result := map[string]any{"error": failure}
	if d.Current.Kind == flow.HumanStep {
		result["approved"] = false
	}
	return Value(jsonx.Encode(result))
}

// runFailure returns the failure of a run that has no transition to take from a step. It has the code of the step's
// own failure, or STUCK if the step did not fail.
func runFailure(stepID string, stepFailure *runs.Failure, decision flow.Decision) runs.Failure {
	details := Value(jsonx.Encode(map[string]string{"step_id": stepID, "reason": decision.Reason}))
	if stepFailure == nil {
		return runs.Failure{Code: "STUCK", Message: decision.Message, Details: details}
	}
	message := "step " + stepID + " has no fallback, and " + stepFailure.Message
	return runs.Failure{Code: stepFailure.Code, Message: message, Details: details}
}

// closeStep stores the current step in the run's trace and clears d.Current. It also closes the step's task or
// await, or aborts its call to a worker, so that nobody keeps working on a step that has ended.
func (d *driver) closeStep(o outcome, decision flow.Decision) {
	step := d.Current
	d.Current = nil
	step.EndedAt, step.Actor, step.Verdict = d.uow.Now.Time(), cmp.Or(o.actor, "server"), o.verdict
	step.Result, step.Error = o.result, o.failure
	step.TransitionID, step.TargetID, step.Reason = decision.TransitionID, decision.TargetID, decision.Reason
	d.uow.Put(store.WorkflowSteps, d.run.ID, step.Number, step.Step)
	if step.Subject == "" {
		return
	}
	switch step.Kind {
	case flow.Agent:
		if t := loadTask(d.uow.Tx, step.Subject); t != nil {
			t.close(d.uow.Tx, "its step "+o.verdict)
		}
	case flow.HumanStep:
		loadAwait(d.uow.Tx, step.Subject).close(d.uow.Tx, o.verdict)
	default:
		if call := d.uow.Run(step.Subject); !call.Ended() {
			d.uow.Abort(call, lifecycle.Transition{Reason: "step_" + o.verdict, Cause: d.run.ID})
		}
	}
}
