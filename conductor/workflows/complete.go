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

// CompleteRequest answers a task.
type CompleteRequest struct {
	TaskID string           `json:"task_id"`
	Result Value            `json:"result,omitempty" jsonschema_description:"What the prompt asks for. Plain text becomes {\"text\": …} in a workflow."`
	Error  string           `json:"error,omitempty" jsonschema_description:"Why it cannot be done, in place of result. The step then takes its fallback."`
	Send   map[string]Value `json:"send,omitempty" jsonschema_description:"In a flow: further messages, by the key of one of the processor's queues."`
}

// Completed tells what followed from an answer.
type Completed struct {
	// Status is DUPLICATE for a resend.
	Status        conductor.Status `json:"status"`
	CorrelationID string           `json:"correlation_id"`
	Progress
	// SentTo are the queues that a flow's task wrote to.
	SentTo []string `json:"sent_to,omitempty"`
}

// Progress is where a workflow's run stands.
type Progress struct {
	State      string `json:"state,omitempty"`
	NextStepID string `json:"next_step_id,omitempty"`
	// RunError says why the run has failed.
	RunError *runs.Failure `json:"run_error,omitempty"`
}

func (d *driver) progress() (p Progress) {
	if d == nil {
		return p
	}
	if p.State, p.RunError = d.run.State, d.run.Failure; d.Current != nil {
		p.NextStepID = d.Current.StepID
	}
	return p
}

// Complete stores a task's result, and hands the work on in the same transaction.
func (w *Workflows) Complete(ctx context.Context, s *conductor.Session, request CompleteRequest) (*Completed, error) {
	if request.Error != "" && (len(request.Result) > 0 || len(request.Send) > 0) {
		return nil, model.Invalid("error", "Send result if it went well, and error if not.", "cannot go with result or send")
	}
	err := cmp.Or(layer.CheckValue("result", request.Result), layer.CheckValue("send", Value(jsonx.Encode(request.Send))), model.CheckText("error", request.Error))
	if err != nil {
		return nil, err
	}
	fingerprint := admit.Digest(jsonx.Canonical(jsonx.Encode(request)))
	return write(ctx, w, s, "complete tasks", func(book *lifecycle.Book) (*Completed, error) {
		t, err := leased(book.Tx, s, request.TaskID)
		if err != nil {
			return nil, err
		}
		reply := &Completed{Status: statusFor(t.Fingerprint != fingerprint), CorrelationID: t.CorrelationID}
		if reply.Status == conductor.Duplicate {
			reply.Progress = w.drive(book, t.CorrelationID).progress()
			return reply, nil
		}
		d, err := w.checkOpen(book, t)
		if t.Fingerprint = fingerprint; err == nil && d != nil {
			err = d.takeResult(t, request)
		} else if err == nil {
			reply.SentTo, err = forward(book.Tx, t, request)
		}
		reply.Progress = d.progress()
		return reply, err
	})
}

func (d *driver) takeResult(t *task, request CompleteRequest) error {
	result := request.Result
	switch {
	case len(request.Send) > 0:
		return model.Invalid("send", "Put it all in result.", "is for a flow's tasks, and this is a workflow's")
	case len(result) == 0:
		result = Value("{}")
	case jsonx.IsString(string(result)):
		result = Value(`{"text":` + string(result) + "}")
	}
	if err := admit.CheckAgainst("result", t.ResultSchema, result); err != nil && request.Error == "" {
		return err
	}
	t.close(d.book.Tx, "it was completed with another result")
	if d.Current.Subject, d.Current.Attempts = "", t.Attempt; request.Error != "" {
		d.fail(failed, t.Holder, lifecycle.ExecutionError, request.Error)
	} else {
		d.finish(outcome{verdict: done, actor: t.Holder, result: result})
	}
	d.save()
	return nil
}
