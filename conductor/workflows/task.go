package workflows

import (
	"cmp"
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
	// deleteTaskAlarm is the kind of alarm that deletes a closed task. The alarm's subject is the task's id.
	deleteTaskAlarm = "task"
	// closedTaskRetention is how long a closed task stays in the store, so that a resent request can be recognised
	// and answered with DUPLICATE.
	closedTaskRetention = 24 * time.Hour
	// closedByCompletion is the reason that is stored in a task that an agent has completed. It is shown to a caller
	// that then tries to renew the task, or to complete it differently.
	closedByCompletion = "it was completed with another result"

	defaultLease = 5 * time.Minute
	maxLease     = 24 * time.Hour
	// maxTaskContextBytes is the size up to which a run's context is included in its tasks.
	maxTaskContextBytes = 4 << 10
)

// Task is a piece of work that an agent has leased with [Workflows.Next]. It is either a workflow's agent step or a
// message in a flow.
type Task struct {
	// TaskID identifies this lease of the task, for [Workflows.Complete] and [Workflows.Renew]. If the task is
	// leased again, it gets a different TaskID.
	TaskID string `json:"task_id"`
	Queue  string `json:"queue"`
	// Prompt tells the agent what to do.
	Prompt string `json:"prompt"`
	// CorrelationID is the id that the agent should put on the writes that it makes for this task.
	CorrelationID string `json:"correlation_id"`
	// Attempt counts how often the task has been leased, including this time.
	Attempt        int       `json:"attempt"`
	LeaseExpiresAt time.Time `json:"lease_expires_at"`

	// Workflow and StepID identify the workflow's step that the task is for. They are empty for a flow's task.
	Workflow string `json:"workflow,omitempty"`
	StepID   string `json:"step_id,omitempty"`
	// KeyPrefix is the same for every lease of the task. If an agent starts its idempotency keys with it, leasing
	// the task again and repeating its writes does not apply them twice.
	KeyPrefix string `json:"idempotency_key_prefix"`
	// TimeoutAt is when the workflow's step times out. Renewing the lease does not change it.
	TimeoutAt time.Time `json:"timeout_at,omitzero"`
	// ResultSchema, if set, is the JSON Schema that the task's result must match.
	ResultSchema Value `json:"result_schema,omitempty"`
	// Input is the input that the workflow defines for the step, with its placeholders filled in.
	Input Value `json:"input,omitempty"`
	// Unfilled lists the placeholders in the step's prompt and input for which the run's context had no value.
	Unfilled []string `json:"unfilled,omitempty"`
	// Context holds the run's input and the results of earlier steps. It is left out if it exceeds 4 KiB, and can
	// then be read with [Workflows.Trace].
	Context Value `json:"context,omitempty"`

	// Flow and MessageID identify the flow's message that the task is for. They are empty for a workflow's task.
	Flow      string `json:"flow,omitempty"`
	MessageID string `json:"message_id,omitempty"`
	// Message is the body of the flow's message.
	Message Value `json:"message,omitempty"`
	// Processor names the flow's processor that the agent is to act as, and Settings holds that processor's settings.
	Processor string `json:"processor,omitempty"`
	Settings  Value  `json:"settings,omitempty"`
	// Queues maps the keys that [CompleteRequest.Send] may use to the names of the processor's queues.
	Queues map[string]string `json:"queues,omitempty"`
}

// storedTask is a Task as it is stored in JSON, with the fields that agents do not see.
type storedTask struct {
	Task
	// ID identifies the task for its whole life. Each lease's TaskID is this id, a dot and a random suffix.
	ID string `json:"id"`
	// Ordinal sorts tasks that became available at the same time in the order of their creation.
	Ordinal int64 `json:"ordinal"`
	// AvailableAt is the time from which the task can be leased. For a leased task it is the end of the lease.
	AvailableAt model.Micros `json:"available_at"`
	// Lease is how long a lease on the task lasts if the agent asks for no particular duration.
	Lease time.Duration `json:"lease_ns"`
	// Holder is the agent that leased the task last. It is empty if the task was never leased or has been released.
	Holder string `json:"holder,omitempty"`
	// Step is the Step.Number of the workflow's step that created the task. It is 0 for a flow's task.
	Step int64 `json:"step,omitempty"`
	// Hops counts the processors that a flow's message passed through before this task.
	Hops int `json:"hops,omitempty"`
	// Route says where the result of a flow's task is sent. Only its Output and Replies fields are set.
	Route *blueprint.Processor `json:"route,omitempty"`
	// Digest is a hash of the body with which a flow's message was first sent. It distinguishes a resend from a
	// different message that reuses the idempotency key.
	Digest string `json:"digest,omitempty"`
	// Closed is empty while the task is open. Afterwards it says why the task ended, for use in error messages.
	Closed string `json:"closed,omitempty"`
	// Fingerprint is a hash of the request that completed the task. It is used to recognise a resend of that request.
	Fingerprint string `json:"fingerprint,omitempty"`
}

