package runs

import (
	"cmp"
	"context"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/slicesx"
)

const (
	// maxInlineValueBytes is the size of the largest input or output that a read returns without Whole.
	maxInlineValueBytes = 2 << 10
	// maxRelatives limits each list of related runs in a read, and maxWholeRelatives does so with Whole.
	maxRelatives      = 50
	maxWholeRelatives = 1000
	// maxDeliveries is how many of a run's latest webhooks a read returns.
	maxDeliveries = 5
)

// Summary is the short description of a run that lists and replies contain.
type Summary struct {
	// CorrelationID identifies the run. Writes that carry it belong to the run.
	CorrelationID string `json:"correlation_id"`
	Name          string `json:"name"`
	// Kind is "call" or "workflow", or empty for a run that was started with [Runs.Start].
	Kind string `json:"kind,omitempty"`
	// State is "queued", "running", "waiting", "completed", "failed" or "aborted".
	State string `json:"state"`
	// Reason says why the run is in that state. It is a code from the server such as at_capacity, the code of the
	// run's failure, or the reason that was given for aborting it.
	Reason   string `json:"reason,omitempty"`
	ParentID string `json:"parent_id,omitempty"`
	// AgentID is the agent that started the run.
	AgentID   string    `json:"agent_id"`
	Priority  int64     `json:"priority,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	StartedAt time.Time `json:"started_at,omitzero"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	// DurationSeconds is the time from the run's start to its end, or to the present if it has not ended.
	DurationSeconds float64 `json:"duration_seconds"`
}

// Ended reports whether the run has completed, failed or been aborted. Its state then never changes again.
func (s Summary) Ended() bool { return !s.EndedAt.IsZero() }

func summarise(run *lifecycle.Run, now model.Micros) Summary {
	last := run.LastTransition()
	summary := Summary{
		CorrelationID: run.ID,
		Name:          run.Name,
		Kind:          run.Kind,
		State:         run.State,
		Reason:        cmp.Or(last.Reason, model.Excerpt(last.Note, 200)),
		ParentID:      run.ParentID,
		AgentID:       run.Agent,
		Priority:      run.Priority,
		CreatedAt:     run.CreatedAt.Time(),
		StartedAt:     layer.Time(run.StartedAt),
		EndedAt:       layer.Time(run.EndedAt),
	}
	if run.Failure != nil {
		summary.Reason = run.Failure.Code
	}
	if run.StartedAt != 0 {
		summary.DurationSeconds = float64(max(cmp.Or(run.EndedAt, now)-run.StartedAt, 0)) / 1e6
	}
	return summary
}

// Relative is an ancestor, descendant, dependency or dependent of a run.
type Relative struct {
	CorrelationID string `json:"correlation_id"`
	Name          string `json:"name"`
	State         string `json:"state"`
	ParentID      string `json:"parent_id,omitempty"`
}

// Transition is one change of a run's state, with the reason for it.
//
// Definition (copied here by go generate):
//
//	type Transition struct {
//		// State is the state that the run entered.
//		State string    `json:"state"`
//		At    time.Time `json:"at"`
//		// Reason is a code from the server, such as slot_freed or parent_failed.
//		Reason string `json:"reason,omitempty"`
//		// Cause is the id of the other run that Reason refers to.
//		Cause string `json:"cause,omitempty"`
//		// By is the agent that asked for the change.
//		By string `json:"by,omitempty"`
//		// Note is the explanation that the agent gave.
//		Note string `json:"note,omitempty"`
//	}
type Transition = lifecycle.Transition

// Delivery is one webhook of a run, with the attempts that have been made to send it.
type Delivery struct {
	DeliveryID string `json:"delivery_id"`
	// Event is what the webhook reports, such as run.completed.
	Event string `json:"event"`
	// URL has only the scheme and the host, because the rest may contain a secret.
	URL string `json:"url"`
	// State is "pending", "delivered" or "failed".
	State         string     `json:"state"`
	NextAttemptAt time.Time  `json:"next_attempt_at,omitzero"`
	Attempts      []*Attempt `json:"attempts"`
}

// Attempt is one try at sending a webhook.
//
// Definition (copied here by go generate):
//
//	type Attempt struct {
//		// Attempt is the attempt's number, starting at 1.
//		Attempt int64     `json:"attempt"`
//		At      time.Time `json:"at"`
//		// StatusCode is the receiver's HTTP status, or 0 if there was no response.
//		StatusCode int `json:"status_code,omitempty"`
//		// Error is empty if the attempt succeeded.
//		Error string `json:"error,omitempty"`
//		// Seconds is how long the attempt took.
//		Seconds float64 `json:"duration_seconds,omitempty"`
//	}
type Attempt = webhook.Attempt

