package conductor

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// CopyReport is the reply of [Engine.CopyTo].
type CopyReport struct {
	// Rows holds the number of rows copied, by table name.
	Rows map[string]int64 `json:"rows"`
	// Workspaces holds the outcome of verifying each workspace in the target.
	Workspaces []*Verification `json:"workspaces"`
}

// CopyTo copies the whole store, including history and tokens, into the empty store of another engine, and then
// verifies each workspace there. The source is not changed. If it is written to during the copy, nothing is copied and
// the error is [VersionConflict].
func (e *Engine) CopyTo(ctx context.Context, target *Engine) (*CopyReport, error) {
	before, err := e.inventory(ctx)
	if err != nil {
		return nil, err
	}
	if len(before.workspaces)+len(before.agents) == 0 {
		return nil, model.Refuse(NotFound, "Check that the right store is named.",
			"the source has no workspaces or agents, so there is nothing to copy")
	}
	report := &CopyReport{Workspaces: []*Verification{}}
	report.Rows, err = e.store.CopyTo(ctx, target.store, func() error {
		after, err := e.inventory(ctx)
		if err != nil {
			return err
		}
		if !reflect.DeepEqual(before, after) {
			return model.Refuse(VersionConflict, "Stop its servers and copy again.",
				"the source was written during the copy, so nothing was copied")
		}
		return nil
	})
	if errors.Is(err, store.ErrNotEmpty) {
		return nil, model.Refuse(AlreadyExists, "Copy into a new, empty database.", "%v", err)
	}
	if err != nil {
		return nil, err
	}
	for _, workspace := range before.workspaces {
		session := &Session{engine: target, workspace: workspace.Name}
		verification, err := session.Verify(ctx)
		if err != nil {
			return nil, fmt.Errorf("verify the copy of %s: %w", workspace.Name, err)
		}
		report.Workspaces = append(report.Workspaces, verification)
	}
	return report, nil
}

// inventory is compared before and after a copy to detect writes. Every write that a copy must not miss, including the
// revocation of a token, changes one of these rows.
type inventory struct {
	workspaces []model.Workspace
	agents     []model.Agent
}

func (e *Engine) inventory(ctx context.Context) (inventory, error) {
	workspaces, err := e.store.Workspaces(ctx)
	if err != nil {
		return inventory{}, err
	}
	agents, err := e.store.Agents(ctx)
	return inventory{workspaces, agents}, err
}
