package conductor

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// CopyReport tells what a copy moved.
type CopyReport struct {
	// Rows is by table.
	Rows       map[string]int64 `json:"rows"`
	Workspaces []*Verification  `json:"workspaces"`
}

// CopyTo copies the whole store, history and tokens included, into an empty one, all or nothing.
// It then verifies each workspace there. The source is left as it is.
func (e *Engine) CopyTo(ctx context.Context, target *Engine) (*CopyReport, error) {
	before, err := e.inventory(ctx)
	if err != nil {
		return nil, err
	}
	if len(before.workspaces)+len(before.agents) == 0 {
		return nil, model.Refuse(NotFound, "Check that the right store is named.", "the source has no workspaces or agents, so there is nothing to copy")
	}
	report := &CopyReport{Workspaces: []*Verification{}}
	report.Rows, err = e.store.CopyTo(ctx, target.store, func() error {
		after, err := e.inventory(ctx)
		if err == nil && !reflect.DeepEqual(before, after) {
			return model.Refuse(VersionConflict, "Stop its servers and copy again.", "the source was written during the copy, so nothing was copied")
		}
		return err
	})
	if errors.Is(err, store.ErrNotEmpty) {
		return nil, model.Refuse(AlreadyExists, "Copy into a new, empty database.", "%v", err)
	} else if err != nil {
		return nil, err
	}
	for _, workspace := range before.workspaces {
		auditor := &Session{engine: target, workspace: workspace.Name}
		verification, err := auditor.Verify(ctx)
		if err != nil {
			return nil, fmt.Errorf("verify the copy of %s: %w", workspace.Name, err)
		}
		report.Workspaces = append(report.Workspaces, verification)
	}
	return report, nil
}

// inventory moves with every write that a copy must not miss, such as a token's revocation.
type inventory struct {
	workspaces []model.Workspace
	agents     []model.Agent
}

func (e *Engine) inventory(ctx context.Context) (found inventory, err error) {
	if found.workspaces, err = e.store.Workspaces(ctx); err == nil {
		found.agents, err = e.store.Agents(ctx)
	}
	return found, err
}
