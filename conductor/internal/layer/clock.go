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
	// lookEvery is how soon an alarm that another process set is noticed.
	lookEvery = 250 * time.Millisecond
	// mostRinging bounds the alarms of one kind that a process sees to at once.
	mostRinging = 64
	// faultPause keeps an alarm whose handler fails from spinning.
	faultPause = 5 * time.Second
)

// SetAlarm has a subject seen to at a time, in place of any earlier alarm for it.
func (t *Tx) SetAlarm(kind, subject string, at model.Micros) {
	t.Put(store.Alarms, kind, subject, max(at, 1)) // 0 would pass for not set, and never be cleared
	t.soon = t.soon || at <= t.Now.Add(lookEvery)
}

// ClearAlarm removes an alarm, if it is set.
func (t *Tx) ClearAlarm(kind, subject string) {
	t.Exec("DELETE FROM alarms WHERE workspace = $1 AND kind = $2 AND subject = $3", kind, subject)
}

// AlarmAt returns when an alarm is due, or 0 if it is not set.
func (t *Tx) AlarmAt(kind, subject string) model.Micros {
	return model.Micros(Value[int64](t, "SELECT due_at FROM alarms WHERE workspace = $1 AND kind = $2 AND subject = $3", kind, subject))
}

// Then does work in the background after the commit, if the clock runs and the caller has waited for it.
// So an alarm must stand behind it.
func (t *Tx) Then(work func(context.Context)) { t.then = append(t.then, work) }

// Handler sees to a due alarm, in the transaction that clears it. What it returns, if anything, runs
// after the commit; it must have set the alarm again in case the process dies meanwhile.
type Handler func(tx *Tx, subject string) (then func(context.Context))

// Clock rings alarms. Every process has one, and the workspace's lock lets only one of them see to each.
type Clock struct {
	host   *Host
	nudges chan struct{}
	stop   context.CancelFunc
	busy   sync.WaitGroup

	mu sync.Mutex
	// running is nil before Start and after Stop.
	running  context.Context
	handlers map[string]Handler
	chores   []func(context.Context) error
	ringing  map[store.Alarm]bool
}

// NewClock returns a clock that rings nothing until it is started.
func NewClock(host *Host) *Clock {
	return &Clock{host: host, nudges: make(chan struct{}, 1), stop: func() {}, handlers: map[string]Handler{}, ringing: map[store.Alarm]bool{}}
}

// Handle makes this process see to a kind of alarm.
func (c *Clock) Handle(kind string, handler Handler) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handlers[kind] = handler
	c.Nudge()
}

// Repeat adds a chore that is done a few times a second.
func (c *Clock) Repeat(chore func(context.Context) error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.chores = append(c.chores, chore)
}

// Nudge has the clock look now.
func (c *Clock) Nudge() {
	select {
	case c.nudges <- struct{}{}:
	default:
	}
}

// Start begins the background work.
func (c *Clock) Start(ctx context.Context) {
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running = ctx
	c.busy.Go(func() { c.loop(ctx, c.nudges, c.look) })
	c.busy.Go(func() { c.loop(ctx, nil, c.doChores) })
}

// Runs reports whether this process does background work.
func (c *Clock) Runs() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running != nil
}

func (c *Clock) spawn(work func(context.Context)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if ctx := c.running; ctx != nil {
		c.busy.Go(func() { work(ctx) })
	}
}

// Stop waits for the handlers under way.
func (c *Clock) Stop() {
	c.mu.Lock()
	c.running = nil
	c.mu.Unlock()
	c.stop()
	c.busy.Wait()
}

func (c *Clock) loop(ctx context.Context, nudges <-chan struct{}, round func(context.Context) (time.Duration, error)) {
	for failing := false; ; {
		pause, err := round(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			c.host.Log.Warn("cannot see to runs; trying on", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-nudges:
		case <-time.After(pause):
		}
	}
}

func (c *Clock) doChores(ctx context.Context) (time.Duration, error) {
	c.mu.Lock()
	chores := c.chores
	c.mu.Unlock()
	for _, chore := range chores {
		if err := chore(ctx); err != nil {
			return lookEvery, err
		}
	}
	return lookEvery, nil
}

// look rings what is due, and returns how long to wait before the next look.
func (c *Clock) look(ctx context.Context) (time.Duration, error) {
	c.mu.Lock()
	kinds := slices.Collect(maps.Keys(c.handlers))
	c.mu.Unlock()
	alarms, now, err := c.host.Store.NextAlarms(ctx, kinds, model.Micros(lookEvery.Microseconds()), 2*mostRinging)
	pause, load := lookEvery, map[string]int{}
	c.mu.Lock()
	defer c.mu.Unlock()
	for alarm := range c.ringing {
		load[alarm.Kind]++
	}
	for _, alarm := range alarms {
		if alarm.DueAt > now {
			pause = min(pause, time.Duration(alarm.DueAt-now)*time.Microsecond)
		} else if !c.ringing[alarm] && load[alarm.Kind] < mostRinging {
			c.ringing[alarm] = true
			load[alarm.Kind]++
			handler := c.handlers[alarm.Kind]
			c.busy.Go(func() { c.ring(ctx, alarm, handler) })
		}
	}
	return pause, err
}

func (c *Clock) ring(ctx context.Context, alarm store.Alarm, handler Handler) {
	whileDue := func(work Handler) (func(context.Context), error) {
		return Write(ctx, c.host, alarm.Workspace, func(tx *Tx) (func(context.Context), error) {
			if at := tx.AlarmAt(alarm.Kind, alarm.Subject); at == 0 || at > tx.Now {
				return nil, nil
			}
			tx.ClearAlarm(alarm.Kind, alarm.Subject)
			return work(tx, alarm.Subject), nil
		})
	}
	then, err := whileDue(handler)
	if model.StatusOf(err) == model.Internal { // the log has the cause
		_, err = whileDue(func(tx *Tx, subject string) func(context.Context) {
			tx.SetAlarm(alarm.Kind, subject, tx.Now.Add(faultPause))
			return nil
		})
	}
	if then != nil {
		then(ctx)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(c.ringing, alarm); err == nil {
		c.Nudge() // more may be due than could ring at once
	}
}
