package workflows

import (
	"cmp"
	"context"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/blueprint"
	"graphconductor/internal/spec/flow"
)

const (
	forgetTaskAlarm = "task"
	closedTaskKept  = 24 * time.Hour

	defaultLease = 5 * time.Minute
	longestLease = 24 * time.Hour
	// sharedContextBytes is how large a run's context may be and still come with its task.
	sharedContextBytes = 4 << 10
)

// Task is a piece of work as an agent gets it: a workflow's step, or a message in a flow.
type Task struct {
	// TaskID names this lease of the task. Whoever leases it next gets another.
	TaskID string `json:"task_id"`
	Queue  string `json:"queue"`
	Prompt string `json:"prompt"`
	// CorrelationID goes with the writes that the task leads to.
	CorrelationID  string    `json:"correlation_id"`
	Attempt        int       `json:"attempt"`
	LeaseExpiresAt time.Time `json:"lease_expires_at"`

	Workflow string `json:"workflow,omitempty"`
	StepID   string `json:"step_id,omitempty"`
	// KeyPrefix is the same in every attempt. Idempotency keys that start with it keep a second attempt
	// by the same agent from writing twice.
	KeyPrefix    string    `json:"idempotency_key_prefix"`
	TimeoutAt    time.Time `json:"timeout_at,omitzero"`
	ResultSchema Value     `json:"result_schema,omitempty"`
	// Input is the step's own, filled in. Unfilled are the paths that it or the prompt found nothing at.
	Input    Value    `json:"input,omitempty"`
	Unfilled []string `json:"unfilled,omitempty"`
	// Context is left out if it is large; read_run with whole gives it.
	Context Value `json:"context,omitempty"`

	Flow      string `json:"flow,omitempty"`
	MessageID string `json:"message_id,omitempty"`
	Message   Value  `json:"message,omitempty"`
	Processor string `json:"processor,omitempty"`
	Settings  Value  `json:"settings,omitempty"`
	// Queues are the processor's by key, which complete_task's send may name.
	Queues map[string]string `json:"queues,omitempty"`
}

// task is a Task with its place in a queue. Its JSON is stored.
type task struct {
	Task
	ID          string        `json:"id"`
	Ordinal     int64         `json:"ordinal"`
	AvailableAt model.Micros  `json:"available_at"`
	Lease       time.Duration `json:"lease_ns"`
	Holder      string        `json:"holder,omitempty"`
	// Step is the number of a workflow's step. Hops counts the processors that a message has passed.
	Step  int64                `json:"step,omitempty"`
	Hops  int                  `json:"hops,omitempty"`
	Route *blueprint.Processor `json:"route,omitempty"`
	// Digest tells a resend of its message from another one.
	Digest string `json:"digest,omitempty"`
	// Closed says how it ended, and Fingerprint is that of the answer, if one ended it.
	Closed      string `json:"closed,omitempty"`
	Fingerprint string `json:"fingerprint,omitempty"`
}

const selectTasks = "SELECT record FROM agent_tasks WHERE workspace = $1"

func newTask(tx *layer.Tx, shown Task) *task {
	id := "tsk_" + model.NewNonce() + model.NewNonce()[:8]
	shown.KeyPrefix = cmp.Or(shown.KeyPrefix, id)
	return &task{Task: shown, ID: id, Ordinal: tx.State.NextOrdinal(), AvailableAt: tx.Now, Lease: defaultLease}
}

func loadTask(tx *layer.Tx, id string) *task {
	return layer.Record[task](tx, selectTasks+" AND task_id = $2", id)
}

func (t *task) save(tx *layer.Tx) {
	queue := t.Queue
	if t.Closed != "" {
		queue = ""
	}
	tx.Put(store.AgentTasks, t.ID, queue, t.Processor, t.MessageID, t.AvailableAt, t.Ordinal, t)
}

// close takes a task out of its queue, unless it has left.
func (t *task) close(tx *layer.Tx, how string) {
	if t.Closed != "" {
		return
	}
	if t.Closed, t.Prompt, t.Context, t.Input = how, "", nil, nil; t.Processor != "" {
		t.Message = nil // a response stays, for a caller who asks again
	}
	t.save(tx)
	tx.SetAlarm(forgetTaskAlarm, t.ID, tx.Now.Add(closedTaskKept))
	if t.MessageID != "" {
		if q := queues.get(tx, t.Queue); q != nil {
			q.Depth--
			queues.put(tx, q.Name, q)
		}
	}
}

func forgetTask(book *lifecycle.Book, id string) func(context.Context) {
	book.Exec("DELETE FROM agent_tasks WHERE workspace = $1 AND task_id = $2", id)
	return nil
}

func (d *driver) offerTask(step *flow.Step) {
	scope := d.scope()
	queue := scope.Text(step.AgentID)
	if err := checkQueue(queue); err != nil {
		d.failWith(err)
		return
	}
	t := newTask(d.book.Tx, Task{
		Queue: queue, Prompt: scope.Text(step.Prompt), CorrelationID: d.run.ID, Workflow: d.version.Name, StepID: step.ID,
		KeyPrefix: d.key(), TimeoutAt: d.Current.TimeoutAt.Time(), ResultSchema: step.ResultSchema,
	})
	t.Input, t.Unfilled = scope.JSON(step.Input), d.Current.Unfilled
	shared := jsonx.ParseObject(string(d.Context))
	if jsonx.IsObject(shared.Get("input")) {
		shared.Set("input", "") // its members are there already
	}
	if text := shared.String(); len(text) <= sharedContextBytes {
		t.Context = Value(text)
	}
	t.Step, t.Lease, d.Current.Subject = d.Current.Number, min(cmp.Or(flow.Duration(step.Lease), defaultLease), longestLease), t.ID
	t.save(d.book.Tx)
}

func checkQueue(name string) error {
	if name == "" {
		return model.Invalid("queue", "An agent step's queue is its agentId.", "is required")
	}
	return model.CheckName("queue", name)
}
