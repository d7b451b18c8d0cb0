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

// RunStatus is as much of a started run as a write must know.
type RunStatus struct {
	ID, State string
	// DeadlineAt is 0 for none.
	DeadlineAt Micros
}

// Refusal is nil while the run is under way.
func (g RunStatus) Refusal(now Micros) error {
	state, hint := g.State, "Stop working on it. For new work, start a new run."
	switch {
	case state == RunQueued:
		hint = `Wait for it to start: read_run with until: "started" and wait_seconds.`
	case state != RunRunning && state != RunWaiting:
	case g.DeadlineAt != 0 && g.DeadlineAt <= now:
		state = RunFailed
	default:
		return nil
	}
	return Refuse(RunNotActive, hint, "run %s is %s", Quoted(g.ID), state).With("correlation_id", g.ID).With("state", state)
}
