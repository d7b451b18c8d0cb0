package model

// States of a started run.
const (
	RunQueued    = "queued"
	RunRunning   = "running"
	RunWaiting   = "waiting"
	RunCompleted = "completed"
	RunFailed    = "failed"
	RunAborted   = "aborted"
)

// RunStatus is the part of a started run that decides whether writes under it are allowed.
type RunStatus struct {
	ID, State string
	// DeadlineAt is 0 if the run has no deadline.
	DeadlineAt Micros
}

// Refusal returns nil if the run is running or waiting, and otherwise RUN_NOT_ACTIVE. A run that is past its
// deadline counts as failed, even if it has not been marked so yet.
func (r RunStatus) Refusal(now Micros) error {
	state, hint := r.State, "Stop working on it. For new work, start a new run."
	switch state {
	case RunQueued:
		hint = `Wait for it to start: read_run with until: "started" and wait_seconds.`
	case RunRunning, RunWaiting:
		if r.DeadlineAt == 0 || now < r.DeadlineAt {
			return nil
		}
		state = RunFailed
	}
	return Refuse(RunNotActive, hint, "run %s is %s", Quoted(r.ID), state).
		With("correlation_id", r.ID).With("state", state)
}
