package calls

import (
	"cmp"
	"context"
	"errors"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/server/web"
)

// callRemote starts the call's run and waits for its end. A caller that stops waiting aborts it.
func (c *connection) callRemote(r *request) (frame, error) {
	call := runs.CallRequest{OperationID: r.OperationID, Input: r.Input, ParentID: r.run}
	if r.Deadline != 0 {
		call.Within = max(time.Until(time.UnixMilli(int64(r.Deadline))), time.Microsecond)
	}
	// Were this cancelled half way, the run might exist with nobody knowing its id.
	started, err := c.Runs.Call(context.WithoutCancel(r.ctx), c.session, call)
	if refusal := web.RefusalOf(err); refusal.Status == conductor.NotFound && refusal.Details["field"] == "operationId" {
		return frame{}, &callError{operationNotFound, refusal.Message, map[string]string{"operationId": r.OperationID, "hint": refusal.Hint}}
	} else if err != nil {
		return frame{}, err
	}
	r.run = started.CorrelationID
	r.place()
	for {
		run, err := c.Runs.Read(r.ctx, c.session, runs.ReadRequest{CorrelationID: r.run, Until: "ended", WaitSeconds: longestWait, Whole: true})
		switch {
		case err != nil:
			c.abandon(r)
			return frame{}, err
		case run.Error != nil:
			return frame{}, &callError{run.Error.Code, run.Error.Message, run.Error.Details}
		case run.State == "aborted":
			return frame{}, &callError{wasAborted, "the call was aborted", map[string]string{"reason": run.Reason}}
		case run.Ended():
			return r.response("worker", run.Output), nil
		}
	}
}

func (c *connection) abandon(r *request) {
	if errors.Is(context.Cause(r.ctx), errDeadline) {
		return // the run has the same deadline
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.ctx), farewell)
	defer cancel()
	// If this is not stored, the run's deadline ends it.
	_, _ = c.Runs.Abort(ctx, c.session, runs.AbortRequest{CorrelationID: r.run, Reason: "its caller stopped waiting"})
}

func (c *connection) register(r *request) (frame, error) {
	var input struct {
		Operations []runs.Operation `json:"operations"`
	}
	if err := r.decode(&input); err != nil {
		return frame{}, err
	}
	if len(input.Operations) == 0 {
		return frame{}, invalid("input: operations is required; it takes %s", builtIn(r.OperationID).description)
	}
	var ids []string
	for _, operation := range input.Operations {
		if _, isTool := c.tools[operation.ID]; isTool || builtIn(operation.ID) != nil {
			return frame{}, invalid("%s is one of the server's own operations: choose another name", operation.ID)
		}
		ids = append(ids, operation.ID)
	}
	c.mayBeWorker.Store(true)
	if err := c.worker.Register(context.WithoutCancel(r.ctx), input.Operations); err != nil {
		return frame{}, err
	}
	c.startWorker.Do(func() { c.busy.Go(func() { c.end(c.worker.Serve(c.ctx, c.assign, c.withdraw)) }) })
	return r.response("protocol", map[string]any{"registered": ids}), nil
}

func (c *connection) assign(call runs.Assignment) error {
	c.mu.Lock()
	c.assigned[call.CorrelationID] = true
	c.mu.Unlock()
	input := call.Input
	if len(input) == 0 {
		input = runs.Value("null")
	}
	return c.send(frame{
		Type: requested, RequestID: call.CorrelationID, OperationID: call.OperationID, Input: input,
		ParentRequestID: call.ParentID, Deadline: deadline(call.Deadline.UnixMilli()), CallerID: call.CallerID, IdempotencyKey: call.IdempotencyKey,
	})
}

func (c *connection) withdraw(requestID string) error {
	defer c.settle()
	c.mu.Lock()
	delete(c.assigned, requestID)
	c.abortChildren(requestID)
	c.mu.Unlock()
	return c.send(frame{Type: aborted, RequestID: requestID})
}

// answer takes a worker's frame about a call that it was sent. One about a call that has ended is
// dropped, since it may have crossed the abort.
func (c *connection) answer(f frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.assigned[f.RequestID] || c.closed {
		return
	}
	delete(c.assigned, f.RequestID)
	c.settle()
	var data runs.Value
	var failure *runs.Failure
	switch {
	case f.Type == failed:
		failure = &runs.Failure{Code: f.Code, Message: cmp.Or(f.Message, "the worker gave no message"), Details: f.Details}
	case f.Type == aborted:
		failure = &runs.Failure{Code: wasAborted, Message: "the worker gave it up"}
	case f.Output == nil:
		failure = &runs.Failure{Code: executionError, Message: "the worker's answer has no output: it must be {data, meta?}"}
	default:
		data = f.Output.Data
	}
	c.busy.Go(func() {
		// An answer counts even if the worker hangs up right after it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), time.Minute)
		defer cancel()
		if err := c.worker.Answer(ctx, f.RequestID, data, failure); err != nil {
			c.end(err) // closing fails the call, which would otherwise wait for its deadline
		}
	})
}
