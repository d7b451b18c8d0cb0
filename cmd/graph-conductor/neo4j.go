package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
)

func (a *app) neo4j() *cobra.Command {
	return group("neo4j", "Rebuild the copy in Neo4j, or adopt a graph that is there", a.neo4jRebuild())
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
