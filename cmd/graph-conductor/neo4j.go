package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/present/termtext"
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
			"Changes made directly in Neo4j to those workspaces are lost, except in a Flowsint sketch,\n" +
			"where they are journalled first. It is safe while agents write.",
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
			"Stop whatever else writes to that graph first. Run it again to finish after an interruption.\n" +
			"With --sketch it takes one Flowsint sketch, which people may go on editing.",
		PreRunE: a.needNeo4j,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			if options.Sketch == "*" {
				return a.adoptEverySketch(ctx, engine, options)
			}
			return a.adopt(ctx, engine, options)
		}),
	}
	cmd.Flags().StringVar(&options.Sketch, "sketch", "", "`id` of a Flowsint sketch, which also names the workspace unless --workspace does; '*' is each that has none yet")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "only count, and list what would be skipped")
	return cmd
}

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

// adoptEverySketch goes on past a sketch that fails. With --json it prints one report a line.
func (a *app) adoptEverySketch(ctx context.Context, engine *conductor.Engine, options conductor.AdoptOptions) (failed error) {
	if len(a.workspaces) > 0 {
		return errors.New("--sketch '*' names each workspace after its sketch: leave --workspace out")
	}
	session, err := a.session(engine)
	if err != nil {
		return err
	}
	sketches, err := session.UnadoptedSketches(ctx)
	if len(sketches) == 0 && err == nil && !a.json {
		return a.say(nil, "Every sketch has a workspace.")
	}
	for _, options.Sketch = range sketches {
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
	place, inSketch := "Neo4j", strings.HasPrefix(report.CorrelationID, "flowsint:")
	if inSketch {
		place = "the sketch"
	}
	switch {
	case report.DryRun:
		return a.say(report, "Dry run: this would adopt %s.", tally)
	case counts.Nodes+counts.Edges == 0 && inSketch:
		return a.say(report, "There is nothing new to adopt. The edits made in Flowsint are the run %s.", report.CorrelationID)
	case counts.Nodes+counts.Edges == 0:
		return a.say(report, "There is nothing to adopt.")
	}
	return a.say(report, "Adopted %s. The run is %s; reverting it deletes them from %s too.", tally, report.CorrelationID, place)
}
