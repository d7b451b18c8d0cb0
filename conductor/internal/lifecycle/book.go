package lifecycle

import (
	"context"
	"math"
	"slices"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/jsonx"
)

// Keeper is one process's hold on the runs of every workspace.
type Keeper struct {
	*layer.Host
	// Cap is nil in a process that keeps whichever cap a workspace had last.
	Cap *int64
	// WebhookURL is for runs that name none.
	WebhookURL string
	Webhooks   *webhook.Sender
}

// KeeperOf takes a *runs.Runs. That package sets it, for the layers above it.
var KeeperOf func(runs any) *Keeper

// Slots is how a workspace stands against its cap.
type Slots struct{ Cap, Active, Queued int64 }

func (s Slots) free() bool { return s.Cap == 0 || s.Active < s.Cap }

// Book holds the runs that one piece of work has read, so that each has one copy.
type Book struct {
	*layer.Tx
	keeper *Keeper
	runs   map[string]*Run
	// changed is in the order of the first change.
	changed []*Run
	dirty   map[*Run]bool
	aborted map[string]bool

	slots, slotsFound *Slots
	// freedBy is the last run that gave up a slot.
	freedBy string
	// Cancelled counts the queued commands that aborts took out, once the book is settled.
	Cancelled int
}

// Open starts a piece of work. If it changes anything, Settle must follow.
func (k *Keeper) Open(tx *layer.Tx) *Book {
	return &Book{Tx: tx, keeper: k, runs: map[string]*Run{}, dirty: map[*Run]bool{}, aborted: map[string]bool{}}
}

// Write runs work on a workspace's runs, and settles what follows from it in the same transaction.
func Write[T any](ctx context.Context, k *Keeper, workspace string, work func(*Book) (T, error)) (T, error) {
	return layer.Write(ctx, k.Host, workspace, func(tx *layer.Tx) (T, error) {
		book := k.Open(tx)
		reply, err := work(book)
		if err == nil {
			book.Settle()
		}
		return reply, err
	})
}

// Read answers from one snapshot of a workspace's runs.
func Read[T any](ctx context.Context, k *Keeper, workspace string, answer func(*Book) (T, error)) (T, error) {
	return layer.Read(ctx, k.Host, workspace, func(tx *layer.Tx) (T, error) { return answer(k.Open(tx)) })
}

// Handle sees to a kind of alarm with a book.
func (k *Keeper) Handle(kind string, handle func(book *Book, subject string) (then func(context.Context))) {
	k.Clock.Handle(kind, func(tx *layer.Tx, subject string) func(context.Context) {
		book := k.Open(tx)
		then := handle(book, subject)
		book.Settle()
		return then
	})
}

// Query returns runs by a query for their records. Its conditions do not see unsettled changes, but the runs do.
func (b *Book) Query(sql string, args ...any) []*Run {
	runs := layer.Records[Run](b.Tx, sql, args...)
	for i, run := range runs {
		if b.runs[run.ID] == nil {
			b.runs[run.ID] = run
		}
		runs[i] = b.runs[run.ID]
	}
	return runs
}

// Run returns a run, or nil.
func (b *Book) Run(id string) *Run {
	if _, known := b.runs[id]; !known && id != "" {
		b.runs[id] = nil
		b.Query(SelectRuns+" AND r.correlation_id = $2", id)
	}
	return b.runs[id]
}

// Runs returns those of the ids that are runs, in order.
func (b *Book) Runs(ids []string) (runs []*Run) {
	if missing := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return b.runs[id] != nil }); len(missing) > 0 {
		b.Query("SELECT r.record FROM TEXTS($2) CROSS JOIN started_runs r WHERE r.workspace = $1 AND r.correlation_id = l.value", jsonx.List(missing))
	}
	for _, id := range ids {
		if run := b.runs[id]; run != nil {
			runs = append(runs, run)
		}
	}
	return runs
}

// Children returns a run's children, oldest first.
func (b *Book) Children(run *Run) []*Run { return b.firstChildren(run, run.Descendants) }

func (b *Book) firstChildren(run *Run, most int) []*Run {
	if run.Descendants == 0 {
		return nil
	}
	b.flush()
	return b.Query(SelectRuns+" AND r.parent_id = $2 ORDER BY r.ordinal LIMIT $3", run.ID, int64(most))
}

// OpenChildren returns those of a run's children that have not ended, oldest first.
func (b *Book) OpenChildren(run *Run) []*Run {
	if run.OpenChildren == 0 {
		return nil
	}
	b.flush()
	open := b.Query("SELECT r.record FROM TEXTS($3) CROSS JOIN started_runs r WHERE r.workspace = $1 AND r.parent_id = $2 AND r.state = l.value",
		run.ID, jsonx.List([]string{model.RunQueued, model.RunRunning, model.RunWaiting}))
	return slices.SortedFunc(slices.Values(open), ByAge)
}

