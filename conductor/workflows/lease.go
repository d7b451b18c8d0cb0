package workflows

import (
	"cmp"
	"context"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
)

// leasePollInterval is how often a caller that is waiting for a task checks its queue when nothing has been committed.
// It has to poll, because a task also becomes available when its lease expires, and no commit announces that.
const leasePollInterval = 250 * time.Millisecond

// NextRequest is the argument of [Workflows.Next]. Only Queue is required.
type NextRequest struct {
	Queue        string  `json:"queue" jsonschema_description:"An agent step's agentId, or a processor's input."`
	WaitSeconds  float64 `json:"wait_seconds,omitempty" jsonschema_description:"If it is empty, wait this long (at most 50)."`
	LeaseSeconds float64 `json:"lease_seconds,omitempty" jsonschema_description:"How long you may be silent before others can take it. Default: the step's, else 300."`
	Processor    string  `json:"processor,omitempty" jsonschema_description:"Only this processor's tasks, where several read one queue."`
}

// Leased is the reply of [Workflows.Next].
type Leased struct {
	// Task is the task that the caller has leased, or nil if none became available in time.
	Task *Task `json:"task,omitempty"`
	// Notice suggests what to do if there was no task.
	Notice string `json:"notice,omitempty"`
}

// Next leases the oldest available task in a queue, and waits up to WaitSeconds for one if necessary. Unless the
// caller completes or renews the task before the lease expires, the task becomes available to other agents again.
func (w *Workflows) Next(ctx context.Context, s *conductor.Session, request NextRequest) (*Leased, error) {
	wait, err := layer.CheckWait(request.WaitSeconds)
	if err != nil {
		return nil, err
	}
	lease, err := model.CheckSeconds("lease_seconds", request.LeaseSeconds, 0, maxLease)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(checkQueueName(request.Queue), model.CheckName("processor", request.Processor)); err != nil {
		return nil, err
	}
	deadline := time.Now().Add(wait)
	for {
		t, err := write(ctx, w, s, "take tasks", func(uow *lifecycle.UnitOfWork) (*Task, error) {
			return leaseTask(uow, s.Identity().Agent, request, lease), nil
		})
		if t != nil || err != nil {
			return &Leased{Task: t}, err
		}
		available, err := w.waitForTask(ctx, s, request, deadline)
		if !available {
			const notice = "There is no task in that queue now. Ask again with wait_seconds, or check its name: " +
				"list_workflows with a name shows a workflow's agentIds, or a flow's queues."
			return &Leased{Notice: notice}, err
		}
	}
}

// availableTask returns the task in the requested queue that has been available for the longest time. It returns nil
// if the queue is empty or all its tasks are leased.
func (r NextRequest) availableTask(tx *layer.Tx) *storedTask {
	query, args := selectTasks+" AND queue = $2", []any{r.Queue}
	if r.Processor != "" {
		query, args = query+" AND processor = $3", append(args, r.Processor)
	}
	t := layer.Record[storedTask](tx, query+" ORDER BY available_at, ordinal LIMIT 1", args...)
	if t == nil || t.AvailableAt > tx.Now {
		return nil
	}
	return t
}

// leaseTask leases the oldest available task in the requested queue to an agent, and gives the lease a new TaskID.
// It returns nil if no task is available.
func leaseTask(uow *lifecycle.UnitOfWork, agent string, request NextRequest, lease time.Duration) *Task {
	for {
		t := request.availableTask(uow.Tx)
		if t == nil {
			return nil
		}
		if t.isObsolete(uow) {
			t.close(uow.Tx, "its step "+verdictAbandoned)
			continue
		}
		t.Attempt++
		t.TaskID, t.Holder = t.ID+"."+model.NewNonce()[:8], agent
		t.extendLease(uow.Tx, lease)
		return &t.Task
	}
}

// isObsolete reports whether the task belongs to a workflow's step that has timed out or whose run is no longer
// active. The execution's alarm closes such a task, but it may not have fired yet.
func (t *storedTask) isObsolete(uow *lifecycle.UnitOfWork) bool {
	if t.Step == 0 {
		return false
	}
	return uow.Run(t.CorrelationID).Status().Refusal(uow.Now) != nil || !t.TimeoutAt.After(uow.Now.Time())
}

// extendLease hides the task from other agents for the given time from now, and stores it. A duration of 0 means the
// task's default lease.
func (t *storedTask) extendLease(tx *layer.Tx, lease time.Duration) {
	t.AvailableAt = tx.Now.Add(cmp.Or(lease, t.Lease))
	t.LeaseExpiresAt = t.AvailableAt.Time()
	t.save(tx)
}

