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
	// workerAlarm is the kind of alarm that removes a worker when its lease expires. Serve keeps postponing it, so
	// it fires only if the worker's server has died or stalled.
	workerAlarm = "worker"
	workerLease = 15 * time.Second

	maxOperations = 1000
	// maxOperationBytes limits the JSON of one Operation, including its schemas.
	maxOperationBytes = 160 << 10
)

var operationIDPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_./:-]{0,127}$`)

// Worker is the server's end of one connection on which a remote program serves operations. It is safe for
// concurrent use.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
type Worker struct {
	runs    *Runs
	session *conductor.Session
	id      string
}

// Worker returns a worker that has no operations yet. After its first Register, the caller must call Serve, and
// Close at the end.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (r *Runs) Worker(s *conductor.Session) *Worker { return &Worker{r, s, "wrk_" + model.NewNonce()} }

func (w *Worker) write(ctx context.Context, work func(*lifecycle.UnitOfWork) error) error {
	_, err := lifecycle.Write(ctx, w.runs.manager, w.session.Workspace(), func(uow *lifecycle.UnitOfWork) (any, error) {
		return nil, work(uow)
	})
	return err
}

// Register makes the worker serve the operations. If one is refused, none is registered. An operation's name belongs
// to the agent that first registered it, but an admin can take over a name that no worker is serving.
func (w *Worker) Register(ctx context.Context, operations []Operation) error {
	if err := checkWriter(w.session, "register operations"); err != nil {
		return err
	}
	operations = slicesx.Map(operations, withoutNullSchemas)
	for _, operation := range operations {
		if err := checkOperation(operation); err != nil {
			return err
		}
	}
	who := w.session.Identity()
	return w.write(ctx, func(uow *lifecycle.UnitOfWork) error {
		count := layer.Value[int64](uow.Tx, "SELECT count(*) FROM operations WHERE workspace = $1")
		for _, operation := range operations {
			earlier := lifecycle.LoadOperation(uow.Tx, operation.ID)
			if earlier == nil {
				count++
			} else if !mayReplace(uow.Tx, who, earlier) {
				return model.Denied(who, "register "+operation.ID+", which belongs to "+model.Quoted(earlier.AgentID))
			}
		}
		if err := evictIdleOperations(uow.Tx, who, operations, int(count-maxOperations)); err != nil {
			return err
		}
		for _, operation := range operations {
			operation.AgentID, operation.Workers = who.Agent, 0
			uow.Put(store.Operations, operation.ID, operation)
			uow.Put(store.OperationWorkers, operation.ID, w.id)
		}
		uow.SetAlarm(workerAlarm, w.id, uow.Now.Add(workerLease))
		return nil
	})
}

func mayReplace(tx *layer.Tx, who model.Identity, operation *Operation) bool {
	return operation.AgentID == who.Agent || who.Role.Admin && len(lifecycle.WorkersOf(tx, operation.ID)) == 0
}

// evictIdleOperations deletes excess operations to make room for the incoming ones. It picks only operations that
// have no worker and that who may replace. Without eviction, names that are no longer used would fill the workspace's
// limit for good.
func evictIdleOperations(tx *layer.Tx, who model.Identity, incoming []Operation, excess int) error {
	if excess <= 0 {
		return nil
	}
	var idle []*Operation
	for _, known := range lifecycle.Operations(tx) {
		isIncoming := slices.ContainsFunc(incoming, func(o Operation) bool { return o.ID == known.ID })
		if known.Workers == 0 && (known.AgentID == who.Agent || who.Role.Admin) && !isIncoming {
			idle = append(idle, known)
		}
	}
	if len(idle) < excess {
		return model.OverLimit("operations", "operations a workspace", maxOperations,
			"Register fewer, and tell them apart by their input.")
	}
	for _, operation := range idle[:excess] {
		tx.Exec("DELETE FROM operations WHERE workspace = $1 AND operation_id = $2", operation.ID)
	}
	return nil
}

// withoutNullSchemas treats a schema that is JSON null as absent.
func withoutNullSchemas(operation Operation) Operation {
	for _, schema := range []*Value{&operation.InputSchema, &operation.OutputSchema} {
		if string(*schema) == "null" {
			*schema = nil
		}
	}
	return operation
}

func checkOperation(operation Operation) error {
	if !operationIDPattern.MatchString(operation.ID) {
		return model.Invalid("operationId", "Use up to 128 letters, digits and _ . / : -, such as dns.resolve.",
			"%s is not a valid name", model.Quoted(operation.ID))
	}
	for _, declared := range operation.Errors {
		if declared.Code == "" || len(declared.Code) > maxCodeBytes {
			return model.Invalid("errors", "Give each a code such as NO_SUCH_HOST.",
				"a code must have 1 to %d bytes", maxCodeBytes)
		}
	}
	if err := cmp.Or(
		admit.CheckSchema("inputSchema", operation.InputSchema),
		admit.CheckSchema("outputSchema", operation.OutputSchema),
	); err != nil {
		return err
	}
	if len(jsonx.Encode(operation)) > maxOperationBytes {
		return model.OverLimit("the operation "+operation.ID, "bytes", maxOperationBytes, "Shorten its descriptions.")
	}
	return nil
}

// Close stops the worker from serving its operations, and fails the calls that it has not answered. Calls that are
// still queued move to another worker if there is one. If Close fails, the same happens when the worker's lease
// expires.
func (w *Worker) Close(ctx context.Context) error {
	return w.write(ctx, func(uow *lifecycle.UnitOfWork) error {
		if uow.AlarmAt(workerAlarm, w.id) != 0 {
			uow.ClearAlarm(workerAlarm, w.id)
			removeWorker(uow, w.id, "the worker disconnected")
		}
		return nil
	})
}

// removeWorker unregisters a worker, fails its active calls, and reassigns its queued calls. reason begins the
// message of each failure.
func removeWorker(uow *lifecycle.UnitOfWork, workerID, reason string) {
	uow.Exec("DELETE FROM operation_workers WHERE workspace = $1 AND worker_id = $2", workerID)
	fail := func(call *lifecycle.Run, when string) {
		uow.Fail(call, Failure{Code: lifecycle.ExecutionError, Message: reason + when}, "")
	}
	for _, call := range uow.Runs(openCallsOf(uow.Tx, workerID)) {
		if call.Ended() {
			continue
		}
		if call.Active() {
			fail(call, " before it answered; its work may have been done in part")
		} else if reassigned := uow.Reassign(call); !reassigned {
			fail(call, " before the call left the queue, and there is no other")
		}
	}
}
