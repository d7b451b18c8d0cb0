package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
)

func (a *app) verify() *cobra.Command {
	return &cobra.Command{
		Use:   "verify",
		Short: "Replay the journal and compare it with the graph",
		Args:  cobra.NoArgs,
		Long: "Replay the journal and compare it with the graph, in every workspace unless --workspace is given.\n" +
			"With --neo4j it also brings Neo4j up to date, and reports what is missing, extra or changed there.\n" +
			"It is safe while agents write, and exits with 1 on any difference.",
		PreRunE: a.requireStore,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			who, workspaces, err := a.selectedWorkspaces(ctx, engine)
			if err != nil {
				return err
			}
			if len(a.workspaces) == 0 {
				orphans, err := engine.Orphans(ctx)
				if err != nil {
					return err
				}
				for _, name := range orphans {
					workspaces = append(workspaces, conductor.WorkspaceInfo{Workspace: name})
				}
			}
			results := []*conductor.Verification{}
			for _, workspace := range workspaces {
				result, err := verifyWorkspace(ctx, engine, who, workspace.Workspace)
				if err != nil {
					return err
				}
				results = append(results, result)
			}
			if err := a.printVerifications(results); err != nil {
				return err
			}
			return mismatchError(results)
		}),
	}
}

// verifyWorkspace compares a workspace's graph with its journal, and with its copy in Neo4j if there is one.
func verifyWorkspace(
	ctx context.Context, engine *conductor.Engine, who conductor.Identity, workspace string,
) (*conductor.Verification, error) {
	session, err := engine.Session(who, workspace)
	if err != nil {
		return nil, err
	}
	result, err := session.Verify(ctx)
	if err != nil || !engine.HasNeo4j() {
		return result, err
	}
	return result, session.VerifyNeo4j(ctx, result)
}

// mismatchError returns an error if any of the results has a mismatch.
func mismatchError(results []*conductor.Verification) error {
	total := 0
	for _, result := range results {
		total += result.TotalMismatches
	}
	if total == 0 {
		return nil
	}
	return fmt.Errorf("the graph differs from its journal (mismatches: %d)", total)
}

func (a *app) printVerifications(results []*conductor.Verification) error {
	rows := slicesx.Map(results, func(v *conductor.Verification) []any {
		verdict := "ok"
		if v.TotalMismatches > 0 {
			verdict = fmt.Sprint("mismatches: ", v.TotalMismatches)
		}
		return []any{v.Workspace, v.Events, v.Counts.Nodes, v.Counts.Edges, verdict}
	})
	err := a.printTable(map[string]any{"ok": mismatchError(results) == nil, "workspaces": results},
		"The store has no workspaces yet.", []string{"WORKSPACE", "EVENTS", "NODES", "EDGES", "RESULT"}, rows)
	if err != nil || a.json {
		return err
	}
	for _, result := range results {
		mismatches := slicesx.Map(result.Mismatches, func(m conductor.Mismatch) []any {
			return []any{result.Workspace, m.ID, m.Problem}
		})
		if err := termtext.Table(os.Stdout, nil, mismatches); err != nil {
			return err
		}
	}
	return nil
}
