package workflows

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

const (
	// attemptLease is how soon another process takes over an action whose own has died.
	attemptLease = 3 * time.Second
	// leastAttempt is what an attempt gets even past the step's time-out: after an outage, only
	// asking again tells whether the write was applied.
	leastAttempt = 30 * time.Second
	// leastWait takes its place for a call that waits on purpose, and would use all of it.
	leastWait = time.Second
	// mostLostAttempts stops an action that takes its process down with it.
	mostLostAttempts = 10
	longestBackOff   = 30 * time.Second
)

// passing are the refusals that a later attempt may not meet.
var passing = []conductor.Status{conductor.Unavailable, conductor.RegionBusy, conductor.RateLimited, conductor.Internal}

// forced names the argument that ties each action's work to its run, whatever the input says, and
// suggested the one that does so unless the input has it.
var (
	forced = map[string]string{
		"submit_command": "correlation_id", "claim_region": "correlation_id", "emit_event": "correlation_id", "send_to_flow": "correlation_id",
		"start_run": "parent_id", "start_workflow": "parent_id",
	}
	suggested = map[string]string{"revert_run": "correlation_id", "abort_run": "correlation_id", "read_run": "correlation_id"}
	keyed     = []string{"submit_command", "emit_event", "send_to_flow", "start_run", "start_workflow"}
)

// key is the same for every attempt at one visit to a step.
func (d *driver) key() string {
	stepID := d.Current.StepID
	if len(stepID) > 128 {
		stepID = admit.Digest(stepID)
	}
	return fmt.Sprint(d.run.ID, "/", stepID, "/", d.Current.Visit)
}

func (d *driver) beginAction(step *flow.Step) {
	input, err := d.scope().FillJSON(Value(cmp.Or(string(step.Input), "{}")))
	err = invalid("input", "Pass less.", err)
	if _, isOwn := d.w.actions[step.ActionID]; isOwn && err == nil {
		input, err = d.supply(step, input)
	}
	if err = cmp.Or(err, layer.CheckValue("input", input)); err != nil {
		d.failWith(err)
		return
	}
	d.Current.Input = input
	d.attempt()
}

func (d *driver) supply(step *flow.Step, input Value) (Value, error) {
	// Tools also read an object that is sent as a string, which must not slip past what is forced.
	if input = bytes.TrimSpace(document(input)); !jsonx.IsObject(string(input)) || !json.Valid(input) {
		return nil, model.Invalid("input", "Give the tool's arguments by name.", "of %s must be an object", step.ActionID)
	}
	action, arguments, run := step.ActionID, jsonx.ParseObject(string(input)), jsonx.Quote(d.run.ID)
	if action == "send_to_flow" && gjson.GetBytes(input, "wait_seconds").Float() == 0 {
		run = jsonx.Quote(d.key()) // the message may outlive this run, which would then take none of its writes
	}
	if name := forced[action]; name != "" {
		arguments.Set(name, run)
	}
	// A placeholder that came to nothing meant some other run, which this one must not stand in for.
	if name := suggested[action]; name != "" && isBlank(arguments.Get(name)) && !gjson.GetBytes(step.Input, name).Exists() {
		if arguments.Set(name, run); action == "revert_run" {
			arguments.Set("include_children", cmp.Or(arguments.Get("include_children"), "true"))
		}
	}
	if slices.Contains(keyed, action) && isBlank(arguments.Get("idempotency_key")) {
		arguments.Set("idempotency_key", jsonx.Quote(d.key()))
	}
	return Value(arguments.String()), nil
}

// isBlank reports whether a tool would take an argument as left out.
func isBlank(raw string) bool { return slices.Contains([]string{"", "null", `""`, `"null"`}, raw) }

func (d *driver) failWith(err error) {
	refusal, _ := errors.AsType[*conductor.Error](d.w.keeper.Refusal(err))
	d.fail(failed, d.version.Publisher.Agent, string(refusal.Status), refusal.Message)
}

