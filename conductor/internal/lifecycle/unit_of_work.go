package lifecycle

import (
	"slices"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// UnitOfWork tracks the runs that one request or alarm reads and changes. It keeps one *Run for each id, so every
// part of the work sees the same changes, and it writes the changed runs to the store in Finalize.
type UnitOfWork struct {
	*layer.Tx
	manager *Manager
	// runs holds the runs that have been loaded. A nil entry records that no run has the id.
	runs map[string]*Run
	// changed lists the runs that have yet to be written, in the order of their first change. dirty is the same
	// as a set.
	changed []*Run
	dirty   map[*Run]bool
	// aborted holds the ids of the runs whose queued commands Finalize must cancel.
	aborted map[string]bool

	// slots is the current value and storedSlots the value in the store. Both are nil until Slots is called.
	slots, storedSlots *Slots
	// slotFreedBy is the id of the last run that gave up a slot in this unit of work.
	slotFreedBy string
	// CancelledCommands counts the queued commands of aborted runs that Finalize has cancelled.
	CancelledCommands int
}

func newUnitOfWork(m *Manager, tx *layer.Tx) *UnitOfWork {
	return &UnitOfWork{Tx: tx, manager: m, runs: map[string]*Run{}, dirty: map[*Run]bool{}, aborted: map[string]bool{}}
}

// Query returns the runs whose records a query selects. The query's conditions see only what has been written to
// the store, but a run that is already loaded is returned with its unwritten changes.
func (u *UnitOfWork) Query(sql string, args ...any) []*Run {
	runs := layer.Records[Run](u.Tx, sql, args...)
	for i, run := range runs {
		if u.runs[run.ID] == nil {
			u.runs[run.ID] = run
		}
		runs[i] = u.runs[run.ID]
	}
	return runs
}

// Run returns the run with an id, or nil if there is none.
func (u *UnitOfWork) Run(id string) *Run {
	if _, known := u.runs[id]; !known && id != "" {
		u.runs[id] = nil
		u.Query(SelectRuns+" AND r.correlation_id = $2", id)
	}
	return u.runs[id]
}

// Runs returns the runs with the given ids, in the same order. It skips ids that no run has.
func (u *UnitOfWork) Runs(ids []string) (runs []*Run) {
	missing := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return u.runs[id] != nil })
	if len(missing) > 0 {
		u.Query("SELECT r.record FROM TEXTS($2) CROSS JOIN started_runs r "+
			"WHERE r.workspace = $1 AND r.correlation_id = l.value", jsonx.List(missing))
	}
	for _, id := range ids {
		if run := u.runs[id]; run != nil {
			runs = append(runs, run)
		}
	}
	return runs
}

// Save marks a run as changed, so that Finalize writes it.
func (u *UnitOfWork) Save(run *Run) {
	u.runs[run.ID] = run
	if !u.dirty[run] {
		u.dirty[run] = true
		u.changed = append(u.changed, run)
	}
}

// flush writes the changed runs, so that later queries see them.
func (u *UnitOfWork) flush() {
	for _, run := range u.changed {
		u.Put(store.StartedRuns, run.ID, run.ParentID, run.State, run.Ordinal, run.Ready, run.Priority,
			run.DeadlineAt, run)
		u.State.SetRunStatus(run.Status())
	}
	u.changed = nil
	clear(u.dirty)
}

// Finalize starts queued runs in any free slots, cancels the queued commands of aborted runs, and writes all changes.
// Write and Handle call it after the work. The work may also call it, to put the outcome in its reply.
func (u *UnitOfWork) Finalize() {
	u.promote()
	u.flush()
	u.CancelledCommands += u.CancelQueued(u.aborted)
	clear(u.aborted)
	if u.slots != nil && *u.slots != *u.storedSlots {
		u.Put(store.RunSlots, u.slots.Cap, u.slots.Active, u.slots.Queued)
		*u.storedSlots = *u.slots
	}
}
