package lifecycle

import (
	"cmp"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/jsonx"
)

// Complete ends an active run successfully, and unblocks the runs that depend on it. Its children keep running.
// by is the agent that asked for it, or "" for the server.
func (u *UnitOfWork) Complete(run *Run, output jsonx.Value, by string) {
	u.SetValue(run, "output", output)
	u.end(run, Transition{State: model.RunCompleted, By: by})
	for _, dependent := range u.Dependents(run) {
		if !dependent.Ended() {
			dependent.Unmet--
			u.Save(dependent)
			u.unblock(dependent, Transition{Reason: "dependencies_completed", Cause: run.ID})
		}
	}
}

// Fail ends a run with a failure. It aborts the runs that depend on it and its children that have not started.
// A child that has started is aborted only if it or the run has the policy AbortDependents.
func (u *UnitOfWork) Fail(run *Run, failure Failure, by string) {
	run.Failure = &failure
	u.end(run, Transition{State: model.RunFailed, By: by})
	for _, child := range u.Children(run) {
		if child.StartedAt == 0 || run.FailurePolicy == AbortDependents || child.FailurePolicy == AbortDependents {
			u.Abort(child, Transition{Reason: "parent_failed", Cause: run.ID})
		}
	}
	u.abortDependents(run)
}

// Abort aborts every run in run's tree that has not ended, and returns those runs. It also aborts the runs that
// depend on them.
func (u *UnitOfWork) Abort(run *Run, why Transition) (aborted []*Run) {
	u.flush()
	for _, member := range u.Runs(layer.Must(u.RunTree(u.Context(), run.ID))) {
		if member != run {
			why = Transition{Reason: "parent_aborted", Cause: run.ID, By: why.By}
		}
		u.aborted[member.ID] = true // Even a run that has ended may have left commands in the queue.
		if member.Ended() {
			continue
		}
		why.State = model.RunAborted
		u.end(member, why)
		aborted = append(aborted, member)
	}
	for _, member := range aborted {
		u.abortDependents(member)
	}
	return aborted
}

func (u *UnitOfWork) abortDependents(run *Run) {
	for _, dependent := range u.Dependents(run) {
		if !dependent.Ended() {
			u.Abort(dependent, Transition{Reason: "dependency_" + run.State, Cause: run.ID})
		}
	}
}

// Expire fails a run if its deadline has passed, and reports whether it did.
func (u *UnitOfWork) Expire(run *Run) bool {
	if run.Ended() || run.DeadlineAt == 0 || run.DeadlineAt > u.Now {
		return false
	}
	message := "its deadline passed at " + run.DeadlineAt.Time().Format(time.RFC3339)
	u.Fail(run, Failure{Code: Timeout, Message: message}, "")
	return true
}

// end moves a run to a final state. It releases the run's slot, claims, deadline alarm and worker, wakes the
// workflow that the run is or belongs to, and enqueues the run's webhook.
func (u *UnitOfWork) end(run *Run, how Transition) {
	slots := u.Slots()
	if run.StartedAt == 0 {
		slots.Queued--
	} else if run.ParentID == "" {
		slots.Active--
		u.slotFreedBy = run.ID
	}
	run.EndedAt, run.Ready = u.Now, false
	u.transition(run, how)
	parent := u.Run(run.ParentID)
	if parent != nil {
		parent.OpenChildren--
		u.Save(parent)
	}
	u.State.ReleaseRun(run.ID, how.By)
	if run.DeadlineAt != 0 {
		u.ClearAlarm(DeadlineAlarm, run.ID)
	}
	if run.Worker != "" {
		u.unassign(run)
	}
	for _, affected := range []*Run{run, parent} {
		if affected != nil && affected.Kind == KindWorkflow {
			u.SetAlarm(WorkflowAlarm, affected.ID, u.Now)
		}
	}
	// The server that started the run may have had no default URL, so fall back to this server's.
	if url := cmp.Or(run.WebhookURL, u.manager.WebhookURL); url != "" {
		webhook.Enqueue(u.Tx, run.ID, url, "run."+run.State, newEndPayload(run))
	}
}

// endPayload is what a webhook says about a run that has ended. It leaves out the input, the output and the error
// message, because the receiver may have no access to the workspace.
type endPayload struct {
	Name      string    `json:"name"`
	State     string    `json:"state"`
	Reason    string    `json:"reason,omitempty"`
	ErrorCode string    `json:"error_code,omitempty"`
	ParentID  string    `json:"parent_id,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	StartedAt time.Time `json:"started_at,omitzero"`
	EndedAt   time.Time `json:"ended_at"`
}

func newEndPayload(run *Run) endPayload {
	payload := endPayload{
		Name:      run.Name,
		State:     run.State,
		Reason:    run.LastTransition().Reason,
		ParentID:  run.ParentID,
		CreatedAt: run.CreatedAt.Time(),
		StartedAt: layer.Time(run.StartedAt),
		EndedAt:   run.EndedAt.Time(),
	}
	if run.Failure != nil {
		payload.ErrorCode = run.Failure.Code
	}
	return payload
}
