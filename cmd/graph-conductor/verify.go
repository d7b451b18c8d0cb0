package main

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/present/termtext"
)

func (a *app) verify() *cobra.Command {
	return &cobra.Command{
		Use: "verify", Short: "Replay the journal and compare it with the graph", Args: cobra.NoArgs,
		Long: "Replay the journal and compare it with the graph, in every workspace unless --workspace is given.\n" +
			"With --neo4j it also catches Neo4j up, and reports what is missing, extra or changed there.\n" +
			"It is safe while agents write, and exits with 1 on any difference.",
		PreRunE: a.needStore,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			who, workspaces, err := a.namedOrAll(ctx, engine)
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
				session, err := engine.Session(who, workspace.Workspace)
				if err != nil {
					return err
				}
				result, err := session.Verify(ctx)
				if err == nil && engine.HasNeo4j() {
					err = session.VerifyNeo4j(ctx, result)
				}
				if err != nil {
					return err
				}
				results = append(results, result)
			}
			return cmp.Or(a.printVerifications(results), mismatched(results))
		}),
	}
}

func mismatched(results []*conductor.Verification) error {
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
	err := a.table(map[string]any{"ok": mismatched(results) == nil, "workspaces": results}, "The store has no workspaces yet.", []string{"WORKSPACE", "EVENTS", "NODES", "EDGES", "RESULT"},
		rowsOf(results, func(v *conductor.Verification) []any {
			verdict := "ok"
			if v.TotalMismatches > 0 {
				verdict = fmt.Sprint("mismatches: ", v.TotalMismatches)
			}
			return []any{v.Workspace, v.Events, v.Counts.Nodes, v.Counts.Edges, verdict}
		}))
	for i := 0; i < len(results) && err == nil && !a.json; i++ {
		err = termtext.Table(os.Stdout, nil, rowsOf(results[i].Mismatches, func(m conductor.Mismatch) []any {
			return []any{results[i].Workspace, m.ID, m.Problem}
		}))
	}
	return err
}
