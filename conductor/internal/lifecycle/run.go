// Package lifecycle moves started runs between their states, inside one transaction.
package lifecycle

import (
	"cmp"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Kinds of run besides an agent's own, which has none.
const (
	KindCall     = "call"
	KindWorkflow = "workflow"
)

// Kinds of alarm whose subject is a run.
const (
	DeadlineAlarm = "deadline"
	// WorkflowAlarm is set when a workflow's run starts or ends, or a child of it ends.
	WorkflowAlarm = "workflow"
)

// Failure policies.
const (
	ContinueRunning = "continue-running"
	AbortDependents = "abort-dependents"
)

// Codes of a Failure that the server gives.
const (
	Timeout        = "TIMEOUT"
	ExecutionError = "EXECUTION_ERROR"
)

// Failure is why a run failed.
type Failure struct {
	Code    string      `json:"code,omitempty"`
	Message string      `json:"message,omitempty"`
	Details jsonx.Value `json:"details,omitempty"`
}

// Transition is one change of state. Its JSON is stored.
type Transition struct {
	State string    `json:"state"`
	At    time.Time `json:"at"`
	// Reason is one of the server's words, and Cause the run that it speaks of.
	Reason string `json:"reason,omitempty"`
	Cause  string `json:"cause,omitempty"`
	// By and Note are the agent that asked for it, and its own words.
	By   string `json:"by,omitempty"`
	Note string `json:"note,omitempty"`
}

// Run is a started run. Its JSON is stored.
type Run struct {
	ID       string `json:"id"`
	Name     string `json:"name"`
	Kind     string `json:"kind,omitempty"`
	State    string `json:"state"`
	Ordinal  int64  `json:"ordinal"`
	Priority int64  `json:"priority,omitempty"`

	Agent    string `json:"agent"`
	Role     string `json:"role"`
	Owner    string `json:"owner,omitempty"`
	Assignee string `json:"assignee,omitempty"`
	// Worker is the connection that serves a call.
	Worker string `json:"worker,omitempty"`
	// Key is the same for every call that a workflow makes for one visit to a step.
	Key string `json:"key,omitempty"`
	// Chain counts the workflows' runs that led to this one, each by starting or triggering the next.
	Chain int `json:"chain,omitempty"`

	ParentID  string   `json:"parent_id,omitempty"`
	Depth     int      `json:"depth,omitempty"`
	DependsOn []string `json:"depends_on,omitempty"`
	// These counts spare a walk over the children that have ended.
	Descendants  int `json:"descendants,omitempty"`
	OpenChildren int `json:"open_children,omitempty"`
	// Unmet counts the dependencies that have yet to complete. Ready means that it lacks only a slot.
	Unmet         int    `json:"unmet,omitempty"`
	Ready         bool   `json:"ready,omitempty"`
	FailurePolicy string `json:"failure_policy"`

	// Allowed is how long it may take once it has started; 0 is for ever.
	Allowed    time.Duration `json:"allowed_ns,omitempty"`
	DeadlineAt model.Micros  `json:"deadline_at,omitempty"`
	CreatedAt  model.Micros  `json:"created_at"`
	StartedAt  model.Micros  `json:"started_at,omitempty"`
	EndedAt    model.Micros  `json:"ended_at,omitempty"`

	WebhookURL string `json:"webhook_url,omitempty"`
	// Fingerprint tells a resend of its start from another request.
	Fingerprint string       `json:"fingerprint,omitempty"`
	Failure     *Failure     `json:"failure,omitempty"`
	History     []Transition `json:"history"`
}

// Ended reports whether the run will never change again.
func (r *Run) Ended() bool { return r.EndedAt != 0 }

// Active reports whether the run has started and not ended.
func (r *Run) Active() bool { return r.StartedAt != 0 && !r.Ended() }

// Last is the latest transition.
func (r *Run) Last() Transition { return r.History[len(r.History)-1] }

// Status is what the engine knows of the run.
func (r *Run) Status() model.RunStatus {
	return model.RunStatus{ID: r.ID, State: r.State, DeadlineAt: r.DeadlineAt}
}

// ByAge orders runs oldest first.
func ByAge(a, b *Run) int { return cmp.Compare(a.Ordinal, b.Ordinal) }

// SelectRuns reads records from started_runs r.
const SelectRuns = "SELECT r.record FROM started_runs r WHERE r.workspace = $1"

// QueueOrder is the order in which queued runs start, as far as it is known.
const QueueOrder = " ORDER BY r.ready DESC, r.priority DESC, r.ordinal"

// Unknown refuses an id that no started run has.
func Unknown(field, id string) error {
	return model.Refuse(model.NotFound, "list_runs shows the started runs. For a plain correlation_id, use read_timeline.",
		"no run was started with the id %s", model.Quoted(id)).With("field", field)
}

// Value returns a run's "input" or "output", or nil.
func Value(tx *layer.Tx, id, name string) jsonx.Value {
	return jsonx.Value(layer.Value[string](tx, "SELECT value FROM run_values WHERE workspace = $1 AND correlation_id = $2 AND name = $3", id, name))
}
