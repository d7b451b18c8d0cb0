package runs

import (
	"cmp"
	"context"
	"slices"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const (
	defaultDeadline = 24 * time.Hour
	maxDeadline     = 366 * 24 * time.Hour
	maxDependencies = 1000
)

// StartRequest is the argument of [Runs.Start]. Only Name is required.
type StartRequest struct {
	Name            string   `json:"name" jsonschema_description:"What it is for, for people."`
	Input           Value    `json:"input,omitempty"`
	ParentID        string   `json:"parent_id,omitempty" jsonschema_description:"The run that starts it. A child takes no slot, and is aborted with its parent."`
	DependsOn       []string `json:"depends_on,omitempty" jsonschema_description:"Runs that must complete first. If one fails or is aborted, this one is aborted."`
	FailurePolicy   string   `json:"failure_policy,omitempty" jsonschema:"enum=continue-running,enum=abort-dependents" jsonschema_description:"When it fails, what has not started is aborted. abort-dependents also aborts its running children. Default: the parent's, else continue-running."`
	DeadlineSeconds float64  `json:"deadline_seconds,omitempty" jsonschema_description:"From when it starts running; then it fails with TIMEOUT. Default 86400."`
	WebhookURL      string   `json:"webhook_url,omitempty" jsonschema_description:"Told when it ends."`
	Priority        int64    `json:"priority,omitempty" jsonschema_description:"Higher leaves the queue first. Default 0."`
	Assignee        string   `json:"assignee,omitempty" jsonschema_description:"Another agent that will do the work, and may finish it."`
	CorrelationID   string   `json:"correlation_id,omitempty" jsonschema_description:"Your own id for it, not yet used. Default: a new one."`
	IdempotencyKey  string   `json:"idempotency_key,omitempty" jsonschema_description:"A resend with the same key gives DUPLICATE and the same run."`
}

// Standing describes a run after a request to start, finish or reorder it.
type Standing struct {
	// Status is SUCCESS, or DUPLICATE if the same request had been applied before.
	Status conductor.Status `json:"status"`
	Summary
	// Notice, if set, is advice for the caller.
	Notice string `json:"notice,omitempty"`
}

// finalizeAndReply finalizes the unit of work, which may start the run, and then describes the run.
func finalizeAndReply(uow *lifecycle.UnitOfWork, run *lifecycle.Run, isNew bool) *Standing {
	uow.Finalize()
	reply := &Standing{Status: conductor.Success, Summary: summarise(run, uow.Now)}
	if !isNew {
		reply.Status = conductor.Duplicate
	}
	if run.State == model.RunQueued {
		reply.Notice = `It cannot write yet. Wait with read_run, until: "started" and wait_seconds.`
	}
	return reply
}

// Start creates a run. The run starts at once if its dependencies, its parent and the workspace's cap allow, and is
// queued otherwise. Writes under its correlation id are refused while it is queued, so check the reply's State, and
// use [Runs.Read] to wait.
func (r *Runs) Start(ctx context.Context, s *conductor.Session, request StartRequest) (*Standing, error) {
	if err := checkWriter(s, "start runs"); err != nil {
		return nil, err
	}
	if err := request.check(); err != nil {
		return nil, err
	}
	timeout, err := model.CheckSeconds("deadline_seconds", request.DeadlineSeconds, defaultDeadline, maxDeadline)
	if err != nil {
		return nil, err
	}
	if err := r.manager.Webhooks.CheckURL("webhook_url", request.WebhookURL); err != nil {
		return nil, err
	}
	id := lifecycle.NewID(s.Identity(), request.CorrelationID, request.IdempotencyKey)
	fingerprint := admit.Digest(jsonx.Canonical(jsonx.Encode(request)))
	return lifecycle.Write(ctx, r.manager, s.Workspace(), func(uow *lifecycle.UnitOfWork) (*Standing, error) {
		run, isNew, err := uow.Start(s.Identity(), &lifecycle.Run{
			ID:            id,
			Name:          request.Name,
			ParentID:      request.ParentID,
			DependsOn:     slices.Compact(slices.Sorted(slices.Values(request.DependsOn))),
			FailurePolicy: request.FailurePolicy,
			Allowed:       max(timeout, time.Microsecond),
			WebhookURL:    request.WebhookURL,
			Priority:      request.Priority,
			Assignee:      request.Assignee,
			Fingerprint:   fingerprint,
		}, request.Input)
		if err != nil {
			return nil, lifecycle.AsKeyReuse(err, request.CorrelationID, request.IdempotencyKey)
		}
		return finalizeAndReply(uow, run, isNew), nil
	})
}

func (r StartRequest) check() error {
	switch {
	case r.Name == "":
		return model.Invalid("name", "Say in a few words what the run is for.", "is required")
	case !slices.Contains([]string{"", lifecycle.ContinueRunning, lifecycle.AbortDependents}, r.FailurePolicy):
		return model.Invalid("failure_policy", "Use continue-running or abort-dependents.",
			"%s is not known", model.Quoted(r.FailurePolicy))
	case len(r.DependsOn) > maxDependencies:
		return model.OverLimit("depends_on", "runs", maxDependencies,
			"Depend on a few runs that each depend on a share of them.")
	}
	for _, id := range r.DependsOn {
		if err := model.CheckName("depends_on", id); err != nil {
			return err
		}
	}
	return cmp.Or(
		model.CheckName("name", r.Name),
		model.CheckName("parent_id", r.ParentID),
		model.CheckName("assignee", r.Assignee),
		model.CheckName("correlation_id", r.CorrelationID),
		model.CheckName("idempotency_key", r.IdempotencyKey),
		layer.CheckValue("input", r.Input),
	)
}

// PriorityRequest is the argument of [Runs.Prioritise]. Both fields are required.
type PriorityRequest struct {
	CorrelationID string `json:"correlation_id"`
	Priority      *int64 `json:"priority" jsonschema_description:"Higher starts first; equals go by age. Runs start at 0."`
}

// Prioritise changes the priority of a queued run. If the run has left the queue, nothing changes, and the reply's
// Notice says so.
func (r *Runs) Prioritise(ctx context.Context, s *conductor.Session, request PriorityRequest) (*Standing, error) {
	if request.Priority == nil {
		return nil, model.Invalid("priority", "Send an integer.", "is required")
	}
	prioritise := func(uow *lifecycle.UnitOfWork, run *lifecycle.Run) (*Standing, error) {
		if run.State != model.RunQueued {
			return &Standing{Status: conductor.Success, Summary: summarise(run, uow.Now), Notice: notQueuedNotice}, nil
		}
		run.Priority = *request.Priority
		uow.Save(run)
		return &Standing{Status: conductor.Success, Summary: summarise(run, uow.Now)}, nil
	}
	return updateRun(ctx, r, s, request.CorrelationID, "reorder", prioritise)
}
