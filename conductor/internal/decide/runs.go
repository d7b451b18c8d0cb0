package decide

import (
	"slices"

	"graphconductor/conductor/internal/model"
)

// runAllows refuses work under a started run that is not under way. Any other correlation id is a plain label.
func (s *State) runAllows(correlationID string) error {
	if correlationID == "" || s.Workspace.Runs == 0 {
		return nil
	}
	if gate := lookup(s.gates, correlationID, &s.need.Runs); gate != nil {
		return gate.Refusal(s.Now)
	}
	return nil
}

// SetRunStatus tells the rest of the group of a run's new state.
func (s *State) SetRunStatus(gate model.RunStatus) { s.gates[gate.ID] = &gate }

// ReleaseRun ends a run's claims and places in line.
func (s *State) ReleaseRun(correlationID, by string) {
	for _, claim := range slices.Clone(s.Claims) {
		if claim.CorrelationID == correlationID {
			s.end(claim, model.ClaimReleased, by)
		}
	}
}

// CancelRuns takes some runs' commands out of the queue, and returns how many. Those in the store must be loaded.
func (s *State) CancelRuns(runs map[string]bool) (cancelled int) {
	for _, stored := range s.commands {
		if stored != nil && stored.State == model.StateQueued && runs[stored.CorrelationID] {
			s.move(stored, model.StateCancelled)
			cancelled++
		}
	}
	return cancelled
}

// NextOrdinal numbers a layer's record by arrival.
func (s *State) NextOrdinal() int64 { return s.nextOrdinal() }
