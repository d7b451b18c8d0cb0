// Command graph-conductor is the MCP server and its command line. This package holds only flags, wiring and
// printing. The work is done by the engine (package conductor) and by the packages under internal.
//
// # Adding a subcommand
//
// Each top-level subcommand has a file of its own; backup.go is a short one to copy.
//
//  1. Write a method on *app that returns a *cobra.Command with Use, Short and Args. Define its flags there. The
//     shared flags, such as --data and --workspace, are fields of app. Every flag is also read from the variable
//     GRAPH_CONDUCTOR_<FLAG>, with no further code.
//  2. Build RunE with the wrapper that opens and closes what the command needs: withEngine for the whole store,
//     withSession for one workspace, withLayers for its runs and workflows, or withServer for a command that runs
//     until it is stopped.
//  3. Print with printLine or printTable, which honour --json and escape control characters. Return errors
//     instead of printing them.
//  4. Add the method to the list in root, or to its parent's call of group.
//  5. Test the command in internal/test/e2e, which runs the real binary, and describe it in docs.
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
		a.printError(err)
		os.Exit(1)
	}
}

// root builds the tree of commands.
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
	root.AddCommand(a.serve(), a.demo(), a.agent(), a.workspace(), a.timeline(),
		a.runs(), a.workflow(), a.blueprint(), a.revert(), a.dlq(), a.verify(),
		a.importFiles(), a.export(), a.backup(), a.copy(), a.compact(), a.neo4j(), a.ui(),
		a.doctor(), a.hostConfig(), a.skill(), a.version())
	explainArguments(root)
	return root
}

// printError prints an error and its hint to stderr. With --json, a refusal is also printed to stdout, in the form
// that a tool returns.
func (a *app) printError(err error) {
	// A refusal may quote text from the graph, so line breaks in it are escaped. Other errors keep theirs.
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

// group returns a command that only holds subcommands, and prints its help when it is run alone.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	parent.AddCommand(commands...)
	return parent
}
