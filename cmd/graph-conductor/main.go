// Command graph-conductor is the MCP server and its command line.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/version"
	"graphconductor/internal/present/termtext"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	a := &app{}
	if err := a.root().ExecuteContext(ctx); err != nil {
		a.report(err)
		os.Exit(1)
	}
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "graph-conductor",
		Short: "Many agents, one knowledge graph: claims, versions, a journal and undo, over MCP",
		Long: "Graph Conductor is an MCP server through which agents write one knowledge graph safely.\n\n" +
			"Try 'graph-conductor demo'. Every flag also reads a variable: --data is GRAPH_CONDUCTOR_DATA.",
		Version: version.Number, SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: a.completeFlags,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, cmd.CommandPath())
	})
	a.addFlags(root.PersistentFlags())
	root.AddCommand(a.serve(), a.demo(), a.agent(), a.workspace(), a.timeline(), a.runs(), a.workflow(), a.blueprint(), a.revert(), a.dlq(),
		a.verify(), a.importFiles(), a.export(), a.backup(), a.copy(), a.compact(), a.neo4j(),
		a.ui(), a.doctor(), a.hostConfig(), a.skill(), a.version())
	explainArguments(root)
	return root
}

// report prints an error with its hint. With --json a refusal also goes to stdout, as a tool gives it.
func (a *app) report(err error) {
	// Only a refusal can hold the graph's text, so the line breaks in any other error are its own.
	lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(err.Error(), "\t", "  ")), "\n")
	refusal, isRefusal := errors.AsType[*conductor.Error](err)
	if isRefusal {
		lines = []string{err.Error(), refusal.Hint}
	}
	lines[0] = "graph-conductor: " + lines[0]
	for _, line := range lines {
		fmt.Fprintln(os.Stderr, termtext.Safe(line))
	}
	if isRefusal && a.json {
		_ = printJSON(refusal) // stderr has the error already
	}
}

// group is a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	parent.AddCommand(commands...)
	return parent
}
