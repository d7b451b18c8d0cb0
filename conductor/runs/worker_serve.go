package runs

import (
	"cmp"
	"context"
	"slices"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// protocolCodes are the error codes that any operation may fail with, without declaring them.
var protocolCodes = []string{
	"OPERATION_NOT_FOUND", "ACCESS_DENIED", "VALIDATION_ERROR", lifecycle.Timeout, "ABORTED", lifecycle.ExecutionError,
	"UNKNOWN_ERROR",
}

// Assignment is a call that [Worker.Serve] gives to a worker to carry out.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
type Assignment struct {
	// CorrelationID is the id of the call's run. The worker may put it on its writes.
	CorrelationID string
	OperationID   string
	// ParentID is the run that the call is a child of, if any.
	ParentID string
	// CallerID is the agent that made the call.
	CallerID string
	// IdempotencyKey stays the same when a workflow retries a step with a new call.
	IdempotencyKey string
	Input          Value
	Deadline       time.Time
}

// Serve calls assign once for each call that the worker is to carry out. It calls withdraw for each of those that
// ends without the worker's answer, for example by an abort or a timeout. It also keeps renewing the worker's lease.
// It returns only with an error: when ctx ends, a callback or the store fails, or the lease has expired.
func (w *Worker) Serve(
	ctx context.Context, assign func(Assignment) error, withdraw func(correlationID string) error,
) error {
	sent := map[string]bool{}
	dispatch := func() (done bool, _ error) { return false, w.dispatch(ctx, sent, assign, withdraw) }
	for {
		if err := w.runs.manager.WaitUntil(ctx, w.session.Workspace(), workerLease/3, dispatch); err != nil {
			return err
		}
		if err := w.write(ctx, w.renewLease); err != nil {
			return err
		}
	}
}

func (w *Worker) renewLease(uow *lifecycle.UnitOfWork) error {
	if uow.AlarmAt(workerAlarm, w.id) == 0 {
		return model.Refuse(model.Unavailable, "Connect and register again.", "the worker's registration lapsed")
	}
	uow.SetAlarm(workerAlarm, w.id, uow.Now.Add(workerLease))
	return nil
}

// openCallsOf returns the ids of a worker's calls that have not ended.
func openCallsOf(tx *layer.Tx, workerID string) []string {
	const query = "SELECT correlation_id FROM worker_calls WHERE workspace = $1 AND worker_id = $2"
	return layer.Column[string](tx, query, workerID)
}

// callChanges is the difference between a worker's calls in the store and the calls that it has been sent.
type callChanges struct {
	// assigned are active calls that the worker has not been sent.
	assigned []Assignment
	// answered and withdrawn are calls that were sent and have ended, with and without the worker's answer.
	answered, withdrawn []string
}

// dispatch reports the changes in the worker's calls to the callbacks, and updates sent, which is the set of open
// calls that the worker knows of. It reports every change even if a callback fails, and returns the first error.
func (w *Worker) dispatch(
	ctx context.Context, sent map[string]bool, assign func(Assignment) error, withdraw func(string) error,
) error {
	find := func(uow *lifecycle.UnitOfWork) (callChanges, error) { return w.findChanges(uow, sent), nil }
	changes, err := lifecycle.Read(ctx, w.runs.manager, w.session.Workspace(), find)
	if err != nil {
		return err
	}
	for _, id := range changes.answered {
		delete(sent, id)
	}
	var errs []error
	for _, id := range changes.withdrawn {
		delete(sent, id)
		errs = append(errs, withdraw(id))
	}
	for _, call := range changes.assigned {
		sent[call.CorrelationID] = true
		errs = append(errs, assign(call))
	}
	return cmp.Or(errs...)
}

func (w *Worker) findChanges(uow *lifecycle.UnitOfWork, sent map[string]bool) (changes callChanges) {
	open := map[string]bool{}
	var unsent []string
	for _, id := range openCallsOf(uow.Tx, w.id) {
		open[id] = true
		if !sent[id] {
			unsent = append(unsent, id)
		}
	}
	for _, run := range slices.SortedFunc(slices.Values(uow.Runs(unsent)), lifecycle.ByAge) {
		if !run.Active() {
			continue
		}
		changes.assigned = append(changes.assigned, Assignment{
			CorrelationID:  run.ID,
			OperationID:    run.Name,
			ParentID:       run.ParentID,
			CallerID:       run.Agent,
			IdempotencyKey: cmp.Or(run.Key, run.ID),
			Input:          lifecycle.Value(uow.Tx, run.ID, "input"),
			Deadline:       run.DeadlineAt.Time(),
		})
	}
	for id := range sent {
		if open[id] {
			continue
		}
		// Apart from an abort, only the worker's answer ends a call in the name of an agent.
		if run := uow.Run(id); run != nil && run.State != model.RunAborted && run.LastTransition().By != "" {
			changes.answered = append(changes.answered, id)
		} else {
			changes.withdrawn = append(changes.withdrawn, id)
		}
	}
	return changes
}

// Answer completes one of the worker's calls with output, or fails it if failure is not nil. An output that does not
// match the operation's schema, or a failure with an undeclared code, fails the call with EXECUTION_ERROR. An answer
// to a call that has already ended is ignored.
func (w *Worker) Answer(ctx context.Context, correlationID string, output Value, failure *Failure) error {
	if err := model.CheckName("requestId", correlationID); err != nil {
		return err
	}
	operationOf := func(uow *lifecycle.UnitOfWork, run *lifecycle.Run) *Operation {
		if run.Worker != w.id {
			return nil
		}
		return lifecycle.LoadOperation(uow.Tx, run.Name)
	}
	operation, err := viewRun(ctx, w.runs, w.session, correlationID, operationOf)
	if err != nil {
		return err
	}
	if operation == nil {
		return lifecycle.UnknownRun("requestId", correlationID)
	}
	if failure == nil {
		failure = checkOutput(operation, output)
	} else {
		failure = withAllowedCode(operation, truncateFailure(*failure))
	}
	return w.write(ctx, func(uow *lifecycle.UnitOfWork) error {
		run := uow.Run(correlationID)
		if run == nil || !run.Active() {
			return nil
		}
		if expired := uow.Expire(run); expired {
			return nil
		}
		if failure != nil {
			uow.Fail(run, truncateFailure(*failure), w.session.Identity().Agent)
		} else {
			uow.Complete(run, output, w.session.Identity().Agent)
		}
		return nil
	})
}

// checkOutput returns the failure that an invalid output leads to, or nil if the output is valid.
func checkOutput(operation *Operation, output Value) *Failure {
	err := layer.CheckValue("output", output)
	if err == nil {
		err = admit.CheckAgainst("output", operation.OutputSchema, output)
	}
	if err == nil {
		return nil
	}
	return &Failure{Code: lifecycle.ExecutionError, Message: "the worker's answer was refused: " + err.Error()}
}

// withAllowedCode returns the failure unchanged if the protocol or the operation declares its code. Otherwise it
// returns an EXECUTION_ERROR whose details hold the original code and details.
func withAllowedCode(operation *Operation, failure Failure) *Failure {
	declared := slices.ContainsFunc(operation.Errors, func(e DeclaredError) bool { return e.Code == failure.Code })
	if declared || slices.Contains(protocolCodes, failure.Code) {
		return &failure
	}
	original := Value(jsonx.Encode(Failure{Code: failure.Code, Details: failure.Details}))
	return &Failure{Code: lifecycle.ExecutionError, Message: failure.Message, Details: original}
}
