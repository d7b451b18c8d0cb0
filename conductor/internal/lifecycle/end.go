package lifecycle

import (
	"cmp"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/jsonx"
)

// Complete ends an active run well. Its children go on.
func (b *Book) Complete(run *Run, output jsonx.Value, by string) {
	b.SetValue(run, "output", output)
	b.end(run, Transition{State: model.RunCompleted, By: by})
	for _, dependent := range b.Dependents(run) {
		if !dependent.Ended() {
			dependent.Unmet--
			b.Save(dependent)
			b.release(dependent, Transition{Reason: "dependencies_completed", Cause: run.ID})
		}
	}
}

// Fail ends a run badly. Whatever depends on it and has not started never will. Only children can
// have started, and the policy says whether they go on.
func (b *Book) Fail(run *Run, failure Failure, by string) {
	run.Failure = &failure
	b.end(run, Transition{State: model.RunFailed, By: by})
	for _, child := range b.Children(run) {
		if child.StartedAt == 0 || run.FailurePolicy == AbortDependents || child.FailurePolicy == AbortDependents {
			b.Abort(child, Transition{Reason: "parent_failed", Cause: run.ID})
		}
	}
	b.abortDependents(run)
}

// Abort ends a run and all its descendants, as far as they have not ended, and returns those that it ended.
func (b *Book) Abort(run *Run, why Transition) (aborted []*Run) {
	b.flush()
	for _, member := range b.Runs(layer.Must(b.RunTree(b.Context(), run.ID))) {
		if member != run {
			why = Transition{Reason: "parent_aborted", Cause: run.ID, By: why.By}
		}
		// Also one that has ended may have left commands in the queue.
		if b.aborted[member.ID] = true; !member.Ended() {
			why.State, aborted = model.RunAborted, append(aborted, member)
			b.end(member, why)
		}
	}
	for _, member := range aborted {
		b.abortDependents(member)
	}
	return aborted
}

func (b *Book) abortDependents(run *Run) {
	for _, dependent := range b.Dependents(run) {
		if !dependent.Ended() {
			b.Abort(dependent, Transition{Reason: "dependency_" + run.State, Cause: run.ID})
		}
	}
}

// Expire fails a run whose deadline has passed, and reports whether it did.
func (b *Book) Expire(run *Run) bool {
	if run.Ended() || run.DeadlineAt == 0 || run.DeadlineAt > b.Now {
		return false
	}
	b.Fail(run, Failure{Code: Timeout, Message: "its deadline passed at " + run.DeadlineAt.Time().Format(time.RFC3339)}, "")
	return true
}

func (b *Book) end(run *Run, how Transition) {
	if slots := b.Slots(); run.StartedAt == 0 {
		slots.Queued--
	} else if run.ParentID == "" {
		slots.Active--
		b.freedBy = run.ID
	}
	run.EndedAt, run.Ready = b.Now, false
	b.move(run, how)
	if parent := b.Run(run.ParentID); parent != nil {
		parent.OpenChildren--
		b.Save(parent)
	}
	b.State.ReleaseRun(run.ID, how.By)
	if run.DeadlineAt != 0 {
		b.ClearAlarm(DeadlineAlarm, run.ID)
	}
	if run.Worker != "" {
		b.unassign(run)
	}
	for _, concerned := range []*Run{run, b.Run(run.ParentID)} {
		if concerned != nil && concerned.Kind == KindWorkflow {
			b.SetAlarm(WorkflowAlarm, concerned.ID, b.Now)
		}
	}
	// The server that started it may have had no URL.
	if url := cmp.Or(run.WebhookURL, b.keeper.WebhookURL); url != "" {
		webhook.Enqueue(b.Tx, run.ID, url, "run."+run.State, endNotice(run))
	}
}

// endNotice holds no input, output or message, since the receiver may not hold the workspace.
func endNotice(run *Run) any {
	notice := struct {
		Name      string    `json:"name"`
		State     string    `json:"state"`
		Reason    string    `json:"reason,omitempty"`
		ErrorCode string    `json:"error_code,omitempty"`
		ParentID  string    `json:"parent_id,omitempty"`
		CreatedAt time.Time `json:"created_at"`
		StartedAt time.Time `json:"started_at,omitzero"`
		EndedAt   time.Time `json:"ended_at"`
	}{run.Name, run.State, run.Last().Reason, "", run.ParentID, run.CreatedAt.Time(), layer.Time(run.StartedAt), run.EndedAt.Time()}
	if run.Failure != nil {
		notice.ErrorCode = run.Failure.Code
	}
	return notice
}