const selectTasks = "SELECT record FROM agent_tasks WHERE workspace = $1"

// newTask gives a task an id and makes it available at once. It does not store the task.
func newTask(tx *layer.Tx, task Task) *storedTask {
	id := "tsk_" + model.NewNonce() + model.NewNonce()[:8]
	task.KeyPrefix = cmp.Or(task.KeyPrefix, id)
	return &storedTask{Task: task, ID: id, Ordinal: tx.State.NextOrdinal(), AvailableAt: tx.Now, Lease: defaultLease}
}

func loadTask(tx *layer.Tx, id string) *storedTask {
	return layer.Record[storedTask](tx, selectTasks+" AND task_id = $2", id)
}

// save stores the task. A closed task is stored with an empty queue column, so that queries by queue find only open
// tasks.
func (t *storedTask) save(tx *layer.Tx) {
	queue := t.Queue
	if t.Closed != "" {
		queue = ""
	}
	tx.Put(store.AgentTasks, t.ID, queue, t.Processor, t.MessageID, t.AvailableAt, t.Ordinal, t)
}

// close takes the task out of its queue, clears its large fields, and schedules its deletion. reason is shown to an
// agent that tries to complete the task afterwards. Closing a task that is already closed does nothing.
func (t *storedTask) close(tx *layer.Tx, reason string) {
	if t.Closed != "" {
		return
	}
	t.Closed = reason
	t.Prompt, t.Context, t.Input = "", nil, nil
	// A task without a processor may hold a flow's response. Keep its body, in case the sender asks for it again.
	if t.Processor != "" {
		t.Message = nil
	}
	t.save(tx)
	tx.SetAlarm(deleteTaskAlarm, t.ID, tx.Now.Add(closedTaskRetention))
	if t.MessageID == "" {
		return
	}
	if q := queues.get(tx, t.Queue); q != nil {
		q.Depth--
		queues.put(tx, q.Name, q)
	}
}

func deleteTask(uow *lifecycle.UnitOfWork, id string) {
	uow.Exec("DELETE FROM agent_tasks WHERE workspace = $1 AND task_id = $2", id)
}

// enqueueTask creates the task for an agent step that the run has just entered, in the queue that the step's agentId
// names.
func (d *driver) enqueueTask(step *flow.Step) {
	scope := d.scope()
	queue := scope.Text(step.AgentID)
	if err := checkQueueName(queue); err != nil {
		d.failStepWith(err)
		return
	}
	t := newTask(d.uow.Tx, Task{
		Queue:         queue,
		Prompt:        scope.Text(step.Prompt),
		CorrelationID: d.run.ID,
		Workflow:      d.version.Name,
		StepID:        step.ID,
		KeyPrefix:     d.idempotencyKey(),
		TimeoutAt:     d.Current.TimeoutAt.Time(),
		ResultSchema:  step.ResultSchema,
		Input:         scope.JSON(step.Input),
		Unfilled:      d.Current.Unfilled,
		Context:       d.contextForTask(),
	})
	t.Step = d.Current.Number
	t.Lease = min(cmp.Or(flow.Duration(step.Lease), defaultLease), maxLease)
	t.save(d.uow.Tx)
	d.Current.Subject = t.ID
}

// contextForTask returns the run's context as it is included in a task, or nil if it is too large for that.
func (d *driver) contextForTask() Value {
	context := jsonx.ParseObject(string(d.Context))
	if jsonx.IsObject(context.Get("input")) {
		// The members of an input object are also at the top level of the context, so remove this second copy.
		context.Set("input", "")
	}
	if text := context.String(); len(text) <= maxTaskContextBytes {
		return Value(text)
	}
	return nil
}

func checkQueueName(name string) error {
	if name == "" {
		return model.Invalid("queue", "An agent step's queue is its agentId.", "is required")
	}
	return model.CheckName("queue", name)
}