func (d *driver) reviewAction() {
	switch call := d.book.Run(d.Current.Subject); {
	case call != nil && call.Ended():
		d.takeAnswer(call)
	case call != nil && d.isOverdue():
		d.timeOut("the worker had not answered")
	case call == nil && d.Current.WakeAt <= d.book.Now:
		d.attempt()
	}
}

// attempt calls the action: a worker's through a run of its own, and the server's after the commit.
func (d *driver) attempt() {
	actionID, current := d.step().ActionID, d.Current
	action, isOwn := d.w.actions[actionID]
	switch {
	case !isOwn:
		d.callWorker(actionID)
	case !d.w.keeper.Clock.Runs():
		current.WakeAt = d.book.Now // a serving process takes it from here
	case current.Lost >= mostLostAttempts:
		d.fail(failed, "", lifecycle.ExecutionError, fmt.Sprint("its server stopped during each of ", mostLostAttempts, " attempts"))
	case actionID == "submit_command" && current.SentAt != 0 && current.SentAt.Add(d.book.Workspace.IdempotencyTTL) <= d.book.Now:
		d.fail(failed, "", lifecycle.ExecutionError, "its write may have been applied, and its idempotency key has expired since, so it was not sent again")
	default:
		current.Attempts++
		current.Lost++
		current.SentAt, current.WakeAt = cmp.Or(current.SentAt, d.book.Now), d.book.Now.Add(attemptLease)
		d.book.Then(ownCall{d.w, d.book.Workspace.Name, d.run.ID, current.Number, current.Attempts, d.version, actionID, action, current.Input, d.attemptTime()}.perform)
	}
}

func (d *driver) attemptTime() time.Duration {
	least := leastAttempt
	if gjson.GetBytes(d.Current.Input, "wait_seconds").Float() > 0 {
		least = leastWait
	}
	return max(d.Current.TimeoutAt.Time().Sub(d.book.Now.Time()), least)
}

// retry backs off, or times the step out with the last problem.
func (d *driver) retry(problem string) {
	if d.isOverdue() {
		d.timeOut(problem + ", and it had not succeeded")
		return
	}
	pause := min(time.Second<<min(d.Current.Attempts, 10)/4, longestBackOff)
	d.Current.Problem = model.Excerpt(problem, model.MaxIDBytes)
	d.Current.Subject, d.Current.WakeAt = "", min(d.book.Now.Add(pause), d.Current.TimeoutAt)
}

func (d *driver) callWorker(operationID string) {
	d.Current.Attempts++
	operation, publisher := lifecycle.LoadOperation(d.book.Tx, operationID), d.version.Publisher
	if operation == nil || len(lifecycle.WorkersOf(d.book.Tx, operationID)) == 0 || d.isOverdue() {
		d.retry("no worker took " + operationID)
		return
	}
	err := cmp.Or(d.w.checkPublisher(d.book.Tx, d.version), admit.CheckAgainst("input", operation.InputSchema, d.Current.Input))
	call := &lifecycle.Run{ID: lifecycle.NewID(publisher, "", ""), Name: operationID, ParentID: d.run.ID, DeadlineAt: d.Current.TimeoutAt, Key: d.key()}
	if err == nil {
		_, err = d.book.StartCall(publisher, call, d.Current.Input)
	}
	if err != nil {
		d.failWith(err)
		return
	}
	d.Current.Subject, d.Current.WakeAt = call.ID, 0
}

func (d *driver) takeAnswer(call *lifecycle.Run) {
	switch worker := call.Last().By; {
	case call.State == model.RunCompleted:
		d.finish(outcome{verdict: done, actor: worker, result: Value(jsonx.Encode(lifecycle.Value(d.book.Tx, call.ID, "output")))})
	case call.Failure == nil:
		d.fail(failed, worker, "ABORTED", "its call was aborted")
	case worker == "": // it disconnected or was late, rather than answered
		d.retry(call.Failure.Message)
	default:
		d.finish(outcome{verdict: failed, actor: worker, failure: call.Failure})
	}
}
