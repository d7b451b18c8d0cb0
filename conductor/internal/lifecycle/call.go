package lifecycle

import (
	"math/rand/v2"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// Operation is a function that a remote worker offers to callers. It is stored as JSON.
type Operation struct {
	// ID is the name by which it is called, such as dns.resolve.
	ID          string `json:"operationId"`
	Description string `json:"description,omitempty"`
	// InputSchema and OutputSchema are optional JSON Schemas, against which each call is checked.
	InputSchema  jsonx.Value `json:"inputSchema,omitempty"`
	OutputSchema jsonx.Value `json:"outputSchema,omitempty"`
	// Errors lists the codes that it may fail with, in addition to those of the call protocol.
	Errors []DeclaredError `json:"errors,omitempty"`
	// AgentID is the agent that owns the name. The server sets it.
	AgentID string `json:"agentId,omitempty"`
	// Workers is the number of connections that currently serve it. The server sets it.
	Workers int `json:"workers"`
}

// DeclaredError is an error code that an operation may fail with.
type DeclaredError struct {
	Code        string `json:"code"`
	Description string `json:"description,omitempty"`
}

// LoadOperation returns a registered operation, or nil if there is none with that id.
func LoadOperation(tx *layer.Tx, id string) *Operation {
	return layer.Record[Operation](tx, "SELECT record FROM operations WHERE workspace = $1 AND operation_id = $2", id)
}

// Operations returns the registered operations, ordered by id, each with its number of workers.
func Operations(tx *layer.Tx) []*Operation {
	const query = "SELECT record FROM operations WHERE workspace = $1 ORDER BY operation_id"
	operations := layer.Records[Operation](tx, query)
	workers := map[string]int{}
	for _, id := range layer.Column[string](tx, "SELECT operation_id FROM operation_workers WHERE workspace = $1") {
		workers[id]++
	}
	for _, operation := range operations {
		operation.Workers = workers[operation.ID]
	}
	return operations
}

// WorkersOf returns the ids of the workers that serve an operation.
func WorkersOf(tx *layer.Tx, operationID string) []string {
	const query = "SELECT worker_id FROM operation_workers WHERE workspace = $1 AND operation_id = $2"
	return layer.Column[string](tx, query, operationID)
}

// NoWorker returns the refusal for a call of an operation that no connected worker serves.
func NoWorker(operationID string) error {
	return model.Refuse(model.NotFound, "Start its worker, or check the name against the list of operations.",
		"no connected worker serves the operation %s", model.Quoted(operationID)).With("field", "operationId")
}

// StartCall starts a run that calls the operation named by call.Name, and assigns it to one of that operation's
// workers at random.
func (u *UnitOfWork) StartCall(who model.Identity, call *Run, input jsonx.Value) (*Run, error) {
	call.Kind = KindCall
	if u.Run(call.ID) == nil {
		call.Worker = u.randomWorker(call.Name)
		if call.Worker == "" {
			return nil, NoWorker(call.Name)
		}
		call.Assignee = LoadOperation(u.Tx, call.Name).AgentID
	}
	run, isNew, err := u.Start(who, call, input)
	if err != nil || !isNew || run.Ended() {
		return run, err
	}
	u.Put(store.WorkerCalls, run.Worker, run.ID)
	if run.DeadlineAt != 0 {
		// Unlike other runs, a call can reach its deadline while it is still queued.
		u.SetAlarm(DeadlineAlarm, run.ID, run.DeadlineAt)
	}
	return run, nil
}

// randomWorker returns the id of one of an operation's workers, or "" if it has none.
func (u *UnitOfWork) randomWorker(operationID string) string {
	if workers := WorkersOf(u.Tx, operationID); len(workers) > 0 {
		return workers[rand.IntN(len(workers))]
	}
	return ""
}

// Reassign moves a queued call to one of its operation's current workers. It returns false if there is none.
func (u *UnitOfWork) Reassign(call *Run) bool {
	worker := u.randomWorker(call.Name)
	if worker == "" {
		return false
	}
	u.unassign(call)
	call.Worker = worker
	u.Put(store.WorkerCalls, call.Worker, call.ID)
	u.Save(call)
	return true
}

func (u *UnitOfWork) unassign(call *Run) {
	u.Exec("DELETE FROM worker_calls WHERE workspace = $1 AND worker_id = $2 AND correlation_id = $3",
		call.Worker, call.ID)
}
