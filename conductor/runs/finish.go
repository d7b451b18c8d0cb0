package runs

import (
	"cmp"
	"context"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// A failure's code and details are kept small, because every read of the run loads them.
const (
	maxCodeBytes    = 64
	maxDetailsBytes = 4 << 10
)

// FinishRequest is the argument of [Runs.Finish]. At most one of Output and Error may be set.
type FinishRequest struct {
	CorrelationID string `json:"correlation_id"`
	Output        Value  `json:"output,omitempty"`
	Error         Value  `json:"error,omitempty" jsonschema:"type=string" jsonschema_description:"Why it failed, in place of output. Also takes {code, message, details}."`
}

// Finish completes a running run, or fails it if the request has an Error. Either releases the run's claims and its
// slot. Sending the same request again changes nothing, and gives the status DUPLICATE.
func (r *Runs) Finish(ctx context.Context, s *conductor.Session, request FinishRequest) (*Standing, error) {
	if len(request.Output) > 0 && len(request.Error) > 0 {
		const hint = "Send output if it went well, and error if not. An error's details can hold a partial result."
		return nil, model.Invalid("error", hint, "cannot go with output")
	}
	if err := cmp.Or(layer.CheckValue("output", request.Output), layer.CheckValue("error", request.Error)); err != nil {
		return nil, err
	}
	finish := func(uow *lifecycle.UnitOfWork, run *lifecycle.Run) (*Standing, error) {
		if run.Kind != "" {
			return nil, model.Invalid("correlation_id", "abort_run stops it.",
				"names a %s, which ends by itself", run.Kind)
		}
		if request.isResend(uow, run) {
			return finalizeAndReply(uow, run, false), nil
		}
		if err := run.Status().Refusal(uow.Now); err != nil {
			return nil, err
		}
		if len(request.Error) > 0 {
			uow.Fail(run, parseFailure(request.Error), s.Identity().Agent)
		} else {
			uow.Complete(run, request.Output, s.Identity().Agent)
		}
		reply := finalizeAndReply(uow, run, true)
		if run.OpenChildren > 0 {
			reply.Notice = "Some of its children have not ended, and go on. abort_run on this run stops them."
		}
		return reply, nil
	}
	return updateRun(ctx, r, s, request.CorrelationID, "finish", finish)
}

// isResend reports whether the run has already ended with the request's output or error.
func (r FinishRequest) isResend(uow *lifecycle.UnitOfWork, run *lifecycle.Run) bool {
	if len(r.Error) > 0 {
		return run.Failure != nil && jsonx.Encode(run.Failure) == jsonx.Encode(parseFailure(r.Error))
	}
	return run.State == model.RunCompleted &&
		jsonx.Equal(string(lifecycle.Value(uow.Tx, run.ID, "output")), string(r.Output))
}

// parseFailure reads an error that is given as text, or as an object with code, message and details.
func parseFailure(given Value) Failure {
	parsed := gjson.ParseBytes(given)
	if !parsed.IsObject() {
		return truncateFailure(Failure{Message: parsed.String()})
	}
	return truncateFailure(Failure{
		Code:    parsed.Get("code").String(),
		Message: cmp.Or(parsed.Get("message").Str, parsed.Raw),
		Details: Value(parsed.Get("details").Raw),
	})
}

// truncateFailure cuts a failure to the size limits and gives it the default code if it has none. An oversized
// failure is not refused, because its run would then stay active until its deadline.
func truncateFailure(failure Failure) Failure {
	if len(failure.Details) > maxDetailsBytes || layer.CheckValue("details", failure.Details) != nil {
		excerpt := model.Excerpt(string(failure.Details), maxDetailsBytes/2)
		failure.Details = Value(jsonx.Encode(map[string]string{"cut": excerpt}))
	}
	failure.Code = model.Excerpt(cmp.Or(failure.Code, lifecycle.ExecutionError), maxCodeBytes)
	failure.Message = model.Excerpt(failure.Message, model.MaxNoteBytes)
	return failure
}