// FirstDescendants returns the start of a run's tree, level by level.
func (b *Book) FirstDescendants(run *Run, most int) []*Run {
	found := b.firstChildren(run, most)
	for i := 0; i < len(found) && len(found) < most; i++ {
		found = append(found, b.firstChildren(found[i], most-len(found))...)
	}
	return found
}

// Dependents returns the runs that name one in depends_on.
func (b *Book) Dependents(run *Run) []*Run { return b.SomeDependents(run, math.MaxInt32) }

// SomeDependents is Dependents with a bound.
func (b *Book) SomeDependents(run *Run, most int) []*Run {
	ids := layer.Column[string](b.Tx, "SELECT correlation_id FROM run_dependencies WHERE workspace = $1 AND dependency_id = $2 LIMIT $3", run.ID, int64(most))
	return slices.SortedFunc(slices.Values(b.Runs(ids)), ByAge)
}

// Lineage returns a run's ancestors, root first.
func (b *Book) Lineage(run *Run) (ancestors []*Run) {
	for parent := b.Run(run.ParentID); parent != nil; parent = b.Run(parent.ParentID) {
		ancestors = append(ancestors, parent)
	}
	slices.Reverse(ancestors)
	return ancestors
}

// MayControl checks an identity's right to end or move a run.
func (b *Book) MayControl(who model.Identity, run *Run, verb string) error {
	mine := func(r *Run) bool { return r.Agent == who.Agent || r.Assignee == who.Agent }
	if who.Role.Admin || who.Role.RevertAny || mine(run) || slices.ContainsFunc(b.Lineage(run), mine) {
		return nil
	}
	refusal := model.Denied(who, verb+" a run that "+model.Quoted(run.Agent)+" started")
	refusal.Hint = "Leave it to the starter or assignee of that run or of one above it, or to an editor."
	return refusal.With("agent_id", run.Agent).With("assignee", run.Assignee)
}

// Slots returns the workspace's counts, under this process's cap if it has one.
func (b *Book) Slots() *Slots {
	if b.slots == nil {
		found := append(layer.Rows(b.Tx, func(s *Slots) []any { return []any{&s.Cap, &s.Active, &s.Queued} },
			"SELECT cap, active, queued FROM run_slots WHERE workspace = $1"), Slots{})[0]
		if b.slots, b.slotsFound = new(found), &found; b.keeper.Cap != nil {
			b.slots.Cap = *b.keeper.Cap
		}
	}
	return b.slots
}

// Save marks a run as changed.
func (b *Book) Save(run *Run) {
	if b.runs[run.ID] = run; !b.dirty[run] {
		b.dirty[run], b.changed = true, append(b.changed, run)
	}
}

func (b *Book) flush() {
	for _, run := range b.changed {
		b.Put(store.StartedRuns, run.ID, run.ParentID, run.State, run.Ordinal, run.Ready, run.Priority, run.DeadlineAt, run)
		b.State.SetRunStatus(run.Status())
	}
	b.changed = nil
	clear(b.dirty)
}

// Settle fills the free slots and stores all changes. It may be called more than once.
func (b *Book) Settle() {
	b.promote()
	b.flush()
	b.Cancelled += b.CancelQueued(b.aborted)
	clear(b.aborted)
	if b.slots != nil && *b.slots != *b.slotsFound {
		b.Put(store.RunSlots, b.slots.Cap, b.slots.Active, b.slots.Queued)
		*b.slotsFound = *b.slots
	}
}

// promote starts the runs at the head of the queue while there are slots.
func (b *Book) promote() {
	const batch = 100
	for b.slots != nil && b.slots.Queued > 0 && b.slots.free() {
		b.flush()
		room := int64(batch)
		if b.slots.Cap > 0 {
			room = min(room, b.slots.Cap-b.slots.Active)
		}
		next := b.Query(SelectRuns+" AND r.state = 'queued' AND r.ready = 1 ORDER BY r.priority DESC, r.ordinal LIMIT $2", room)
		if len(next) == 0 {
			return
		}
		for _, run := range next {
			b.begin(run, b.whyPromoted(run))
		}
	}
}

func (b *Book) whyPromoted(run *Run) Transition {
	switch last := run.Last(); {
	case last.At.Equal(b.Now.Time()) && last.Cause != "":
		run.History = run.History[:len(run.History)-1] // it never had to wait for the slot
		return Transition{Reason: "dependencies_completed", Cause: last.Cause}
	case b.freedBy != "":
		return Transition{Reason: "slot_freed", Cause: b.freedBy}
	}
	return Transition{Reason: "cap_raised"}
}
