package conductor

import (
	"context"
	"errors"
	"time"

	"graphconductor/conductor/internal/model"
)

const (
	// firstTidy lets short-lived stdio servers do their share without slowing start-up.
	firstTidy = time.Minute
	tidyEvery = 10 * time.Minute
)

// maintain drops spent receipts and old claims, and compacts by age, in one process at a time.
func (e *Engine) maintain(ctx context.Context) {
	holder := model.NewNonce()
	for pause := firstTidy; ; pause = tidyEvery {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		held, err := e.store.Lease(ctx, "tidy", holder, tidyEvery)
		if held {
			err = e.runMaintenance(ctx)
		}
		if err != nil && ctx.Err() == nil {
			e.log.Warn("cannot tidy the store; trying again later", "error", err)
		}
	}
}

func (e *Engine) runMaintenance(ctx context.Context) error {
	workspaces, err := e.store.Workspaces(ctx)
	for _, workspace := range workspaces {
		var failed error
		for more := true; more && failed == nil; {
			more, failed = e.store.Prune(ctx, workspace.Name)
		}
		err = errors.Join(err, failed, e.compactByAge(ctx, workspace))
	}
	return err
}
