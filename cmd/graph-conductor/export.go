package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/graphio"
)

func (a *app) export() *cobra.Command {
	var formatName, folder string
	var format *graphio.Format
	var atSeq int64
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print the graph, now or at a past seq",
		Args:  cobra.NoArgs,
		Example: "  graph-conductor export --at-seq 120 > graph.json\n" +
			"  graph-conductor export --format csv --out tables",
	}
	cmd.Flags().StringVar(&formatName, "format", "json", graphio.Writable.String())
	cmd.Flags().Int64Var(&atSeq, "at-seq", 0, "the graph as it was after this event")
	cmd.Flags().StringVar(&folder, "out", "", "with --format csv, write nodes.csv and edges.csv into this `folder`")
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		format, err = graphio.Writable.Find(formatName)
		if err != nil {
			return err
		}
		if folder != "" && format.Name != "csv" {
			return errors.New("--out is a folder for --format csv: for other formats, redirect the output to a file")
		}
		return expandHome(&folder)
	}
	cmd.RunE = a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
		var at conductor.Moment
		if cmd.Flags().Changed("at-seq") {
			at.AtSeq = &atSeq
		}
		graph := graphio.Snapshot(ctx, session, at)
		if folder != "" {
			return graphio.WriteCSVFolder(folder, graph)
		}
		omitted, err := format.Write(os.Stdout, graph)
		if omitted != (graphio.Omitted{}) {
			fmt.Fprintf(os.Stderr, "Left out %s and %s, which %s cannot hold.\n",
				plural(omitted.Nodes, "node"), plural(omitted.Edges, "edge"), format.Name)
		}
		return err
	})
	return cmd
}

// plural returns a count with its noun, as in "1 node" or "2 nodes".
func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprint(count, " ", noun)
}
