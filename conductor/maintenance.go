package conductor

import (
	"context"
	"errors"
	"time"

	"graphconductor/conductor/internal/model"
)

const (
	// firstMaintenanceDelay is short enough for short-lived stdio servers to do maintenance too, and long enough not to
	// slow down start-up.
	firstMaintenanceDelay = time.Minute
	maintenanceInterval   = 10 * time.Minute
	// maintenanceLease is the job's name in the store. Servers of all releases must agree on it.
	maintenanceLease = "tidy"
)

// maintenanceLoop calls runMaintenance periodically until ctx ends. A lease ensures that one process at a time does so.
func (e *Engine) maintenanceLoop(ctx context.Context) {
	holder := model.NewNonce()
	delay := firstMaintenanceDelay
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
		}
		delay = maintenanceInterval
		held, err := e.store.Lease(ctx, maintenanceLease, holder, maintenanceInterval)
		if held {
			err = e.runMaintenance(ctx)
		}
		if err != nil && ctx.Err() == nil {
			e.log.Warn("store maintenance failed; retrying later", "error", err)
		}
	}
}

// runMaintenance prunes every workspace and applies its Retain setting. A failure in one does not stop the others.
func (e *Engine) runMaintenance(ctx context.Context) error {
	workspaces, err := e.store.Workspaces(ctx)
	errs := []error{err}
	for _, workspace := range workspaces {
		errs = append(errs, e.pruneWorkspace(ctx, workspace.Name), e.compactByAge(ctx, workspace))
	}
	return errors.Join(errs...)
}

// pruneWorkspace deletes all of a workspace's expired receipts and long-ended claims, one batch at a time.
func (e *Engine) pruneWorkspace(ctx context.Context, workspace string) error {
	for {
		more, err := e.store.Prune(ctx, workspace)
		if err != nil || !more {
			return err
		}
	}
}
