package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"graphconductor/internal/cli/demo"
)

func (a *app) demo() *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch scripted agents share one graph, and undo a bad run",
		Args:  cobra.NoArgs,
		Long: "Scripted agents, each an MCP client of its own server process, work on one investigation.\n" +
			"The demo makes a scratch store, and ignores the flags and variables that name a store or an identity.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			binary, err := os.Executable()
			if err != nil {
				return fmt.Errorf("find this program, to start its servers: %w", err)
			}
			signal.Ignore(syscall.SIGPIPE) // so that "demo | head" still removes the scratch store
			return demo.Run(cmd.Context(), os.Stdout, binary, keep)
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "keep the scratch store, to browse it")
	return cmd
}
