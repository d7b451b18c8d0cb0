package calls

import (
	"cmp"
	"context"
	"errors"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// callRemote calls a worker's operation: it starts a run for the call and waits for the run to end. If the caller
// stops waiting, the run is aborted.
func (c *connection) callRemote(r *request) (frame, error) {
	call := runs.CallRequest{OperationID: r.OperationID, Input: r.Input, ParentID: r.run}
	if r.Deadline != 0 {
		call.Within = max(time.Until(time.UnixMilli(int64(r.Deadline))), time.Microsecond)
	}
	// If this were cancelled halfway, the run might exist without anyone knowing its id.
	started, err := c.Runs.Call(context.WithoutCancel(r.ctx), c.session, call)
	if err != nil {
		refusal := conductor.RefusalOf(err)
		if refusal.Status == conductor.NotFound && refusal.Details["field"] == "operationId" {
			details := map[string]string{"operationId": r.OperationID, "hint": refusal.Hint}
			return frame{}, &callError{codeOperationNotFound, refusal.Message, details}
		}
		return frame{}, err
	}
	r.run = started.CorrelationID
	r.markRunKnown()
	read := runs.ReadRequest{CorrelationID: r.run, Until: "ended", WaitSeconds: maxWaitSeconds, Whole: true}
	for {
		run, err := c.Runs.Read(r.ctx, c.session, read)
		switch {
		case err != nil:
			c.abortRemote(r)
			return frame{}, err
		case run.Error != nil:
			return frame{}, &callError{run.Error.Code, run.Error.Message, run.Error.Details}
		case run.State == "aborted":
			return frame{}, &callError{codeAborted, "the call was aborted", map[string]string{"reason": run.Reason}}
		case run.Ended():
			return r.response("worker", run.Output), nil
		}
	}
}

// abortRemote aborts the run of a remote call whose caller has stopped waiting.
func (c *connection) abortRemote(r *request) {
	if errors.Is(context.Cause(r.ctx), errDeadline) {
		return // the run has the same deadline
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.ctx), cleanupTimeout)
	defer cancel()
	// If the abort fails, the run's deadline ends it.
	_, _ = c.Runs.Abort(ctx, c.session, runs.AbortRequest{CorrelationID: r.run, Reason: "its caller stopped waiting"})
}

// register serves operations.register, which makes the peer a worker for the given operations.
func (c *connection) register(r *request) (frame, error) {
	var input struct {
		Operations []runs.Operation `json:"operations"`
	}
	if err := r.decode(&input); err != nil {
		return frame{}, err
	}
	if len(input.Operations) == 0 {
		usage := findBuiltIn(r.OperationID).description
		return frame{}, validationError("input: operations is required; it takes %s", usage)
	}
	var ids []string
	for _, operation := range input.Operations {
		if _, isTool := c.toolNames[operation.ID]; isTool || findBuiltIn(operation.ID) != nil {
			return frame{}, validationError("%s is one of the server's own operations: choose another name",
				operation.ID)
		}
		ids = append(ids, operation.ID)
	}
	c.mayBeWorker.Store(true)
	if err := c.worker.Register(context.WithoutCancel(r.ctx), input.Operations); err != nil {
		return frame{}, err
	}
	c.startWorker.Do(func() { c.goroutines.Go(func() { c.end(c.worker.Serve(c.ctx, c.assign, c.withdraw)) }) })
	return r.response("protocol", map[string]any{"registered": ids}), nil
}

// assign sends a call to the peer, which is its worker.
func (c *connection) assign(call runs.Assignment) error {
	c.mu.Lock()
	c.assigned[call.CorrelationID] = true
	c.mu.Unlock()
	input := call.Input
	if len(input) == 0 {
		input = runs.Value("null")
	}
	return c.send(frame{
		Type: typeRequested, RequestID: call.CorrelationID, OperationID: call.OperationID, Input: input,
		ParentRequestID: call.ParentID, Deadline: deadline(call.Deadline.UnixMilli()),
		CallerID: call.CallerID, IdempotencyKey: call.IdempotencyKey,
	})
}

// withdraw tells the worker that a call is aborted, and cancels the requests that it made for that call.
func (c *connection) withdraw(requestID string) error {
	defer c.signalCallEnded()
	c.mu.Lock()
	delete(c.assigned, requestID)
	c.abortChildren(requestID)
	c.mu.Unlock()
	return c.send(frame{Type: typeAborted, RequestID: requestID})
}

// answer records a worker's answer to a call that it was assigned. An answer to a call that has ended is dropped,
// since the worker may have sent it before it saw the abort.
func (c *connection) answer(f frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.assigned[f.RequestID] || c.closed {
		return
	}
	delete(c.assigned, f.RequestID)
	c.signalCallEnded()
	var data runs.Value
	var failure *runs.Failure
	switch {
	case f.Type == typeError:
		message := cmp.Or(f.Message, "the worker gave no message")
		failure = &runs.Failure{Code: f.Code, Message: message, Details: f.Details}
	case f.Type == typeAborted:
		failure = &runs.Failure{Code: codeAborted, Message: "the worker gave it up"}
	case f.Output == nil:
		failure = &runs.Failure{
			Code: codeExecution, Message: "the worker's answer has no output: it must be {data, meta?}",
		}
	default:
		data = f.Output.Data
	}
	c.goroutines.Go(func() {
		// An answer counts even if the worker hangs up right after it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), time.Minute)
		defer cancel()
		if err := c.worker.Answer(ctx, f.RequestID, data, failure); err != nil {
			c.end(err) // closing fails the call, which would otherwise wait for its deadline
		}
	})
}
