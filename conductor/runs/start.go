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
	"graphconductor/internal/base/slicesx"
)

const (
	defaultDeadline  = 24 * time.Hour
	longestDeadline  = 366 * 24 * time.Hour
	mostDependencies = 1000
)

// StartRequest describes a new run.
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

// Standing is the reply to a change: where the run stands now.
type Standing struct {
	// Status is DUPLICATE for a resend.
	Status conductor.Status `json:"status"`
	Summary
	Notice string `json:"notice,omitempty"`
}

func standing(book *lifecycle.Book, run *lifecycle.Run, isNew bool) *Standing {
	book.Settle()
	reply := &Standing{Status: conductor.Success, Summary: summarise(run, book.Now)}
	if !isNew {
		reply.Status = conductor.Duplicate
	}
	if run.State == model.RunQueued {
		reply.Notice = `It cannot write yet. Wait with read_run, until: "started" and wait_seconds.`
	}
	return reply
}

// Start starts a run, or queues it until its dependencies, its parent and the cap allow.
func (r *Runs) Start(ctx context.Context, s *conductor.Session, request StartRequest) (*Standing, error) {
	allowed, err := model.CheckSeconds("deadline_seconds", request.DeadlineSeconds, defaultDeadline, longestDeadline)
	if err = cmp.Or(mustWrite(s, "start runs"), request.check(), err, r.keeper.Webhooks.CheckURL("webhook_url", request.WebhookURL)); err != nil {
		return nil, err
	}
	id := lifecycle.NewID(s.Identity(), request.CorrelationID, request.IdempotencyKey)
	fingerprint := admit.Digest(jsonx.Canonical(jsonx.Encode(request)))
	return lifecycle.Write(ctx, r.keeper, s.Workspace(), func(book *lifecycle.Book) (*Standing, error) {
		run, isNew, err := book.Start(s.Identity(), &lifecycle.Run{
			ID: id, Name: request.Name, ParentID: request.ParentID, DependsOn: slices.Compact(slices.Sorted(slices.Values(request.DependsOn))),
			FailurePolicy: request.FailurePolicy, Allowed: max(allowed, time.Microsecond), WebhookURL: request.WebhookURL, Priority: request.Priority,
			Assignee: request.Assignee, Fingerprint: fingerprint,
		}, request.Input)
		if err != nil {
			return nil, lifecycle.AsKeyReuse(err, request.CorrelationID, request.IdempotencyKey)
		}
		return standing(book, run, isNew), nil
	})
}

func (r StartRequest) check() error {
	switch {
	case r.Name == "":
		return model.Invalid("name", "Say in a few words what the run is for.", "is required")
	case r.FailurePolicy != "" && r.FailurePolicy != lifecycle.ContinueRunning && r.FailurePolicy != lifecycle.AbortDependents:
		return model.Invalid("failure_policy", "Use continue-running or abort-dependents.", "%s is not known", model.Quoted(r.FailurePolicy))
	case len(r.DependsOn) > mostDependencies:
		return model.OverLimit("depends_on", "runs", mostDependencies, "Depend on a few runs that each depend on a share of them.")
	}
	return cmp.Or(append(slicesx.Map(r.DependsOn, func(id string) error { return model.CheckName("depends_on", id) }),
		model.CheckName("name", r.Name), model.CheckName("parent_id", r.ParentID), model.CheckName("assignee", r.Assignee),
		model.CheckName("correlation_id", r.CorrelationID), model.CheckName("idempotency_key", r.IdempotencyKey), layer.CheckValue("input", r.Input))...)
}

// PriorityRequest moves a queued run.
type PriorityRequest struct {
	CorrelationID string `json:"correlation_id"`
	Priority      *int64 `json:"priority" jsonschema_description:"Higher starts first; equals go by age. Runs start at 0."`
}

// Prioritise gives a queued run another priority. For one that has left the queue, the reply tells how.
func (r *Runs) Prioritise(ctx context.Context, s *conductor.Session, request PriorityRequest) (*Standing, error) {
	if request.Priority == nil {
		return nil, model.Invalid("priority", "Send an integer.", "is required")
	}
	return control(ctx, r, s, request.CorrelationID, "reorder", func(book *lifecycle.Book, run *lifecycle.Run) (*Standing, error) {
		if run.State != model.RunQueued {
			return &Standing{conductor.Success, summarise(run, book.Now), "It has left the queue, so nothing changed."}, nil
		}
		run.Priority = *request.Priority
		book.Save(run)
		return &Standing{Status: conductor.Success, Summary: summarise(run, book.Now)}, nil
	})
}
