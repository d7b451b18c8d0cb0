package layer

import (
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// SetAlarm schedules the handler of kind to run for subject at the given time, replacing any earlier alarm with the
// same kind and subject.
func (t *Tx) SetAlarm(kind, subject string, at model.Micros) {
	t.Put(store.Alarms, kind, subject, max(at, 1)) // An alarm at time 0 would look unset, and never be cleared.
	if at <= t.Now.Add(pollInterval) {
		t.wakeScheduler = true
	}
}

// ClearAlarm removes an alarm, if it is set.
func (t *Tx) ClearAlarm(kind, subject string) {
	t.Exec("DELETE FROM alarms WHERE workspace = $1 AND kind = $2 AND subject = $3", kind, subject)
}

// AlarmAt returns the time at which an alarm is due, or 0 if it is not set.
func (t *Tx) AlarmAt(kind, subject string) model.Micros {
	const query = "SELECT due_at FROM alarms WHERE workspace = $1 AND kind = $2 AND subject = $3"
	return model.Micros(Value[int64](t, query, kind, subject))
}
