package workflows

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/flow"
	"graphconductor/internal/jsonx"
)

const (
	// attemptLease is how soon another process takes over an action whose own has died.
	attemptLease = 3 * time.Second
	// leastAttempt is what an attempt gets even past the step's time-out: after an outage, only
	// asking again tells whether the write was applied.
	leastAttempt = 30 * time.Second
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
	if _, isOwn := d.w.actions[step.ActionID]; isOwn && jsonx.IsObject(string(input)) {
		input = d.supply(step.ActionID, jsonx.ParseObject(string(input)))
	}
	if err = cmp.Or(invalid("input", "Pass less.", err), layer.CheckValue("input", input)); err != nil {
		d.failWith(err)
		return
	}
	d.Current.Input = input
	d.attempt()
}

func (d *driver) supply(action string, arguments *jsonx.Object) Value {
	run := jsonx.Quote(d.run.ID)
	if name := forced[action]; name != "" {
		arguments.Set(name, run)
	}
	if name := suggested[action]; name != "" && arguments.Get(name) == "" {
		if arguments.Set(name, run); action == "revert_run" {
			arguments.Set("include_children", cmp.Or(arguments.Get("include_children"), "true"))
		}
	}
	if slices.Contains(keyed, action) {
		arguments.Set("idempotency_key", cmp.Or(arguments.Get("idempotency_key"), jsonx.Quote(d.key())))
	}
	return Value(arguments.String())
}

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
	default:
		current.Attempts++
		current.Lost++
		current.WakeAt = d.book.Now.Add(attemptLease)
		c := ownCall{
			d.w, d.book.Workspace.Name, d.run.ID, current.Number, current.Attempts, d.version, actionID, action, current.Input,
			max(current.TimeoutAt.Time().Sub(d.book.Now.Time()), leastAttempt),
		}
		d.book.Then(c.perform)
	}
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
		d.Current.Lost = 0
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
