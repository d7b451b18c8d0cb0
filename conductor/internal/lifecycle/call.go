package lifecycle

import (
	"math/rand/v2"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/jsonx"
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
		workers := WorkersOf(b.Tx, call.Name)
		if len(workers) == 0 {
			return nil, NoWorker(call.Name)
		}
		call.Worker = workers[rand.IntN(len(workers))]
		call.Assignee = LoadOperation(b.Tx, call.Name).AgentID
	}
	run, isNew, err := b.Start(who, call, input)
	if isNew {
		b.Put(store.WorkerCalls, run.Worker, run.ID)
		b.SetAlarm(DeadlineAlarm, run.ID, run.DeadlineAt) // a caller's deadline holds in the queue too
	}
	return run, err
}
