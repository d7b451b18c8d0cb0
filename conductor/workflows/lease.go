package workflows

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
)

// NextRequest asks for the oldest task in a queue.
type NextRequest struct {
	Queue        string  `json:"queue" jsonschema_description:"An agent step's agentId, or a processor's input."`
	WaitSeconds  float64 `json:"wait_seconds,omitempty" jsonschema_description:"If it is empty, wait this long (at most 50)."`
	LeaseSeconds float64 `json:"lease_seconds,omitempty" jsonschema_description:"How long you may be silent before others can take it. Default: the step's, else 300."`
	Processor    string  `json:"processor,omitempty" jsonschema_description:"Only this processor's tasks, where several read one queue."`
}

// Leased holds no task if the queue stayed empty.
type Leased struct {
	Task   *Task  `json:"task,omitempty"`
	Notice string `json:"notice,omitempty"`
}

// Next leases a task. It returns to the queue unless it is completed or renewed in time.
func (w *Workflows) Next(ctx context.Context, s *conductor.Session, request NextRequest) (*Leased, error) {
	wait, waitErr := layer.CheckWait(request.WaitSeconds)
	lease, err := model.CheckSeconds("lease_seconds", request.LeaseSeconds, 0, longestLease)
	if err = cmp.Or(waitErr, err, checkQueue(request.Queue), model.CheckName("processor", request.Processor)); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(wait); ; {
		t, err := write(ctx, w, s, "take tasks", func(book *lifecycle.Book) (*Task, error) {
			return w.take(book, s.Identity().Agent, request, lease), nil
		})
		if t != nil || err != nil {
			return &Leased{Task: t}, err
		}
		if offered, err := w.awaitTask(ctx, s, request, deadline); !offered {
			return &Leased{Notice: "There is no task in that queue now. Ask again with wait_seconds, or check its name: list_workflows with a name shows a workflow's agentIds, or a flow's queues."}, err
		}
	}
}

// first returns the task that is available soonest, or nil.
func (r NextRequest) first(tx *layer.Tx) *task {
	const soonest = " ORDER BY available_at, ordinal LIMIT 1"
	if r.Processor != "" {
		return layer.Record[task](tx, selectTasks+" AND queue = $2 AND processor = $3"+soonest, r.Queue, r.Processor)
	}
	return layer.Record[task](tx, selectTasks+" AND queue = $2"+soonest, r.Queue)
}

func (w *Workflows) take(book *lifecycle.Book, agent string, request NextRequest, lease time.Duration) *Task {
	for t := request.first(book.Tx); t != nil && t.AvailableAt <= book.Now; t = request.first(book.Tx) {
		// Its run's alarm closes a task that nobody wants any more, but may not have rung yet.
		if t.Step != 0 && (book.Run(t.CorrelationID).Status().Refusal(book.Now) != nil || !t.TimeoutAt.After(book.Now.Time())) {
			t.close(book.Tx, "its step "+abandoned)
			continue
		}
		t.Attempt++
		t.TaskID, t.Holder = t.ID+"."+model.NewNonce()[:8], agent
		t.hold(book.Tx, lease)
		return &t.Task
	}
	return nil
}

func (t *task) hold(tx *layer.Tx, lease time.Duration) {
	t.AvailableAt = tx.Now.Add(cmp.Or(lease, t.Lease))
	t.LeaseExpiresAt = t.AvailableAt.Time()
	t.save(tx)
}

// awaitTask reports whether a task became available in time.
func (w *Workflows) awaitTask(ctx context.Context, s *conductor.Session, request NextRequest, deadline time.Time) (offered bool, err error) {
	waiting, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	leave, isFirst := w.lines.join(waiting, [3]string{s.Workspace(), request.Queue, request.Processor})
	defer leave()
	for isFirst && !offered && err == nil && time.Now().Before(deadline) {
		// A lease runs out without a commit, so nothing would wake this.
		const lookEvery = 250 * time.Millisecond
		err = w.keeper.Await(ctx, s.Workspace(), min(time.Until(deadline), lookEvery), func() (_ bool, err error) {
			offered, err = read(ctx, w, s, func(tx *layer.Tx) (bool, error) {
				t := request.first(tx)
				return t != nil && t.AvailableAt <= tx.Now, nil
			})
			return offered, err
		})
	}
	return offered, err
}

