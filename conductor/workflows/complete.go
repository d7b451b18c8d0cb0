package workflows

import (
	"cmp"
	"context"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
)

// CompleteRequest is the argument of [Workflows.Complete]. Error cannot be combined with Result or Send.
type CompleteRequest struct {
	TaskID string           `json:"task_id"`
	Result Value            `json:"result,omitempty" jsonschema_description:"What the prompt asks for. Plain text becomes {\"text\": …} in a workflow."`
	Error  string           `json:"error,omitempty" jsonschema_description:"Why it cannot be done, in place of result. The step then takes its fallback."`
	Send   map[string]Value `json:"send,omitempty" jsonschema_description:"In a flow: further messages, by the key of one of the processor's queues."`
}

// Completed is the reply of [Workflows.Complete]. It has a Progress for a workflow's task, and SentTo for a flow's.
type Completed struct {
	// Status is SUCCESS, or DUPLICATE if the same request had already completed the task.
	Status        conductor.Status `json:"status"`
	CorrelationID string           `json:"correlation_id"`
	Progress
	// SentTo names the queues to which completing a flow's task sent messages.
	SentTo []string `json:"sent_to,omitempty"`
}

// Progress describes a workflow's run after one of its tasks or awaits has been answered.
type Progress struct {
	// State is the run's state, such as "running" or "completed".
	State string `json:"state,omitempty"`
	// NextStepID is the step that the run has reached. It is empty if the run has no step left.
	NextStepID string `json:"next_step_id,omitempty"`
	// RunError is set if the run has failed, and says why.
	RunError *runs.Failure `json:"run_error,omitempty"`
}

// progress describes the driver's run for a reply. It returns the zero value for a nil driver.
func (d *driver) progress() Progress {
	if d == nil {
		return Progress{}
	}
	progress := Progress{State: d.run.State, RunError: d.run.Failure}
	if d.Current != nil {
		progress.NextStepID = d.Current.StepID
	}
	return progress
}

// Complete reports the result of a task that the caller has leased, or the error that kept it from being done. In the
// same transaction, a workflow's run moves to its next step, or a flow's message goes to the next queue.
func (w *Workflows) Complete(ctx context.Context, s *conductor.Session, request CompleteRequest) (*Completed, error) {
	if err := request.check(); err != nil {
		return nil, err
	}
	fingerprint := admit.Digest(jsonx.Canonical(jsonx.Encode(request)))
	return write(ctx, w, s, "complete tasks", func(uow *lifecycle.UnitOfWork) (*Completed, error) {
		t, err := loadLeasedTask(uow.Tx, s, request.TaskID)
		if err != nil {
			return nil, err
		}
		reply := &Completed{Status: statusFor(t.Fingerprint != fingerprint), CorrelationID: t.CorrelationID}
		if reply.Status == conductor.Duplicate {
			reply.Progress = w.loadDriver(uow, t.CorrelationID).progress()
			return reply, nil
		}
		d, err := w.checkTaskOpen(uow, t)
		if err != nil {
			return nil, err
		}
		t.Fingerprint = fingerprint
		if d == nil {
			reply.SentTo, err = completeFlowTask(uow.Tx, t, request)
			return reply, err
		}
		if err := d.completeTask(t, request); err != nil {
			return nil, err
		}
		reply.Progress = d.progress()
		return reply, nil
	})
}

func (r CompleteRequest) check() error {
	if r.Error != "" && (len(r.Result) > 0 || len(r.Send) > 0) {
		return model.Invalid("error", "Send result if it went well, and error if not.", "cannot go with result or send")
	}
	return cmp.Or(
		layer.CheckValue("result", r.Result),
		layer.CheckValue("send", Value(jsonx.Encode(r.Send))),
		model.CheckText("error", r.Error),
	)
}

// completeTask closes the task of an agent step, and ends the step with the request's result or error. If the result
// does not match the step's schema, it returns a refusal and changes nothing, so the agent can send another result.
func (d *driver) completeTask(t *storedTask, request CompleteRequest) error {
	if len(request.Send) > 0 {
		return model.Invalid("send", "Put it all in result.", "is for a flow's tasks, and this is a workflow's")
	}
	result := request.Result
	if len(result) == 0 {
		result = Value("{}")
	} else if jsonx.IsString(string(result)) {
		result = Value(`{"text":` + string(result) + "}")
	}
	if request.Error == "" {
		if err := admit.CheckAgainst("result", t.ResultSchema, result); err != nil {
			return err
		}
	}
	t.close(d.uow.Tx, closedByCompletion)
	d.Current.Subject, d.Current.Attempts = "", t.Attempt
	if request.Error != "" {
		d.failStep(verdictFailed, t.Holder, lifecycle.ExecutionError, request.Error)
	} else {
		d.finishStep(outcome{verdict: verdictDone, actor: t.Holder, result: result})
	}
	d.save()
	return nil
}
