package lifecycle

import (
	"math/rand/v2"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// Operation is what a remote worker offers. Its JSON is stored.
type Operation struct {
	ID           string      `json:"operationId"`
	Description  string      `json:"description,omitempty"`
	InputSchema  jsonx.Value `json:"inputSchema,omitempty"`
	OutputSchema jsonx.Value `json:"outputSchema,omitempty"`
	// Errors are the codes that it may fail with, besides the protocol's own.
	Errors []DeclaredError `json:"errors,omitempty"`
	// AgentID is whose it is, and Workers how many connections serve it now. The server sets both.
	AgentID string `json:"agentId,omitempty"`
	Workers int    `json:"workers"`
}

// DeclaredError is one way in which an operation can fail.
type DeclaredError struct {
	Code        string `json:"code"`
	Description string `json:"description,omitempty"`
}

// LoadOperation returns a registered operation, or nil.
func LoadOperation(tx *layer.Tx, id string) *Operation {
	return layer.Record[Operation](tx, "SELECT record FROM operations WHERE workspace = $1 AND operation_id = $2", id)
}

// Operations lists the registered operations by id.
func Operations(tx *layer.Tx) []*Operation {
	operations := layer.Records[Operation](tx, "SELECT record FROM operations WHERE workspace = $1 ORDER BY operation_id")
	workers := map[string]int{}
	for _, id := range layer.Column[string](tx, "SELECT operation_id FROM operation_workers WHERE workspace = $1") {
		workers[id]++
	}
	for _, operation := range operations {
		operation.Workers = workers[operation.ID]
	}
	return operations
}

// WorkersOf returns the connections that serve an operation.
func WorkersOf(tx *layer.Tx, operationID string) []string {
	return layer.Column[string](tx, "SELECT worker_id FROM operation_workers WHERE workspace = $1 AND operation_id = $2", operationID)
}

// NoWorker refuses a call that nobody would answer.
func NoWorker(operationID string) error {
	return model.Refuse(model.NotFound, "Start its worker, or check the name against the list of operations.",
		"no connected worker serves the operation %s", model.Quoted(operationID)).With("field", "operationId")
}

// StartCall starts a run of the operation that it names, and hands it to one of that operation's workers.
func (b *Book) StartCall(who model.Identity, call *Run, input jsonx.Value) (*Run, error) {
	if call.Kind = KindCall; b.Run(call.ID) == nil {
		if call.Worker = b.anyWorker(call.Name); call.Worker == "" {
			return nil, NoWorker(call.Name)
		}
		call.Assignee = LoadOperation(b.Tx, call.Name).AgentID
	}
	run, isNew, err := b.Start(who, call, input)
	if isNew && !run.Ended() {
		if b.Put(store.WorkerCalls, run.Worker, run.ID); run.DeadlineAt != 0 {
			b.SetAlarm(DeadlineAlarm, run.ID, run.DeadlineAt) // a caller's deadline holds in the queue too
		}
	}
	return run, err
}

func (b *Book) anyWorker(operationID string) string {
	if workers := WorkersOf(b.Tx, operationID); len(workers) > 0 {
		return workers[rand.IntN(len(workers))]
	}
	return ""
}

// Reassign hands a queued call to one of the workers that its operation has now, and reports whether there is one.
func (b *Book) Reassign(call *Run) bool {
	worker := b.anyWorker(call.Name)
	if worker != "" {
		b.unassign(call)
		call.Worker = worker
		b.Put(store.WorkerCalls, call.Worker, call.ID)
		b.Save(call)
	}
	return worker != ""
}

func (b *Book) unassign(call *Run) {
	b.Exec("DELETE FROM worker_calls WHERE workspace = $1 AND worker_id = $2 AND correlation_id = $3", call.Worker, call.ID)
}
