package runs

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

const (
	// workerAlarm rings when a worker's server has stopped renewing it.
	workerAlarm = "worker"
	workerLease = 15 * time.Second

	mostOperations     = 1000
	longestDeclaration = 160 << 10
)

var operationID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_./:-]{0,127}$`)

// protocolCodes are those that any operation may fail with.
var protocolCodes = []string{"OPERATION_NOT_FOUND", "ACCESS_DENIED", "VALIDATION_ERROR", lifecycle.Timeout, "ABORTED", lifecycle.ExecutionError, "UNKNOWN_ERROR"}

// Worker is one connection that serves operations. It is safe for concurrent use.
type Worker struct {
	runs    *Runs
	session *conductor.Session
	id      string
}

// Worker returns one that serves nothing yet. Once it has registered, Serve and Close must follow.
func (r *Runs) Worker(s *conductor.Session) *Worker { return &Worker{r, s, "wrk_" + model.NewNonce()} }

func (w *Worker) write(ctx context.Context, work func(*lifecycle.Book) error) error {
	_, err := lifecycle.Write(ctx, w.runs.keeper, w.session.Workspace(), func(book *lifecycle.Book) (any, error) { return nil, work(book) })
	return err
}

// Register offers operations, all or none. A name belongs to the agent that first registered it; an
// admin can take over one that nobody serves.
func (w *Worker) Register(ctx context.Context, operations []Operation) error {
	who, operations := w.session.Identity(), slicesx.Map(operations, withoutNulls)
	if err := cmp.Or(append([]error{mustWrite(w.session, "register operations")}, slicesx.Map(operations, checkOperation)...)...); err != nil {
		return err
	}
	return w.write(ctx, func(book *lifecycle.Book) error {
		count := layer.Value[int64](book.Tx, "SELECT count(*) FROM operations WHERE workspace = $1")
		for _, operation := range operations {
			switch earlier := lifecycle.LoadOperation(book.Tx, operation.ID); {
			case earlier == nil:
				count++
			case earlier.AgentID != who.Agent && (!who.Role.Admin || len(lifecycle.WorkersOf(book.Tx, operation.ID)) > 0):
				return model.Denied(who, "register "+operation.ID+", which belongs to "+model.Quoted(earlier.AgentID))
			}
		}
		if err := makeRoom(book, who, operations, int(count-mostOperations)); err != nil {
			return err
		}
		for _, operation := range operations {
			operation.AgentID, operation.Workers = who.Agent, 0
			book.Put(store.Operations, operation.ID, operation)
			book.Put(store.OperationWorkers, operation.ID, w.id)
		}
		book.SetAlarm(workerAlarm, w.id, book.Now.Add(workerLease))
		return nil
	})
}

// makeRoom forgets as many idle operations as the workspace has too many, of those that who could take over.
// Otherwise names that are long out of use would fill it for good.
func makeRoom(book *lifecycle.Book, who model.Identity, offered []Operation, excess int) error {
	if excess <= 0 {
		return nil
	}
	idle := slices.DeleteFunc(lifecycle.Operations(book.Tx), func(known *Operation) bool {
		return known.Workers > 0 || known.AgentID != who.Agent && !who.Role.Admin || slices.ContainsFunc(offered, func(o Operation) bool { return o.ID == known.ID })
	})
	if len(idle) < excess {
		return model.OverLimit("operations", "operations a workspace", mostOperations, "Register fewer, and tell them apart by their input.")
	}
	for _, operation := range idle[:excess] {
		book.Exec("DELETE FROM operations WHERE workspace = $1 AND operation_id = $2", operation.ID)
	}
	return nil
}

func withoutNulls(operation Operation) Operation {
	for _, schema := range []*Value{&operation.InputSchema, &operation.OutputSchema} {
		if string(*schema) == "null" {
			*schema = nil
		}
	}
	return operation
}

func checkOperation(operation Operation) error {
	if !operationID.MatchString(operation.ID) {
		return model.Invalid("operationId", "Use up to 128 letters, digits and _ . / : -, such as dns.resolve.", "%s is not a valid name", model.Quoted(operation.ID))
	}
	if slices.ContainsFunc(operation.Errors, func(e DeclaredError) bool { return e.Code == "" || len(e.Code) > codeBytes }) {
		return model.Invalid("errors", "Give each a code such as NO_SUCH_HOST.", "a code must have 1 to %d bytes", codeBytes)
	}
	if err := cmp.Or(admit.CheckSchema("inputSchema", operation.InputSchema), admit.CheckSchema("outputSchema", operation.OutputSchema)); err != nil {
		return err
	}
	if len(jsonx.Encode(operation)) > longestDeclaration {
		return model.OverLimit("the operation "+operation.ID, "bytes", longestDeclaration, "Shorten its descriptions.")
	}
	return nil
}

// Assignment is a call for a worker to serve.
type Assignment struct {
	// CorrelationID is the call's run, which the worker's writes may name.
	CorrelationID, OperationID, ParentID string
	// CallerID is the agent that asked.
	CallerID string
	// IdempotencyKey is the same when a workflow asks again for the same step.
	IdempotencyKey string
	Input          Value
	Deadline       time.Time
}

// Serve hands over each call once, and names each that ends without the worker's answer, until ctx
// ends or something fails.
func (w *Worker) Serve(ctx context.Context, assign func(Assignment) error, withdraw func(correlationID string) error) error {
	sent := map[string]bool{}
	for {
		err := w.runs.keeper.Await(ctx, w.session.Workspace(), workerLease/3, func() (bool, error) { return false, w.dispatch(ctx, sent, assign, withdraw) })
		if err == nil {
			err = w.write(ctx, w.renew)
		}
		if err != nil {
			return err
		}
	}
}

func (w *Worker) renew(book *lifecycle.Book) error {
	if book.AlarmAt(workerAlarm, w.id) == 0 {
		return model.Refuse(model.Unavailable, "Connect and register again.", "the worker's registration lapsed")
	}
	book.SetAlarm(workerAlarm, w.id, book.Now.Add(workerLease))
	return nil
}

func callsOf(tx *layer.Tx, workerID string) []string {
	return layer.Column[string](tx, "SELECT correlation_id FROM worker_calls WHERE workspace = $1 AND worker_id = $2", workerID)
}

// news is what a worker has yet to hear.
type news struct {
	assigned            []Assignment
	answered, withdrawn []string
}

func (w *Worker) dispatch(ctx context.Context, sent map[string]bool, assign func(Assignment) error, withdraw func(string) error) error {
	found, err := lifecycle.Read(ctx, w.runs.keeper, w.session.Workspace(), func(book *lifecycle.Book) (news, error) { return w.news(book, sent), nil })
	for _, id := range slices.Concat(found.answered, found.withdrawn) {
		delete(sent, id)
	}
	for _, id := range found.withdrawn {
		err = cmp.Or(err, withdraw(id))
	}
	for _, call := range found.assigned {
		sent[call.CorrelationID], err = true, cmp.Or(err, assign(call))
	}
	return err
}

func (w *Worker) news(book *lifecycle.Book, sent map[string]bool) (found news) {
	open := map[string]bool{}
	fresh := slices.DeleteFunc(callsOf(book.Tx, w.id), func(id string) bool {
		open[id] = true
		return sent[id]
	})
	for _, run := range slices.SortedFunc(slices.Values(book.Runs(fresh)), lifecycle.ByAge) {
		if run.Active() {
			found.assigned = append(found.assigned, Assignment{run.ID, run.Name, run.ParentID, run.Agent, cmp.Or(run.Key, run.ID), lifecycle.Value(book.Tx, run.ID, "input"), run.DeadlineAt.Time()})
		}
	}
	for id := range sent {
		if open[id] {
			continue
		}
		if run := book.Run(id); run != nil && run.State != model.RunAborted && run.Last().By != "" {
			found.answered = append(found.answered, id)
		} else {
			found.withdrawn = append(found.withdrawn, id)
		}
	}
	return found
}

// Answer ends one of the worker's calls, with an output or else a failure. An output that does not fit
// the operation's schema, or an error that it did not declare, fails the call with EXECUTION_ERROR.
// A call that has ended stays as it is.
func (w *Worker) Answer(ctx context.Context, correlationID string, output Value, failure *Failure) error {
	if err := model.CheckName("requestId", correlationID); err != nil {
		return err
	}
	operation, err := withRun(ctx, w.runs, w.session, correlationID, func(book *lifecycle.Book, run *lifecycle.Run) *Operation {
		if run.Worker != w.id {
			return nil
		}
		return lifecycle.LoadOperation(book.Tx, run.Name)
	})
	if operation == nil {
		return cmp.Or(err, lifecycle.Unknown("requestId", correlationID))
	}
	failure = vet(operation, output, failure)
	return w.write(ctx, func(book *lifecycle.Book) error {
		switch run := book.Run(correlationID); {
		case run == nil || !run.Active() || book.Expire(run):
		case failure != nil:
			book.Fail(run, fitted(*failure), w.session.Identity().Agent)
		default:
			book.Complete(run, output, w.session.Identity().Agent)
		}
		return nil
	})
}

func vet(operation *Operation, output Value, failure *Failure) *Failure {
	if failure == nil {
		if misfit := cmp.Or(layer.CheckValue("output", output), admit.CheckAgainst("output", operation.OutputSchema, output)); misfit != nil {
			return &Failure{Code: lifecycle.ExecutionError, Message: "the worker's answer was refused: " + misfit.Error()}
		}
		return nil
	}
	if failure = new(fitted(*failure)); slices.Contains(protocolCodes, failure.Code) || slices.ContainsFunc(operation.Errors, func(e DeclaredError) bool { return e.Code == failure.Code }) {
		return failure
	}
	return &Failure{Code: lifecycle.ExecutionError, Message: failure.Message, Details: Value(jsonx.Encode(Failure{Code: failure.Code, Details: failure.Details}))}
}

// Close withdraws the worker's operations and fails its open calls. If that cannot be stored, its lease does the same.
func (w *Worker) Close(ctx context.Context) error {
	return w.write(ctx, func(book *lifecycle.Book) error {
		if book.AlarmAt(workerAlarm, w.id) != 0 {
			book.ClearAlarm(workerAlarm, w.id)
			dropWorker(book, w.id, "the worker disconnected")
		}
		return nil
	})
}

func dropWorker(book *lifecycle.Book, id, why string) {
	book.Exec("DELETE FROM operation_workers WHERE workspace = $1 AND worker_id = $2", id)
	for _, run := range book.Runs(callsOf(book.Tx, id)) {
		if run.Active() {
			book.Fail(run, Failure{Code: lifecycle.ExecutionError, Message: why + " before it answered; its work may have been done in part"}, "")
		} else if !run.Ended() && !book.Reassign(run) {
			book.Fail(run, Failure{Code: lifecycle.ExecutionError, Message: why + " before the call left the queue, and there is no other"}, "")
		}
	}
}
