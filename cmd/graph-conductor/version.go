package main

import (
	"runtime"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/spf13/cobra"

	"graphconductor/internal/base/version"
)

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			info := map[string]any{
				"version": version.Number, "go": runtime.Version(), "mcp_revisions": mcp.ValidProtocolVersions,
			}
			return a.printLine(info, "graph-conductor %s", version.Number)
		},
	}
}
