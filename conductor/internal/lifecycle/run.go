// Package lifecycle is the state machine of started runs, which the runs and workflows packages share.
//
// A run is queued until its dependencies have completed, its parent has started and, if it has no parent, the
// workspace has a free slot. It is then running (or waiting, in the case of a workflow) until it is completed, failed
// or aborted. Every change goes through a UnitOfWork, which applies the consequences for other runs in the same
// transaction.
package lifecycle

import (
	"cmp"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Values of Run.Kind. A run that an agent starts and finishes itself has an empty kind.
const (
	KindCall     = "call"
	KindWorkflow = "workflow"
)

// Kinds of alarm whose subject is a run's id.
const (
	// DeadlineAlarm fails a run at its deadline.
	DeadlineAlarm = "deadline"
	// WorkflowAlarm wakes a workflow's driver. This package sets it when the workflow's run leaves the queue or
	// ends, and when one of its children ends.
	WorkflowAlarm = "workflow"
)

// Values of Run.FailurePolicy, which says whether the children that have started are aborted when a run fails.
const (
	ContinueRunning = "continue-running"
	AbortDependents = "abort-dependents"
)

// Values of Failure.Code that the server itself uses.
const (
	Timeout        = "TIMEOUT"
	ExecutionError = "EXECUTION_ERROR"
)

// Failure says why a run failed.
type Failure struct {
	// Code is TIMEOUT, EXECUTION_ERROR, or a code chosen by whoever failed the run.
	Code    string `json:"code,omitempty"`
	Message string `json:"message,omitempty"`
	// Details is any JSON that describes the failure further.
	Details jsonx.Value `json:"details,omitempty"`
}

// Transition is one change of a run's state. It is stored as JSON.
type Transition struct {
	// State is the state that the run entered.
	State string    `json:"state"`
	At    time.Time `json:"at"`
	// Reason is a code from the server, such as slot_freed or parent_failed.
	Reason string `json:"reason,omitempty"`
	// Cause is the id of the other run that Reason refers to.
	Cause string `json:"cause,omitempty"`
	// By is the agent that asked for the change.
	By string `json:"by,omitempty"`
	// Note is the explanation that the agent gave.
	Note string `json:"note,omitempty"`
}

// Run is a started run. It is stored as JSON.
type Run struct {
	ID    string `json:"id"`
	Name  string `json:"name"`
	Kind  string `json:"kind,omitempty"`
	State string `json:"state"`
	// Ordinal orders a workspace's runs by creation.
	Ordinal  int64 `json:"ordinal"`
	Priority int64 `json:"priority,omitempty"`

	// Agent, Role and Owner identify who started the run.
	Agent string `json:"agent"`
	Role  string `json:"role"`
	Owner string `json:"owner,omitempty"`
	// Assignee is another agent that may finish the run.
	Assignee string `json:"assignee,omitempty"`
	// Worker is the id of the worker that serves a call.
	Worker string `json:"worker,omitempty"`
	// Key is the idempotency key of a call. It is the same for all the calls of one visit to a workflow's step.
	Key string `json:"key,omitempty"`
	// Chain counts the workflow runs that led to this run by starting or triggering one another. It is used to
	// stop loops.
	Chain int `json:"chain,omitempty"`

	ParentID  string   `json:"parent_id,omitempty"`
	Depth     int      `json:"depth,omitempty"`
	DependsOn []string `json:"depends_on,omitempty"`
	// Descendants counts all runs below this one, and OpenChildren its children that have not ended. Storing the
	// counts avoids reading the children.
	Descendants  int `json:"descendants,omitempty"`
	OpenChildren int `json:"open_children,omitempty"`
	// Unmet counts the dependencies that have not completed.
	Unmet int `json:"unmet,omitempty"`
	// Ready is true for a queued run that waits only for a slot.
	Ready         bool   `json:"ready,omitempty"`
	FailurePolicy string `json:"failure_policy"`

	// Allowed is how long the run may take once it has started, or 0 for no limit.
	Allowed    time.Duration `json:"allowed_ns,omitempty"`
	DeadlineAt model.Micros  `json:"deadline_at,omitempty"`
	CreatedAt  model.Micros  `json:"created_at"`
	StartedAt  model.Micros  `json:"started_at,omitempty"`
	EndedAt    model.Micros  `json:"ended_at,omitempty"`

	WebhookURL string `json:"webhook_url,omitempty"`
	// Fingerprint is a hash of the request that started the run. It distinguishes a resend from a different request.
	Fingerprint string       `json:"fingerprint,omitempty"`
	Failure     *Failure     `json:"failure,omitempty"`
	History     []Transition `json:"history"`
}

// Ended reports whether the run has reached a final state.
func (r *Run) Ended() bool { return r.EndedAt != 0 }

// Active reports whether the run has started and not ended.
func (r *Run) Active() bool { return r.StartedAt != 0 && !r.Ended() }

// LastTransition returns the latest entry of the run's history.
func (r *Run) LastTransition() Transition { return r.History[len(r.History)-1] }

// Status returns the part of the run that the engine needs to accept or refuse the run's writes.
func (r *Run) Status() model.RunStatus {
	return model.RunStatus{ID: r.ID, State: r.State, DeadlineAt: r.DeadlineAt}
}

// ByAge orders runs oldest first.
func ByAge(a, b *Run) int { return cmp.Compare(a.Ordinal, b.Ordinal) }

// SelectRuns is the start of a query for UnitOfWork.Query. Conditions on the table alias r can be appended to it.
const SelectRuns = "SELECT r.record FROM started_runs r WHERE r.workspace = $1"

// QueueOrder sorts queued runs in the order in which they are expected to start.
const QueueOrder = " ORDER BY r.ready DESC, r.priority DESC, r.ordinal"

// UnknownRun returns the refusal for an id that no started run has.
func UnknownRun(field, id string) error {
	const hint = "list_runs shows the started runs. For a plain correlation_id, use read_timeline."
	return model.Refuse(model.NotFound, hint, "no run was started with the id %s", model.Quoted(id)).
		With("field", field)
}

// Value returns a run's "input" or "output", which is empty if the run has none.
func Value(tx *layer.Tx, id, name string) jsonx.Value {
	const query = "SELECT value FROM run_values WHERE workspace = $1 AND correlation_id = $2 AND name = $3"
	return jsonx.Value(layer.Value[string](tx, query, id, name))
}