// Run is the full description of a run, as [Runs.Read] returns it.
type Run struct {
	Summary
	// AgentRole and OwnerID are the role and the owner of the agent that started the run.
	AgentRole string `json:"agent_role"`
	OwnerID   string `json:"owner_id,omitempty"`
	// Assignee is another agent that may finish the run.
	Assignee string `json:"assignee,omitempty"`
	// FailurePolicy is "continue-running" or "abort-dependents".
	FailurePolicy string    `json:"failure_policy"`
	DeadlineAt    time.Time `json:"deadline_at,omitzero"`
	// QueuePosition is 1 for the run that will get the next free slot. It is 0 unless the run waits only for a slot.
	QueuePosition int64 `json:"queue_position,omitempty"`

	Input  Value    `json:"input,omitempty"`
	Output Value    `json:"output,omitempty"`
	Error  *Failure `json:"error,omitempty"`
	// Cut holds the beginning of the "input" or "output" if that was left out because of its size.
	Cut map[string]string `json:"cut,omitempty"`

	// Lineage lists the run's ancestors, from the root to its parent.
	Lineage  []Relative `json:"lineage"`
	Children []Relative `json:"children"`
	// Descendants is in breadth-first order, so it begins with the children. It may hold fewer than TotalDescendants.
	Descendants      []Relative `json:"descendants"`
	TotalDescendants int        `json:"total_descendants"`
	// DependsOn lists the runs that this run waits for, and Dependents the runs that wait for it.
	DependsOn  []Relative `json:"depends_on"`
	Dependents []Relative `json:"dependents"`

	// History lists the run's changes of state, oldest first.
	History []Transition `json:"history"`
	// Webhooks lists the run's latest webhooks, newest first.
	Webhooks []Delivery `json:"webhooks"`
	// TotalEvents counts the run's own writes to the graph, and RevertedEvents those of them that have been undone.
	TotalEvents    int64 `json:"total_events"`
	RevertedEvents int64 `json:"reverted_events"`
	// Notice is set if anything was left out because of its size.
	Notice string `json:"notice,omitempty"`
}

// ReadRequest is the argument of [Runs.Read]. It names a run and, optionally, a change to wait for.
type ReadRequest struct {
	CorrelationID string  `json:"correlation_id"`
	WaitSeconds   float64 `json:"wait_seconds,omitempty" jsonschema_description:"Wait this long (at most 50) for what until names. Check state in the reply."`
	Until         string  `json:"until,omitempty" jsonschema:"enum=changed,enum=started,enum=ended" jsonschema_description:"Default changed: any new state."`
	KnownState    string  `json:"known_state,omitempty" jsonschema_description:"For changed: the state that you saw last. Default: its state now."`
	Whole         bool    `json:"whole,omitempty" jsonschema_description:"Give input, output and up to 1000 of each kind of relative, however large."`
}

// Read returns a run. With WaitSeconds it first waits until the run has ended or the condition in Until holds.
// If the time runs out, Read returns the run as it is and no error.
func (r *Runs) Read(ctx context.Context, s *conductor.Session, request ReadRequest) (*Run, error) {
	wait, err := layer.CheckWait(request.WaitSeconds)
	if err != nil {
		return nil, err
	}
	id := request.CorrelationID
	if err := cmp.Or(model.CheckName("correlation_id", id), checkState("known_state", request.KnownState)); err != nil {
		return nil, err
	}
	reached, err := request.waitCondition()
	if err != nil {
		return nil, err
	}
	if wait > 0 {
		isDone := func(_ *lifecycle.UnitOfWork, run *lifecycle.Run) bool { return run.Ended() || reached(run) }
		check := func() (bool, error) { return viewRun(ctx, r, s, id, isDone) }
		if err := r.manager.WaitUntil(ctx, s.Workspace(), wait, check); err != nil {
			return nil, err
		}
	}
	return viewRun(ctx, r, s, id, func(uow *lifecycle.UnitOfWork, run *lifecycle.Run) *Run {
		return describe(uow, run, request.Whole)
	})
}

