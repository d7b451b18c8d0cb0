package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/termtext"
)

func (a *app) neo4j() *cobra.Command {
	return group("neo4j", "Rebuild the copy in Neo4j, or adopt a graph that is there", a.neo4jRebuild(), a.neo4jAdopt())
}

func (a *app) needNeo4j(*cobra.Command, []string) error {
	if a.neo4jURL == "" {
		return errors.New("name the server with --neo4j bolt://USER:PASSWORD@HOST:7687")
	}
	return nil
}

func (a *app) neo4jRebuild() *cobra.Command {
	return &cobra.Command{
		Use: "rebuild", Short: "Make the copy in Neo4j equal to the store", Args: cobra.NoArgs,
		Long: "Make the copy in Neo4j equal to the store, in every workspace unless --workspace is given.\n" +
			"Changes made directly in Neo4j to those workspaces are lost. It is safe while agents write.",
		PreRunE: func(cmd *cobra.Command, args []string) error {
			return errors.Join(a.needNeo4j(cmd, args), a.needStore(cmd, args))
		},
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			who, workspaces, err := a.namedOrAll(ctx, engine)
			if err != nil {
				return err
			}
			for _, workspace := range workspaces {
				session, err := engine.Session(who, workspace.Workspace)
				if err == nil {
					err = session.RebuildNeo4j(ctx)
				}
				if err != nil {
					return err
				}
			}
			return a.table(map[string]any{"workspaces": workspaces}, "The store has no workspaces yet.", []string{"REBUILT", "EVENTS", "NODES", "EDGES"},
				rowsOf(workspaces, func(w conductor.WorkspaceInfo) []any {
					return []any{w.Workspace, w.Seq, w.Counts.Nodes, w.Counts.Edges}
				}))
		}),
	}
}

func (a *app) neo4jAdopt() *cobra.Command {
	var options conductor.AdoptOptions
	cmd := &cobra.Command{
		Use: "adopt", Short: "Take over the graph that is in Neo4j, in place, as one run", Args: cobra.NoArgs,
		Long: "Take the nodes and edges in Neo4j that no workspace has into this one, in place, as one run.\n" +
			"Stop whatever else writes to that graph first. Run it again to finish after an interruption.",
		PreRunE: a.needNeo4j,
		RunE: a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
			report, err := session.AdoptNeo4j(ctx, options)
			if err != nil {
				return err
			}
			return a.printAdoption(report)
		}),
	}
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "only count, and list what would be skipped")
	return cmd
}

func (a *app) printAdoption(report *conductor.ImportReport) error {
	if !a.json {
		rows := rowsOf(report.Skipped, func(s conductor.Skipped) []any { return []any{"Skipped", s.ID, s.Reason} })
		if err := termtext.Table(os.Stdout, nil, rows); err != nil {
			return err
		}
	}
	counts := report.Counts
	tally := fmt.Sprintf("%s and %s, with %d skipped", counted(counts.Nodes, "node"), counted(counts.Edges, "edge"), counts.Skipped)
	if len(report.TypesDefined) > 0 {
		tally += " and the new types " + strings.Join(report.TypesDefined, ", ")
	}
	switch {
	case report.DryRun:
		return a.say(report, "Dry run: this would adopt %s.", tally)
	case counts.Nodes+counts.Edges == 0:
		return a.say(report, "There is nothing to adopt.")
	}
	return a.say(report, "Adopted %s. The run is %s; reverting it deletes them from Neo4j too.", tally, report.CorrelationID)
}
