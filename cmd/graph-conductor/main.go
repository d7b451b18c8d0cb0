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
	"github.com/spf13/pflag"

	"graphconductor/conductor"
	"graphconductor/internal/termtext"
	"graphconductor/internal/version"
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
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return readEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, cmd.CommandPath())
	})
	a.addFlags(root.PersistentFlags())
	root.AddCommand(a.serve(), a.agent(), a.workspace(), a.timeline(), a.revert(), a.dlq(),
		a.verify(), a.export(), a.backup(), a.version())
	return root
}

// readEnvironment fills each flag that was not given from GRAPH_CONDUCTOR_<FLAG>.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "GRAPH_CONDUCTOR_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !flag.Changed {
			if problem := flags.Set(flag.Name, value); problem != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, problem))
			}
		}
	})
	return err
}

// report prints an error with its hint. With --json a refusal also goes to stdout, as a tool gives it.
func (a *app) report(err error) {
	fmt.Fprintln(os.Stderr, "graph-conductor:", termtext.Safe(err.Error()))
	if refusal, ok := errors.AsType[*conductor.Error](err); ok {
		fmt.Fprintln(os.Stderr, termtext.Safe(refusal.Hint))
		if a.json {
			_ = printJSON(refusal) // stderr has the error already
		}
	}
}

// group is a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	parent.AddCommand(commands...)
	return parent
}
