package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
)

func (a *app) neo4j() *cobra.Command {
	return group("neo4j", "Rebuild the copy in Neo4j, or adopt a graph that is there", a.neo4jRebuild(), a.neo4jAdopt())
}

func (a *app) requireNeo4j(*cobra.Command, []string) error {
	if a.neo4jURL == "" {
		return errors.New("name the server with --neo4j bolt://USER:PASSWORD@HOST:7687")
	}
	return nil
}

func (a *app) neo4jRebuild() *cobra.Command {
	return &cobra.Command{
		Use:   "rebuild",
		Short: "Make the copy in Neo4j equal to the store",
		Args:  cobra.NoArgs,
		Long: "Make the copy in Neo4j equal to the store, in every workspace unless --workspace is given.\n" +
			"Changes made directly in Neo4j to those workspaces are lost, except in a Flowsint sketch,\n" +
			"where they are journalled first. It is safe while agents write.",
		PreRunE: func(cmd *cobra.Command, args []string) error {
			return errors.Join(a.requireNeo4j(cmd, args), a.requireStore(cmd, args))
		},
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			who, workspaces, err := a.selectedWorkspaces(ctx, engine)
			if err != nil {
				return err
			}
			for _, workspace := range workspaces {
				session, err := engine.Session(who, workspace.Workspace)
				if err != nil {
					return err
				}
				if err := session.RebuildNeo4j(ctx); err != nil {
					return err
				}
			}
			return a.printTable(map[string]any{"workspaces": workspaces}, "The store has no workspaces yet.",
				[]string{"REBUILT", "EVENTS", "NODES", "EDGES"},
				slicesx.Map(workspaces, func(w conductor.WorkspaceInfo) []any {
					return []any{w.Workspace, w.Seq, w.Counts.Nodes, w.Counts.Edges}
				}))
		}),
	}
}

func (a *app) neo4jAdopt() *cobra.Command {
	var options conductor.AdoptOptions
	cmd := &cobra.Command{
		Use:   "adopt",
		Short: "Take over the graph that is in Neo4j, in place, as one run",
		Args:  cobra.NoArgs,
		Long: "Adopt the nodes and edges in Neo4j that belong to no workspace, in place and as one run.\n" +
			"Stop whatever else writes to that graph first. Run it again to finish after an interruption.\n" +
			"With --sketch it takes one Flowsint sketch, which people may go on editing.",
		PreRunE: a.requireNeo4j,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			if options.Sketch == "*" {
				return a.adoptEverySketch(ctx, engine, options)
			}
			return a.adopt(ctx, engine, options)
		}),
	}
	cmd.Flags().StringVar(&options.Sketch, "sketch", "",
		"`id` of a Flowsint sketch, which also names the workspace unless --workspace does; "+
			"'*' adopts every sketch that has no workspace yet")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "only count, and list what would be skipped")
	return cmd
}

// adopt adopts one graph or sketch. Its receiver is a copy, so that the workspace it picks for one sketch does not
// carry over to the next.
func (a app) adopt(ctx context.Context, engine *conductor.Engine, options conductor.AdoptOptions) error {
	if len(a.workspaces) == 0 && options.Sketch != "" {
		a.workspaces = []string{options.Sketch}
	}
	session, err := a.session(engine)
	if err != nil {
		return err
	}
	report, err := session.AdoptNeo4j(ctx, options)
	if err != nil {
		return err
	}
	return a.printAdoption(report)
}

// adoptEverySketch adopts each sketch that has no workspace, and continues if one fails. With --json it prints one
// report per line.
func (a *app) adoptEverySketch(ctx context.Context, engine *conductor.Engine, options conductor.AdoptOptions) error {
	if len(a.workspaces) > 0 {
		return errors.New("--sketch '*' names each workspace after its sketch: leave --workspace out")
	}
	session, err := a.session(engine)
	if err != nil {
		return err
	}
	sketches, err := session.UnadoptedSketches(ctx)
	if len(sketches) == 0 && err == nil && !a.json {
		return a.printLine(nil, "Every sketch has a workspace.")
	}
	var failed error
	for _, sketch := range sketches {
		options.Sketch = sketch
		if !a.json {
			fmt.Println(termtext.Safe("Sketch " + options.Sketch))
		}
		if err := a.adopt(ctx, engine, options); err != nil {
			failed = errors.Join(failed, fmt.Errorf("sketch %s: %w", options.Sketch, err))
		}
	}
	return errors.Join(err, failed)
}

func (a *app) printAdoption(report *conductor.ImportReport) error {
	if !a.json {
		rows := slicesx.Map(report.Skipped, func(s conductor.Skipped) []any { return []any{"Skipped", s.ID, s.Reason} })
		if err := termtext.Table(os.Stdout, nil, rows); err != nil {
			return err
		}
	}
	counts := report.Counts
	tally := fmt.Sprintf("%s and %s, with %d skipped",
		plural(counts.Nodes, "node"), plural(counts.Edges, "edge"), counts.Skipped)
	if len(report.TypesDefined) > 0 {
		tally += " and the new types " + strings.Join(report.TypesDefined, ", ")
	}
	place, inSketch := "Neo4j", strings.HasPrefix(report.CorrelationID, "flowsint:")
	if inSketch {
		place = "the sketch"
	}
	switch {
	case report.DryRun:
		return a.printLine(report, "Dry run: this would adopt %s.", tally)
	case counts.Nodes+counts.Edges == 0 && inSketch:
		return a.printLine(report, "There is nothing new to adopt. The edits made in Flowsint are the run %s.",
			report.CorrelationID)
	case counts.Nodes+counts.Edges == 0:
		return a.printLine(report, "There is nothing to adopt.")
	}
	return a.printLine(report, "Adopted %s. The run is %s; reverting it deletes them from %s too.",
		tally, report.CorrelationID, place)
}
