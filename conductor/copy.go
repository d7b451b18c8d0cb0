package conductor

import (
	"context"
	"errors"
	"fmt"
	"slices"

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
	before, err := e.store.Workspaces(ctx)
	if err != nil {
		return nil, err
	}
	report := &CopyReport{Workspaces: []*Verification{}}
	report.Rows, err = e.store.CopyTo(ctx, target.store, func() error {
		after, err := e.store.Workspaces(ctx)
		if err == nil && !slices.Equal(before, after) {
			return model.Refuse(VersionConflict, "Stop its servers and copy again.", "the source was written during the copy, so nothing was copied")
		}
		return err
	})
	if errors.Is(err, store.ErrNotEmpty) {
		return nil, model.Refuse(AlreadyExists, "Copy into a new, empty database.", "%v", err)
	} else if err != nil {
		return nil, err
	}
	for _, workspace := range before {
		auditor := &Session{engine: target, workspace: workspace.Name}
		verification, err := auditor.Verify(ctx)
		if err != nil {
			return nil, fmt.Errorf("verify the copy of %s: %w", workspace.Name, err)
		}
		report.Workspaces = append(report.Workspaces, verification)
	}
	return report, nil
}
