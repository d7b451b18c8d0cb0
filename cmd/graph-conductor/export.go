package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/formats"
)

func (a *app) export() *cobra.Command {
	var format string
	var atSeq int64
	cmd := &cobra.Command{
		Use: "export", Short: "Print the graph, now or at a past seq", Args: cobra.NoArgs,
		Example: "  graph-conductor export --at-seq 120 > graph.json",
	}
	cmd.Flags().StringVar(&format, "format", "json", "json")
	cmd.Flags().Int64Var(&atSeq, "at-seq", 0, "the graph as it was after this event")
	cmd.RunE = a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
		if format != "json" {
			return fmt.Errorf("--format %q is not known: use json", format)
		}
		var at conductor.Moment
		if cmd.Flags().Changed("at-seq") {
			at.AtSeq = &atSeq
		}
		return formats.WriteJSON(ctx, os.Stdout, session, at)
	})
	return cmd
}
