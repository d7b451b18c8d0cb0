package lifecycle

import "graphconductor/conductor/internal/layer"

// Slots holds a workspace's cap and its counts of runs. Each active root run takes one slot.
type Slots struct {
	// Cap is the number of slots, or 0 for no limit.
	Cap int64
	// Active counts the root runs that have started and not ended.
	Active int64
	// Queued counts the runs that are waiting to start, including children.
	Queued int64
}

func (s Slots) hasFree() bool { return s.Cap == 0 || s.Active < s.Cap }

// Slots returns the workspace's counts, with the manager's cap in place of the stored one if the manager has a cap.
// Finalize stores any change to them.
func (u *UnitOfWork) Slots() *Slots {
	if u.slots != nil {
		return u.slots
	}
	var stored Slots
	rows := layer.Rows(u.Tx, func(s *Slots) []any { return []any{&s.Cap, &s.Active, &s.Queued} },
		"SELECT cap, active, queued FROM run_slots WHERE workspace = $1")
	if len(rows) > 0 {
		stored = rows[0]
	}
	u.slots, u.storedSlots = new(stored), &stored
	if u.manager.Cap != nil {
		u.slots.Cap = *u.manager.Cap
	}
	return u.slots
}

// promote starts the ready runs at the head of the queue while there are free slots.
func (u *UnitOfWork) promote() {
	const batchSize = 100
	const readyRuns = SelectRuns + " AND r.state = 'queued' AND r.ready = 1 ORDER BY r.priority DESC, r.ordinal"
	for u.slots != nil && u.slots.Queued > 0 && u.slots.hasFree() {
		u.flush()
		limit := int64(batchSize)
		if u.slots.Cap > 0 {
			limit = min(limit, u.slots.Cap-u.slots.Active)
		}
		next := u.Query(readyRuns+" LIMIT $2", limit)
		if len(next) == 0 {
			return
		}
		for _, run := range next {
			u.promoteRun(run)
		}
	}
}

// promoteRun starts a ready run, and records in its history why it could start.
func (u *UnitOfWork) promoteRun(run *Run) {
	switch last := run.LastTransition(); {
	case last.At.Equal(u.Now.Time()) && last.Cause != "":
		// Its last dependency completed in this transaction, so it never waited for a slot. Remove the
		// at_capacity entry that says it did.
		run.History = run.History[:len(run.History)-1]
		u.begin(run, Transition{Reason: "dependencies_completed", Cause: last.Cause})
	case u.slotFreedBy != "":
		u.begin(run, Transition{Reason: "slot_freed", Cause: u.slotFreedBy})
	default:
		u.begin(run, Transition{Reason: "cap_raised"})
	}
}
