package workflows

import (
	"cmp"
	"fmt"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// mostContextBytes bounds the input and the latest result of every step together.
const mostContextBytes = 4 << 20

// defaultTimeouts are the hard limits of steps that name none.
var defaultTimeouts = map[string]time.Duration{flow.Agent: 24 * time.Hour, flow.Action: 5 * time.Minute, flow.HumanStep: 30 * 24 * time.Hour}

// Verdicts on a step.
const (
	done      = "done"
	unmet     = "postcondition_unmet"
	approved  = "approved"
	rejected  = "rejected"
	elapsed   = "elapsed"
	timedOut  = "timed_out"
	noHolder  = "no_holder"
	failed    = "failed"
	abandoned = "abandoned"
)

// Step is one visit to a step. Its JSON is stored.
type Step struct {
	Number    int64     `json:"number"`
	StepID    string    `json:"step_id"`
	Kind      string    `json:"kind"`
	Visit     int       `json:"visit"`
	EnteredAt time.Time `json:"entered_at"`
	// Unfilled are the paths that its templates read and found nothing at.
	Unfilled []string `json:"unfilled,omitempty"`
	// The rest is set when it ends. Actor is the agent or the people who ended it, or "server".
	EndedAt time.Time `json:"ended_at,omitzero"`
	Actor   string    `json:"actor,omitempty"`
	// Verdict is done, postcondition_unmet, approved, rejected, elapsed, timed_out, no_holder, failed or abandoned.
	Verdict      string        `json:"verdict,omitempty"`
	TransitionID string        `json:"transition_id,omitempty"`
	TargetID     string        `json:"target_id,omitempty"`
	Reason       string        `json:"reason,omitempty"`
	Attempts     int           `json:"attempts,omitempty"`
	Result       Value         `json:"result,omitempty"`
	Error        *runs.Failure `json:"error,omitempty"`
}

// pending is the step that a run is at.
type pending struct {
	Step
	TimeoutAt model.Micros `json:"timeout_at"`
	// WakeAt is the next reminder or attempt, or the end of an attempt's lease.
	WakeAt model.Micros `json:"wake_at,omitempty"`
	// Subject is its task, its await, or the run of its remote call.
	Subject string `json:"subject,omitempty"`
	// Problem is why the last attempt failed.
	Problem string `json:"problem,omitempty"`
	// Lost counts the attempts in a row whose outcome never came.
	Lost int `json:"lost,omitempty"`
	// SentAt is the time of an action's first attempt that may have been applied.
	SentAt model.Micros `json:"sent_at,omitempty"`
	// Input is an action's, filled in once so that every attempt sends the same.
	Input Value `json:"input,omitempty"`
}

// execution is where a workflow's run stands. Its JSON is stored.
type execution struct {
	Version    versionKey       `json:"version"`
	Parameters map[string]Value `json:"parameters,omitempty"`
	TriggerID  string           `json:"trigger_id,omitempty"`
	Context    Value            `json:"context"`
	Steps      int64            `json:"steps"`
	Current    *pending         `json:"current,omitempty"`
}

// driver moves one execution on, inside one transaction. So a step's end, the next one's start and
// its alarm are stored together or not at all.
type driver struct {
	*execution
	w       *Workflows
	book    *lifecycle.Book
	run     *lifecycle.Run
	version *version
}

func loadExecution(tx *layer.Tx, id string) *execution {
	return layer.Record[execution](tx, "SELECT record FROM workflow_executions WHERE workspace = $1 AND correlation_id = $2", id)
}

// drive returns nil if the id is no workflow's run.
func (w *Workflows) drive(book *lifecycle.Book, id string) *driver {
	e := loadExecution(book.Tx, id)
	if e == nil {
		return nil
	}
	return &driver{e, w, book, book.Run(id), w.versions.get(book.Tx, e.Version)}
}

// isAt reports whether the run is still at a step, and may go on.
func (d *driver) isAt(number int64) bool {
	return d != nil && d.Current != nil && d.Current.Number == number && d.run.Status().Refusal(d.book.Now) == nil
}

func (d *driver) isOverdue() bool { return d.Current.TimeoutAt <= d.book.Now }

func (d *driver) about() flow.Run {
	return flow.Run{ID: d.run.ID, Workspace: d.book.Workspace.Name, Workflow: d.version.Name, Version: d.version.Number}
}

func (d *driver) scope() flow.Scope {
	return flow.Scope{Context: d.Context, Variables: flow.Variables(d.about(), d.Parameters)}
}

func (d *driver) step() *flow.Step { return d.version.Graph.Step(d.Current.StepID) }

// reconcile does whatever the rows and the time call for. It is safe to call at any moment.
func (d *driver) reconcile() {
	switch d.book.Expire(d.run); {
	case d.run.Ended() && d.Current != nil:
		d.close(outcome{verdict: abandoned, actor: d.run.Last().By}, flow.Decision{Reason: "run_" + d.run.State})
	case !d.run.Active():
	case d.Current == nil:
		d.enter(d.version.Graph.EntryStepID)
	case d.Current.Kind == flow.Action:
		d.reviewAction()
	case d.Current.Kind == flow.HumanStep:
		d.reviewAwait()
	case d.isOverdue() && d.Current.Kind == flow.TimerStep:
		d.finish(outcome{verdict: elapsed, result: Value("{}")})
	case d.isOverdue():
		d.timeOut("no agent completed its task")
	}
	d.save()
}

// save stores the execution with its one alarm.
func (d *driver) save() {
	d.book.Put(store.WorkflowExecutions, d.run.ID, d.execution)
	switch {
	case d.Current == nil && d.run.Ended():
		d.book.ClearAlarm(lifecycle.WorkflowAlarm, d.run.ID)
	case d.Current != nil:
		d.book.SetAlarm(lifecycle.WorkflowAlarm, d.run.ID, cmp.Or(d.Current.WakeAt, d.Current.TimeoutAt))
	}
}

func (d *driver) enter(stepID string) {
	if d.Steps >= flow.MaxSteps {
		d.book.Fail(d.run, runs.Failure{Code: "STEP_LIMIT", Message: fmt.Sprintf("it took %d steps without ending; the next was %s", flow.MaxSteps, stepID)}, "")
		return
	}
	step, now := d.version.Graph.Step(stepID), d.book.Now
	d.Steps++
	d.Current = &pending{Step: Step{Number: d.Steps, StepID: stepID, Kind: step.Kind, EnteredAt: now.Time()}, TimeoutAt: now.Add(patienceFor(step))}
	d.Context, d.Current.Visit = flow.Enter(d.Context, stepID)
	d.Current.Unfilled = d.scope().Unfilled(step)
	d.book.SetWaiting(d.run, step.Kind == flow.HumanStep || step.Kind == flow.TimerStep, step.Kind+"_step")
	switch step.Kind {
	case flow.Agent:
		d.offerTask(step)
	case flow.Action:
		d.beginAction(step)
	case flow.HumanStep:
		d.openAwait(step)
	}
}

func patienceFor(step *flow.Step) time.Duration {
	switch hard := flow.Duration(step.Timeout); {
	case step.Kind == flow.TimerStep:
		return flow.Duration(step.Timer.Duration)
	case step.Kind == flow.HumanStep && step.Human.Deadline != "":
		deadline := flow.Duration(step.Human.Deadline)
		return min(deadline, cmp.Or(hard, deadline))
	default:
		return cmp.Or(hard, defaultTimeouts[step.Kind])
	}
}

// outcome is how a step ended. With a failure it has no result of its own, and takes its fallback.
type outcome struct {
	verdict, actor string
	result         Value
	failure        *runs.Failure
}

func (d *driver) fail(verdict, actor, code, message string) {
	d.finish(outcome{verdict: verdict, actor: actor, failure: &runs.Failure{Code: code, Message: model.Excerpt(message, model.MaxNoteBytes)}})
}

func (d *driver) timeOut(what string) {
	d.fail(timedOut, "", lifecycle.Timeout, what+" by "+d.Current.TimeoutAt.Time().Format(time.RFC3339))
}

// finish stores the current step and enters the next, or ends the run.
func (d *driver) finish(o outcome) {
	if len(o.result) > layer.MaxValueBytes || len(d.Context)+len(o.result) > mostContextBytes {
		o = outcome{verdict: failed, actor: o.actor, failure: &runs.Failure{
			Code: string(model.LimitExceeded), Message: "its result is past 1 MiB, or would take the run's context past 4 MiB",
		}}
	}
	stepID, result := d.Current.StepID, o.result
	if o.failure != nil {
		result = d.failureResult(o)
	}
	decision := d.decide(o)
	d.Context = flow.Record(d.Context, stepID, result)
	if decision.Postcondition == "unmet" && o.verdict == done {
		o.verdict = unmet
	}
	d.close(o, decision)
	switch {
	case decision.Kind == flow.Advance:
		d.enter(decision.TargetID)
	case decision.Kind == flow.Complete:
		d.book.Complete(d.run, result, "")
	case o.failure != nil:
		d.book.Fail(d.run, runs.Failure{Code: o.failure.Code, Message: "step " + stepID + " has no fallback, and " + o.failure.Message, Details: stepDetails(stepID, decision)}, "")
	default:
		d.book.Fail(d.run, runs.Failure{Code: "STUCK", Message: decision.Message, Details: stepDetails(stepID, decision)}, "")
	}
}

func (d *driver) decide(o outcome) flow.Decision {
	if o.failure != nil || o.verdict == elapsed {
		return d.version.Graph.Fallback(d.Current.StepID, o.verdict)
	}
	return d.version.Graph.Next(d.Current.StepID, o.result, d.Context)
}

// failureResult is what later steps see of one that gave nothing.
func (d *driver) failureResult(o outcome) Value {
	result := map[string]any{"error": o.failure}
	if d.Current.Kind == flow.HumanStep {
		result["approved"] = false
	}
	return Value(jsonx.Encode(result))
}

func stepDetails(stepID string, decision flow.Decision) Value {
	return Value(jsonx.Encode(map[string]string{"step_id": stepID, "reason": decision.Reason}))
}

// close writes the current step to the trace, and takes back what it still has out.
func (d *driver) close(o outcome, decision flow.Decision) {
	current := d.Current
	current.EndedAt, current.Actor, current.Verdict = d.book.Now.Time(), cmp.Or(o.actor, "server"), o.verdict
	current.Result, current.Error = o.result, o.failure
	current.TransitionID, current.TargetID, current.Reason = decision.TransitionID, decision.TargetID, decision.Reason
	d.book.Put(store.WorkflowSteps, d.run.ID, current.Number, current.Step)
	switch d.Current = nil; {
	case current.Subject == "":
	case current.Kind == flow.Agent:
		if t := loadTask(d.book.Tx, current.Subject); t != nil {
			t.close(d.book.Tx, "its step "+o.verdict)
		}
	case current.Kind == flow.HumanStep:
		loadAwait(d.book.Tx, current.Subject).close(d.book.Tx, o.verdict)
	case !d.book.Run(current.Subject).Ended():
		d.book.Abort(d.book.Run(current.Subject), lifecycle.Transition{Reason: "step_" + o.verdict, Cause: d.run.ID})
	}
}
