package decide

import (
	"slices"

	"graphconductor/conductor/internal/model"
)

// checkRunActive returns RUN_NOT_ACTIVE if correlationID names a started run that is still queued, has ended or is
// past its deadline. A correlation id that was never started as a run is only a label, and is always allowed.
func (s *State) checkRunActive(correlationID string) error {
	if correlationID == "" || s.Workspace.Runs == 0 {
		return nil
	}
	if status := lookup(s.runStatuses, correlationID, &s.need.Runs); status != nil {
		return status.Refusal(s.Now)
	}
	return nil
}

// SetRunStatus updates the cached state of a run, so that later requests in the same transaction see the change.
func (s *State) SetRunStatus(status model.RunStatus) { s.runStatuses[status.ID] = &status }

// ReleaseRun releases every held or waiting claim that belongs to a run. by is recorded as who released them.
func (s *State) ReleaseRun(correlationID, by string) {
	for _, claim := range slices.Clone(s.Claims) {
		if claim.CorrelationID == correlationID {
			s.endClaim(claim, model.ClaimReleased, by)
		}
	}
}

// CancelRuns cancels the queued commands that belong to the given runs, and returns how many it cancelled. It only
// sees cached commands, so the caller must load them first.
func (s *State) CancelRuns(runs map[string]bool) (cancelled int) {
	for _, stored := range s.commands {
		if stored != nil && stored.State == model.StateQueued && runs[stored.CorrelationID] {
			s.setCommandState(stored, model.StateCancelled)
			cancelled++
		}
	}
	return cancelled
}
