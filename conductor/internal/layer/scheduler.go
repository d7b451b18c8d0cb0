package layer

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

const (
	// pollInterval is how often the scheduler queries the store for due alarms and runs its periodic tasks. It is
	// therefore the longest delay before an alarm that another process set is noticed.
	pollInterval = 250 * time.Millisecond
	// maxFiring is how many alarms of one kind a scheduler handles at once.
	maxFiring = 64
	// failureBackoff is how long an alarm is postponed after its handler fails, so that it does not spin.
	failureBackoff = 5 * time.Second
)

// Handler handles a due alarm. It runs in the transaction that clears the alarm, and may set the alarm again.
type Handler func(tx *Tx, subject string)

// registration says how the alarms of one kind are handled.
type registration struct {
	handler Handler
	// bounded makes an alarm count towards maxFiring until its handler's AfterCommit work has finished.
	bounded bool
}

// Scheduler fires due alarms, runs periodic tasks, and runs the work given to Tx.AfterCommit.
//
// Every process polls for the same alarms. Each alarm still fires once, because its handler runs under the
// workspace's lock and only if the alarm is still due.
type Scheduler struct {
	host       *Host
	wakeups    chan struct{}
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	mu sync.Mutex
	// running is the context of the background work. It is nil before Start and after Stop.
	running       context.Context
	kinds         map[string]registration
	periodicTasks []func(context.Context) error
	// firing holds the alarms that are being handled. The key includes the due time, so an alarm that its handler
	// has set again is a different entry.
	firing map[store.Alarm]bool
}

func newScheduler(host *Host) *Scheduler {
	return &Scheduler{
		host:    host,
		wakeups: make(chan struct{}, 1),
		cancel:  func() {},
		kinds:   map[string]registration{},
		firing:  map[store.Alarm]bool{},
	}
}

// Handle registers the handler for a kind of alarm. The work that the handler gives to Tx.AfterCommit is not limited
// and holds up no other alarm, so it may take long or wait for other alarms, as a workflow's action can.
func (s *Scheduler) Handle(kind string, handler Handler) {
	s.register(kind, registration{handler: handler})
}

// HandleBounded is like Handle, but runs the AfterCommit work of at most 64 alarms of the kind at once. Further
// alarms stay due in the store, where another process can take them. The work must not wait for another alarm of
// the same kind, because that could deadlock.
func (s *Scheduler) HandleBounded(kind string, handler Handler) {
	s.register(kind, registration{handler: handler, bounded: true})
}

func (s *Scheduler) register(kind string, r registration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.kinds[kind] = r
	s.Wake()
}

// AddPeriodicTask registers a task that runs a few times a second.
func (s *Scheduler) AddPeriodicTask(task func(context.Context) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.periodicTasks = append(s.periodicTasks, task)
}

// Wake makes the scheduler poll for due alarms without waiting for the next interval. It does not block.
func (s *Scheduler) Wake() {
	select {
	case s.wakeups <- struct{}{}:
	default:
	}
}

// Start begins the background work, which continues until Stop even if ctx ends.
func (s *Scheduler) Start(ctx context.Context) {
	ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = ctx
	s.goroutines.Go(func() { s.loop(ctx, s.poll, s.wakeups, "alarm processing failed; retrying") })
	s.goroutines.Go(func() { s.loop(ctx, s.runPeriodicTasks, nil, "a periodic task failed; retrying") })
}

// Running reports whether the scheduler has been started and not stopped.
func (s *Scheduler) Running() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running != nil
}

// Stop cancels the background work and waits for it to return.
func (s *Scheduler) Stop() {
	s.mu.Lock()
	s.running = nil
	s.mu.Unlock()
	s.cancel()
	s.goroutines.Wait()
}

// runInBackground starts a goroutine for each function, or drops them all if the scheduler is not running.
func (s *Scheduler) runInBackground(functions []func(context.Context)) {
	if len(functions) == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	ctx := s.running
	if ctx == nil {
		return
	}
	for _, work := range functions {
		s.goroutines.Go(func() { work(ctx) })
	}
}

// loop calls step until ctx ends. After each call it waits for the time that step returned, or for a wake-up.
// Only the first of several consecutive failures is logged.
func (s *Scheduler) loop(
	ctx context.Context, step func(context.Context) (time.Duration, error), wakeups <-chan struct{}, warning string,
) {
	failing := false
	for {
		delay, err := step(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			s.host.Log.Warn(warning, "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-wakeups:
		case <-time.After(delay):
		}
	}
}

func (s *Scheduler) runPeriodicTasks(ctx context.Context) (time.Duration, error) {
	s.mu.Lock()
	tasks := s.periodicTasks
	s.mu.Unlock()
	for _, task := range tasks {
		if err := task(ctx); err != nil {
			return pollInterval, err
		}
	}
	return pollInterval, nil
}

// poll starts firing the alarms that are due, and returns how long to wait before the next poll.
func (s *Scheduler) poll(ctx context.Context) (time.Duration, error) {
	s.mu.Lock()
	kinds := slices.Collect(maps.Keys(s.kinds))
	s.mu.Unlock()
	// Up to maxFiring of the alarms that are found may be firing already, so ask for twice as many.
	alarms, now, err := s.host.Store.NextAlarms(ctx, kinds, model.Micros(pollInterval.Microseconds()), 2*maxFiring)

	s.mu.Lock()
	defer s.mu.Unlock()
	firingByKind := map[string]int{}
	for alarm := range s.firing {
		firingByKind[alarm.Kind]++
	}
	delay := pollInterval
	for _, alarm := range alarms {
		if alarm.DueAt > now {
			delay = min(delay, time.Duration(alarm.DueAt-now)*time.Microsecond)
			continue
		}
		if s.firing[alarm] || firingByKind[alarm.Kind] >= maxFiring {
			continue
		}
		s.firing[alarm] = true
		firingByKind[alarm.Kind]++
		r := s.kinds[alarm.Kind]
		s.goroutines.Go(func() { s.fire(ctx, alarm, r) })
	}
	return delay, err
}

// fire handles one alarm, and then removes it from s.firing.
func (s *Scheduler) fire(ctx context.Context, alarm store.Alarm, r registration) {
	afterCommit, err := s.handleIfDue(ctx, alarm, r.handler)
	if model.StatusOf(err) == model.Internal { // Host.Refusal has logged the cause.
		_, err = s.handleIfDue(ctx, alarm, func(tx *Tx, subject string) {
			tx.SetAlarm(alarm.Kind, subject, tx.Now.Add(failureBackoff))
		})
	}
	if r.bounded {
		for _, work := range afterCommit {
			work(ctx)
		}
	} else {
		s.runInBackground(afterCommit)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.firing, alarm)
	if err == nil {
		s.Wake() // More alarms may be due than could fire at once.
	}
}

// handleIfDue clears an alarm and runs handler in one transaction, unless the alarm was cleared or postponed since
// the poll found it. It returns the functions that the handler gave to Tx.AfterCommit.
func (s *Scheduler) handleIfDue(
	ctx context.Context, alarm store.Alarm, handler Handler,
) ([]func(context.Context), error) {
	_, afterCommit, err := commit(ctx, s.host, alarm.Workspace, func(tx *Tx) (struct{}, error) {
		if at := tx.AlarmAt(alarm.Kind, alarm.Subject); at != 0 && at <= tx.Now {
			tx.ClearAlarm(alarm.Kind, alarm.Subject)
			handler(tx, alarm.Subject)
		}
		return struct{}{}, nil
	})
	return afterCommit, err
}