// waitForTask blocks until the requested queue has an available task or the deadline passes, and reports whether it
// has one. It does not lease the task, so another agent may still get it first.
func (w *Workflows) waitForTask(
	ctx context.Context, s *conductor.Session, request NextRequest, deadline time.Time,
) (available bool, _ error) {
	untilDeadline, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	leave, hasTurn := w.waitQueues.join(untilDeadline, waitKey{s.Workspace(), request.Queue, request.Processor})
	defer leave()
	if !hasTurn {
		return false, nil
	}
	check := func() (_ bool, err error) {
		available, err = read(ctx, w, s, func(tx *layer.Tx) (bool, error) {
			return request.availableTask(tx) != nil, nil
		})
		return available, err
	}
	for time.Now().Before(deadline) {
		err := w.manager.WaitUntil(ctx, s.Workspace(), min(time.Until(deadline), leasePollInterval), check)
		if available || err != nil {
			return available, err
		}
	}
	return false, nil
}

// loadLeasedTask returns the task for a TaskID that Workflows.Next gave to the session's agent. It returns a refusal
// if the task has since been released or leased again. A lease that has expired is still accepted, as long as nobody
// has leased the task in the meantime.
func loadLeasedTask(tx *layer.Tx, s *conductor.Session, taskID string) (*storedTask, error) {
	if err := model.CheckName("task_id", taskID); err != nil {
		return nil, err
	}
	id, _, _ := strings.Cut(taskID, ".")
	t := loadTask(tx, id)
	switch {
	case t == nil || t.Attempt == 0:
		const hint = "Use the task_id that next_task gave in this workspace. A stopped flow's tasks are gone."
		return nil, model.Refuse(model.NotFound, hint, "there is no such task: %s", model.Quoted(taskID)).
			With("field", "task_id")
	case t.TaskID != taskID:
		return nil, leaseLostError("superseded", "its lease ended, and it was offered again")
	case t.Holder != s.Identity().Agent:
		return nil, model.Denied(s.Identity(), "answer a task that another agent leased")
	}
	return t, nil
}

func leaseLostError(reason, explanation string) error {
	return model.Refuse(model.ClaimLost, "Drop this work, and take another task with next_task.",
		"the task is no longer yours: %s", explanation).With("reason", reason)
}

// checkTaskOpen returns a refusal if a task can no longer be completed or renewed. Otherwise it returns the driver of
// the task's workflow run, or nil if the task belongs to a flow.
func (w *Workflows) checkTaskOpen(uow *lifecycle.UnitOfWork, t *storedTask) (*driver, error) {
	var d *driver
	if t.Step != 0 {
		d = w.loadDriver(uow, t.CorrelationID)
	}
	switch {
	case d != nil && d.run.State == model.RunAborted:
		return nil, d.run.Status().Refusal(uow.Now)
	case t.Closed != "":
		return nil, leaseLostError("closed", t.Closed)
	case d != nil && (!d.isAt(t.Step) || d.isOverdue()):
		return nil, leaseLostError("closed", "its step or its run has timed out")
	}
	return d, nil
}

// RenewRequest is the argument of [Workflows.Renew]. TaskID is the one that [Workflows.Next] returned.
type RenewRequest struct {
	TaskID       string  `json:"task_id"`
	LeaseSeconds float64 `json:"lease_seconds,omitempty" jsonschema_description:"From now. Default: the step's, else 300."`
	Release      bool    `json:"release,omitempty" jsonschema_description:"Put it back in its queue for another agent."`
}

// Renewed is the reply of [Workflows.Renew].
type Renewed struct {
	TaskID string `json:"task_id"`
	// LeaseExpiresAt is the new end of the lease. It is the zero time if the task was released.
	LeaseExpiresAt time.Time `json:"lease_expires_at,omitzero"`
}

// Renew extends the caller's lease on a task or, with Release, returns the task to its queue. Renewing does not
// extend the timeout of the workflow's step that the task belongs to.
func (w *Workflows) Renew(ctx context.Context, s *conductor.Session, request RenewRequest) (*Renewed, error) {
	lease, err := model.CheckSeconds("lease_seconds", request.LeaseSeconds, 0, maxLease)
	if err != nil {
		return nil, err
	}
	return write(ctx, w, s, "renew tasks", func(uow *lifecycle.UnitOfWork) (*Renewed, error) {
		t, err := loadLeasedTask(uow.Tx, s, request.TaskID)
		if err != nil {
			return nil, err
		}
		if _, err := w.checkTaskOpen(uow, t); err != nil {
			return nil, err
		}
		if request.Release {
			t.TaskID, t.Holder, t.AvailableAt = "", "", uow.Now
			t.save(uow.Tx)
			return &Renewed{TaskID: request.TaskID}, nil
		}
		t.extendLease(uow.Tx, lease)
		return &Renewed{TaskID: t.TaskID, LeaseExpiresAt: t.LeaseExpiresAt}, nil
	})
}