// waitCondition returns the test that Until names. Without a KnownState, the test for "changed" compares with the
// state that it sees on its first call.
func (r ReadRequest) waitCondition() (func(*lifecycle.Run) bool, error) {
	switch r.Until {
	case "started":
		return func(run *lifecycle.Run) bool { return run.StartedAt != 0 }, nil
	case "ended":
		return (*lifecycle.Run).Ended, nil
	case "changed", "":
		known := r.KnownState
		return func(run *lifecycle.Run) bool {
			known = cmp.Or(known, run.State)
			return run.State != known
		}, nil
	}
	return nil, model.Invalid("until", "Use changed, started or ended.", "%s is not known", model.Quoted(r.Until))
}

func describe(uow *lifecycle.UnitOfWork, run *lifecycle.Run, whole bool) *Run {
	described := &Run{
		Summary:       summarise(run, uow.Now),
		AgentRole:     run.Role,
		OwnerID:       run.Owner,
		Assignee:      run.Assignee,
		FailurePolicy: run.FailurePolicy,
		DeadlineAt:    layer.Time(run.DeadlineAt),
		Error:         run.Failure,
		History:       run.History,
		Webhooks:      loadDeliveries(uow.Tx, run.ID),
	}
	described.Input = described.loadValue(uow, "input", whole)
	described.Output = described.loadValue(uow, "output", whole)
	described.loadRelatives(uow, run, whole)
	if run.Ready {
		const countAhead = "SELECT count(*) FROM started_runs r WHERE r.workspace = $1 AND r.state = 'queued' " +
			"AND r.ready = 1 AND r.priority >= $2 AND (r.priority > $2 OR r.ordinal < $3)"
		described.QueuePosition = 1 + layer.Value[int64](uow.Tx, countAhead, run.Priority, run.Ordinal)
	}
	for _, totals := range layer.Must(uow.View.Runs(uow.Context(), store.Filter{CorrelationID: run.ID, Limit: 1})) {
		described.TotalEvents, described.RevertedEvents = totals.Events, totals.Reverted
	}
	return described
}

func (r *Run) markTruncated() {
	r.Notice = "Some of it is left out for size. " +
		"whole: true gives more, and list_runs with parent_id pages through children."
}

// loadValue returns the run's "input" or "output". If that is too large, it returns nil and puts an excerpt in r.Cut.
func (r *Run) loadValue(uow *lifecycle.UnitOfWork, name string, whole bool) Value {
	value := lifecycle.Value(uow.Tx, r.CorrelationID, name)
	if whole || len(value) <= maxInlineValueBytes {
		return value
	}
	r.markTruncated()
	if r.Cut == nil {
		r.Cut = map[string]string{}
	}
	r.Cut[name] = model.Excerpt(string(value), maxInlineValueBytes/4)
	return nil
}

// loadRelatives fills in the lists of related runs, each limited in length and in bytes.
func (r *Run) loadRelatives(uow *lifecycle.UnitOfWork, run *lifecycle.Run, whole bool) {
	limit, maxBytes := maxRelatives, model.MaxReplyBytes/6
	if whole {
		limit, maxBytes = maxWholeRelatives, layer.MaxValueBytes
	}
	toRelatives := func(runs []*lifecycle.Run) []Relative {
		relatives := slicesx.Map(runs[:min(len(runs), limit)], func(run *lifecycle.Run) Relative {
			return Relative{CorrelationID: run.ID, Name: run.Name, State: run.State, ParentID: run.ParentID}
		})
		relatives = model.PrefixWithin(relatives, maxBytes)
		if len(relatives) < len(runs) {
			r.markTruncated()
		}
		return relatives
	}
	descendants := uow.FirstDescendants(run, limit+1)
	children := 0
	for children < len(descendants) && descendants[children].ParentID == run.ID {
		children++
	}
	r.Children = toRelatives(descendants[:children])
	r.Descendants, r.TotalDescendants = toRelatives(descendants), run.Descendants
	r.Lineage = toRelatives(uow.Ancestors(run))
	r.DependsOn = toRelatives(uow.Runs(run.DependsOn))
	r.Dependents = toRelatives(uow.SomeDependents(run, limit+1))
}

func loadDeliveries(tx *layer.Tx, runID string) []Delivery {
	return slicesx.Map(webhook.DeliveriesOf(tx, runID, maxDeliveries), func(d *webhook.Delivery) Delivery {
		return Delivery{
			DeliveryID:    d.ID,
			Event:         d.Event,
			URL:           webhook.Redact(d.URL),
			State:         d.State,
			NextAttemptAt: layer.Time(tx.AlarmAt(webhook.Alarm, d.ID)),
			Attempts:      d.Attempts(tx),
		}
	})
}
