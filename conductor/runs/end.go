package runs

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// These bound a failure, which every read of its run carries.
const (
	codeBytes   = 64
	detailBytes = 4 << 10
)

// FinishRequest ends a run, well unless it has an Error.
type FinishRequest struct {
	CorrelationID string `json:"correlation_id"`
	Output        Value  `json:"output,omitempty"`
	Error         Value  `json:"error,omitempty" jsonschema:"type=string" jsonschema_description:"Why it failed, in place of output. Also takes {code, message, details}."`
}

// failureOf reads an error given as text, or as an object with a message.
func failureOf(given Value) Failure {
	parsed := gjson.ParseBytes(given)
	if !parsed.IsObject() {
		return fitted(Failure{Message: parsed.String()})
	}
	return fitted(Failure{Code: parsed.Get("code").String(), Message: cmp.Or(parsed.Get("message").Str, parsed.Raw), Details: Value(parsed.Get("details").Raw)})
}

// fitted cuts a failure to size, since refusing it would leave its run to time out.
func fitted(failure Failure) Failure {
	if len(failure.Details) > detailBytes || layer.CheckValue("details", failure.Details) != nil {
		failure.Details = Value(jsonx.Encode(map[string]string{"cut": model.Excerpt(string(failure.Details), detailBytes/2)}))
	}
	failure.Code, failure.Message = model.Excerpt(cmp.Or(failure.Code, lifecycle.ExecutionError), codeBytes), model.Excerpt(failure.Message, model.MaxNoteBytes)
	return failure
}

// Finish completes or fails a running run, which releases its claims and its slot.
func (r *Runs) Finish(ctx context.Context, s *conductor.Session, request FinishRequest) (*Standing, error) {
	if len(request.Output) > 0 && len(request.Error) > 0 {
		return nil, model.Invalid("error", "Send output if it went well, and error if not. An error's details can hold a partial result.", "cannot go with output")
	}
	if err := cmp.Or(layer.CheckValue("output", request.Output), layer.CheckValue("error", request.Error)); err != nil {
		return nil, err
	}
	return control(ctx, r, s, request.CorrelationID, "finish", func(book *lifecycle.Book, run *lifecycle.Run) (*Standing, error) {
		if run.Kind != "" {
			return nil, model.Invalid("correlation_id", "abort_run stops it.", "names a %s, which ends by itself", run.Kind)
		}
		if request.repeats(book, run) {
			return standing(book, run, false), nil
		}
		if err := run.Status().Refusal(book.Now); err != nil {
			return nil, err
		}
		if len(request.Error) > 0 {
			book.Fail(run, failureOf(request.Error), s.Identity().Agent)
		} else {
			book.Complete(run, request.Output, s.Identity().Agent)
		}
		reply := standing(book, run, true)
		if run.OpenChildren > 0 {
			reply.Notice = "Some of its children have not ended, and go on. abort_run on this run stops them."
		}
		return reply, nil
	})
}

func (r FinishRequest) repeats(book *lifecycle.Book, run *lifecycle.Run) bool {
	if len(r.Error) > 0 {
		return run.Failure != nil && jsonx.Encode(run.Failure) == jsonx.Encode(failureOf(r.Error))
	}
	return run.State == model.RunCompleted && jsonx.Equal(string(lifecycle.Value(book.Tx, run.ID, "output")), string(r.Output))
}

// AbortRequest stops a run and its descendants.
type AbortRequest struct {
	CorrelationID string `json:"correlation_id"`
	Reason        string `json:"reason,omitempty"`
	Revert        bool   `json:"revert,omitempty" jsonschema_description:"Also undo the whole tree's writes, as one event."`
	OnConflict    string `json:"on_conflict,omitempty" jsonschema:"enum=abort,enum=keep,enum=force" jsonschema_description:"As in revert_run."`
	IfQueued      bool   `json:"if_queued,omitempty" jsonschema_description:"Do nothing if it has left the queue."`
}

// AbortResult tells what an abort did.
type AbortResult struct {
	Summary
	// Aborted are the first of the TotalAborted runs of the tree that this call ended.
	Aborted           []string `json:"aborted"`
	TotalAborted      int      `json:"total_aborted"`
	CancelledCommands int      `json:"cancelled_commands"`
	// Revert is absent if there was nothing to undo.
	Revert *conductor.Result `json:"revert,omitempty"`
	Notice string            `json:"notice,omitempty"`
}

// Abort ends a run's tree and cancels its queued commands, in one transaction. The revert follows in
// another, so that a conflict cannot keep a bad run alive; sending the request again repeats only that.
func (r *Runs) Abort(ctx context.Context, s *conductor.Session, request AbortRequest) (*AbortResult, error) {
	if request.OnConflict != "" && !slices.Contains([]string{"abort", "keep", "force"}, request.OnConflict) {
		return nil, model.Invalid("on_conflict", "Use abort, keep or force.", "%s is not known", model.Quoted(request.OnConflict))
	}
	if err := model.CheckText("reason", request.Reason); err != nil {
		return nil, err
	}
	reply, err := control(ctx, r, s, request.CorrelationID, "abort", func(book *lifecycle.Book, run *lifecycle.Run) (*AbortResult, error) {
		if request.IfQueued && run.State != model.RunQueued {
			request.Revert = false
			return &AbortResult{Summary: summarise(run, book.Now), Aborted: []string{}, Notice: "It has left the queue, so nothing changed."}, nil
		}
		book.Expire(run) // its writers may have been told that it failed
		why := lifecycle.Transition{By: s.Identity().Agent, Note: request.Reason}
		if run.State == model.RunQueued {
			why.Reason = "cancelled_in_queue"
		}
		reply := &AbortResult{}
		if run.Ended() {
			reply.Notice = "It had ended already, and keeps its state."
		}
		ids := slicesx.Map(book.Abort(run, why), func(run *lifecycle.Run) string { return run.ID })
		book.Settle()
		reply.Summary, reply.CancelledCommands = summarise(run, book.Now), book.Cancelled
		reply.Aborted, reply.TotalAborted = model.PrefixWithin(ids, model.MaxReplyBytes/4), len(ids)
		return reply, nil
	})
	if err != nil || !request.Revert {
		return reply, err
	}
	return reply.revert(ctx, s, request)
}

func (a *AbortResult) revert(ctx context.Context, s *conductor.Session, request AbortRequest) (_ *AbortResult, err error) {
	a.Revert, err = s.RevertRun(ctx, conductor.RevertRunRequest{
		CorrelationID: request.CorrelationID, IncludeChildren: true,
		RevertOptions: conductor.RevertOptions{OnConflict: request.OnConflict, Note: request.Reason},
	})
	switch refusal, _ := errors.AsType[*conductor.Error](err); {
	case err == nil:
	case refusal.Status == conductor.NotFound || refusal.Status == conductor.AlreadyReverted:
		a.Notice = strings.TrimSpace(a.Notice + " There was nothing left to undo.")
	default:
		refusal.Message = "the run is " + a.State + ", but its writes stay: " + refusal.Message
		return nil, refusal.With("state", a.State).With("total_aborted", a.TotalAborted)
	}
	return a, nil
}
