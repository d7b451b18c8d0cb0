package runs

import (
	"context"
	"errors"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/slicesx"
)

const notQueuedNotice = "It has left the queue, so nothing changed."

// AbortRequest is the argument of [Runs.Abort].
type AbortRequest struct {
	CorrelationID string `json:"correlation_id"`
	Reason        string `json:"reason,omitempty"`
	Revert        bool   `json:"revert,omitempty" jsonschema_description:"Also undo the whole tree's writes, as one event."`
	OnConflict    string `json:"on_conflict,omitempty" jsonschema:"enum=abort,enum=keep,enum=force" jsonschema_description:"As in revert_run."`
	IfQueued      bool   `json:"if_queued,omitempty" jsonschema_description:"Do nothing if it has left the queue."`
}

// AbortResult is the reply of [Runs.Abort].
type AbortResult struct {
	Summary
	// Aborted lists the ids of the runs in the tree that this call ended. A long list is truncated, and
	// TotalAborted is its full length.
	Aborted      []string `json:"aborted"`
	TotalAborted int      `json:"total_aborted"`
	// CancelledCommands counts the queued commands that were cancelled.
	CancelledCommands int `json:"cancelled_commands"`
	// Revert is the result of undoing the writes. It is nil if no revert was requested or there was nothing to undo.
	Revert *conductor.Result `json:"revert,omitempty"`
	Notice string            `json:"notice,omitempty"`
}

// Abort ends a run and its descendants, and cancels their queued commands, in one transaction.
//
// If the request asks for a revert, that follows in a second transaction, so that a revert conflict cannot keep a
// misbehaving run alive. If the revert is refused, the runs stay aborted, and sending the request again retries only
// the revert.
func (r *Runs) Abort(ctx context.Context, s *conductor.Session, request AbortRequest) (*AbortResult, error) {
	if request.OnConflict != "" && !slices.Contains([]string{"abort", "keep", "force"}, request.OnConflict) {
		return nil, model.Invalid("on_conflict", "Use abort, keep or force.",
			"%s is not known", model.Quoted(request.OnConflict))
	}
	if err := model.CheckText("reason", request.Reason); err != nil {
		return nil, err
	}
	abort := func(uow *lifecycle.UnitOfWork, run *lifecycle.Run) (*AbortResult, error) {
		if request.IfQueued && run.State != model.RunQueued {
			request.Revert = false
			return &AbortResult{Summary: summarise(run, uow.Now), Aborted: []string{}, Notice: notQueuedNotice}, nil
		}
		// A run that is past its deadline must end as failed, because its writers may have been told so already.
		uow.Expire(run)
		why := lifecycle.Transition{By: s.Identity().Agent, Note: request.Reason}
		if run.State == model.RunQueued {
			why.Reason = "cancelled_in_queue"
		}
		reply := &AbortResult{}
		if run.Ended() {
			reply.Notice = "It had ended already, and keeps its state."
		}
		ids := slicesx.Map(uow.Abort(run, why), func(run *lifecycle.Run) string { return run.ID })
		uow.Finalize()
		reply.Summary, reply.CancelledCommands = summarise(run, uow.Now), uow.CancelledCommands
		reply.Aborted, reply.TotalAborted = model.PrefixWithin(ids, model.MaxReplyBytes/4), len(ids)
		return reply, nil
	}
	reply, err := updateRun(ctx, r, s, request.CorrelationID, "abort", abort)
	if err != nil || !request.Revert {
		return reply, err
	}
	if err := reply.revert(ctx, s, request); err != nil {
		return nil, err
	}
	return reply, nil
}

// revert undoes the writes of the aborted tree, and adds the outcome to the reply.
func (a *AbortResult) revert(ctx context.Context, s *conductor.Session, request AbortRequest) (err error) {
	a.Revert, err = s.RevertRun(ctx, conductor.RevertRunRequest{
		CorrelationID: request.CorrelationID, IncludeChildren: true,
		RevertOptions: conductor.RevertOptions{OnConflict: request.OnConflict, Note: request.Reason},
	})
	if err == nil {
		return nil
	}
	refusal, _ := errors.AsType[*conductor.Error](err)
	if refusal.Status == conductor.NotFound || refusal.Status == conductor.AlreadyReverted {
		a.Notice = strings.TrimSpace(a.Notice + " There was nothing left to undo.")
		return nil
	}
	refusal.Message = "the run is " + a.State + ", but its writes stay: " + refusal.Message
	return refusal.With("state", a.State).With("total_aborted", a.TotalAborted)
}
