package workflows

import (
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/runs"
)

// These are the values of Step.Verdict, which says how a step ended.
const (
	verdictDone      = "done"
	verdictUnmet     = "postcondition_unmet"
	verdictApproved  = "approved"
	verdictRejected  = "rejected"
	verdictElapsed   = "elapsed"
	verdictTimedOut  = "timed_out"
	verdictNoHolder  = "no_holder"
	verdictFailed    = "failed"
	verdictAbandoned = "abandoned"
)

// Step records one visit of a run to a step of its workflow. A run can visit the same step several times if the
// workflow has a loop. The fields from EndedAt onwards are set when the visit ends.
type Step struct {
	// Number is the position of this visit among all the steps that the run has taken, starting at 1.
	Number int64 `json:"number"`
	// StepID is the step's id in the workflow's graph.
	StepID string `json:"step_id"`
	// Kind is "agent", "action", "human" or "timer".
	Kind string `json:"kind"`
	// Visit is 1 the first time that the run enters this step, 2 the second time, and so on.
	Visit     int       `json:"visit"`
	EnteredAt time.Time `json:"entered_at"`
	// Unfilled lists the placeholders in the step's templates for which the run's context had no value.
	Unfilled []string `json:"unfilled,omitempty"`

	EndedAt time.Time `json:"ended_at,omitzero"`
	// Actor names the agent or the people who ended the step. It is "server" if nobody did, as after a timeout.
	Actor string `json:"actor,omitempty"`
	// Verdict says how the step ended. It is done, postcondition_unmet, approved, rejected, elapsed, timed_out,
	// no_holder, failed, or abandoned if the run ended first.
	Verdict string `json:"verdict,omitempty"`
	// TransitionID is the transition by which the run left the step, and TargetID is the step that it led to.
	TransitionID string `json:"transition_id,omitempty"`
	TargetID     string `json:"target_id,omitempty"`
	// Reason says why that transition was chosen, or why none was.
	Reason string `json:"reason,omitempty"`
	// Attempts counts how often the step's action was tried, or how often its task was leased.
	Attempts int           `json:"attempts,omitempty"`
	Result   Value         `json:"result,omitempty"`
	Error    *runs.Failure `json:"error,omitempty"`
}

// currentStep is the step that a run is at, together with the state that is needed only until the step ends.
// It is stored as part of the execution's JSON.
type currentStep struct {
	Step
	// TimeoutAt is when the step times out or, for a timer step, when it elapses.
	TimeoutAt model.Micros `json:"timeout_at"`
	// WakeAt is when the execution's alarm should fire, if not at TimeoutAt. It is the time of a human step's next
	// reminder, of an action's next retry, or of the end of the lease on an action's running attempt.
	WakeAt model.Micros `json:"wake_at,omitempty"`
	// Subject is the id of what the step waits for: an agent step's task, a human step's await, or the run of an
	// action step's call to a remote worker.
	Subject string `json:"subject,omitempty"`
	// Problem says why the last attempt at the step's action failed.
	Problem string `json:"problem,omitempty"`
	// Lost counts the consecutive attempts at the step's action that have recorded no outcome. It is raised when an
	// attempt begins and reset when one finishes, so it grows only if processes stop during attempts.
	Lost int `json:"lost,omitempty"`
	// SentAt is the time of the earliest attempt at the step's action that may have taken effect. It is used to
	// tell whether the action's idempotency key may have expired.
	SentAt model.Micros `json:"sent_at,omitempty"`
	// Input holds the arguments of the step's action. They are computed once, so that every attempt sends the same.
	Input Value `json:"input,omitempty"`
}

// execution is the stored state of one run of a workflow. It is kept as JSON under the run's id.
type execution struct {
	Version    versionKey       `json:"version"`
	Parameters map[string]Value `json:"parameters,omitempty"`
	// TriggerID is the trigger that started the run. It is empty if a caller started the run directly.
	TriggerID string `json:"trigger_id,omitempty"`
	// Context is the JSON object that templates and guards read. It holds the run's input, its parameters and the
	// latest result of each step.
	Context Value `json:"context"`
	// Steps counts the steps that the run has entered, including the current one.
	Steps int64 `json:"steps"`
	// Current is nil before the run enters its first step and after it leaves its last.
	Current *currentStep `json:"current,omitempty"`
}

// loadExecution returns the execution of a run, or nil if runID is not the id of a workflow's run.
func loadExecution(tx *layer.Tx, runID string) *execution {
	const query = "SELECT record FROM workflow_executions WHERE workspace = $1 AND correlation_id = $2"
	return layer.Record[execution](tx, query, runID)
}