// lines lets one waiter for each queue watch the store, so that idle agents cost nothing and take turns.
type lines struct {
	mu   sync.Mutex
	open map[[3]string]*line
}

type line struct {
	turn    chan struct{}
	waiters int
}

func (l *lines) join(ctx context.Context, key [3]string) (leave func(), isFirst bool) {
	l.mu.Lock()
	if l.open == nil {
		l.open = map[[3]string]*line{}
	}
	joined := cmp.Or(l.open[key], &line{turn: make(chan struct{}, 1)})
	l.open[key] = joined
	joined.waiters++
	l.mu.Unlock()
	select {
	case joined.turn <- struct{}{}:
		isFirst = true
	case <-ctx.Done():
	}
	return func() {
		if isFirst {
			<-joined.turn
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		if joined.waiters--; joined.waiters == 0 {
			delete(l.open, key)
		}
	}, isFirst
}

// leased returns the task that a lease is on, if no later lease has superseded it. One that has merely
// run out still counts.
func leased(tx *layer.Tx, s *conductor.Session, taskID string) (*task, error) {
	id, _, _ := strings.Cut(taskID, ".")
	if err := model.CheckName("task_id", taskID); err != nil {
		return nil, err
	}
	switch t := loadTask(tx, id); {
	case t == nil || t.Attempt == 0:
		return nil, model.Refuse(model.NotFound, "Use the task_id that next_task gave in this workspace. A stopped flow's tasks are gone.",
			"there is no such task: %s", model.Quoted(taskID)).With("field", "task_id")
	case t.TaskID != taskID:
		return nil, leaseLost("superseded", "its lease ended, and it was offered again")
	case t.Holder != s.Identity().Agent:
		return nil, model.Denied(s.Identity(), "answer a task that another agent leased")
	default:
		return t, nil
	}
}

func leaseLost(reason, how string) error {
	return model.Refuse(model.ClaimLost, "Drop this work, and take another task with next_task.", "the task is no longer yours: %s", how).With("reason", reason)
}

// checkOpen refuses a task that can take no answer, and otherwise returns its workflow's run, if it has one.
func (w *Workflows) checkOpen(book *lifecycle.Book, t *task) (d *driver, _ error) {
	if t.Step != 0 {
		d = w.drive(book, t.CorrelationID)
	}
	switch {
	case d != nil && d.run.State == model.RunAborted:
		return nil, d.run.Status().Refusal(book.Now)
	case t.Closed != "":
		return nil, leaseLost("closed", t.Closed)
	case d != nil && (!d.isAt(t.Step) || d.isOverdue()):
		return nil, leaseLost("closed", "its step or its run has timed out")
	}
	return d, nil
}

// RenewRequest extends a lease, or gives it up.
type RenewRequest struct {
	TaskID       string  `json:"task_id"`
	LeaseSeconds float64 `json:"lease_seconds,omitempty" jsonschema_description:"From now. Default: the step's, else 300."`
	Release      bool    `json:"release,omitempty" jsonschema_description:"Put it back in its queue for another agent."`
}

// Renewed tells until when a task is held. After a release it has no time.
type Renewed struct {
	TaskID         string    `json:"task_id"`
	LeaseExpiresAt time.Time `json:"lease_expires_at,omitzero"`
}

// Renew keeps a task through long work. It cannot move its step's time-out.
func (w *Workflows) Renew(ctx context.Context, s *conductor.Session, request RenewRequest) (*Renewed, error) {
	lease, err := model.CheckSeconds("lease_seconds", request.LeaseSeconds, 0, longestLease)
	if err != nil {
		return nil, err
	}
	return write(ctx, w, s, "renew tasks", func(book *lifecycle.Book) (*Renewed, error) {
		t, err := leased(book.Tx, s, request.TaskID)
		if err == nil {
			_, err = w.checkOpen(book, t)
		}
		if err != nil {
			return nil, err
		}
		if request.Release {
			t.TaskID, t.Holder, t.AvailableAt = "", "", book.Now
			t.save(book.Tx)
			return &Renewed{TaskID: request.TaskID}, nil
		}
		t.hold(book.Tx, lease)
		return &Renewed{t.TaskID, t.LeaseExpiresAt}, nil
	})
}
