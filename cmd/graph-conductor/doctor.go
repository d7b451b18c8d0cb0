package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/cli/doctor"
	"graphconductor/internal/server/mcpserver"
)

func (a *app) doctor() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the configuration and each store, and say how to fix any problem",
		Args:  cobra.NoArgs,
		Long: "Check the configuration and each store, and say how to fix any problem. " +
			"Give it the flags and variables of serve.\n" +
			"It changes nothing, is safe while agents write, and exits with 1 if a check fails.",
		Example: "  graph-conductor doctor\n  graph-conductor doctor --config roles.yaml --http 127.0.0.1:8765",
		RunE: func(cmd *cobra.Command, _ []string) error {
			setup := a.setup(mcpserver.OSUser(), f.served.Toolsets)
			setup.Runs = f.serviceOptions().Runs
			setup.Address, setup.HTTP = f.address, f.http
			if f.noAuth {
				setup.HTTP.NoAuth = &setup.Identity
			}
			if _, err := a.logger(); err != nil {
				return err
			}
			report := doctor.Run(cmd.Context(), setup, os.Environ(), envVarsOf(cmd.Root()))
			if err := cmd.Context().Err(); err != nil {
				return err // interrupted checks would look like failures
			}
			if err := a.printReport(report); err != nil {
				return err
			}
			return report.Err()
		},
	}
	f.add(cmd.Flags())
	return cmd
}

func (a *app) printReport(report doctor.Report) error {
	if a.json {
		return printJSON(report)
	}
	return report.Print(os.Stdout)
}

// setup returns the stores and the identity that serve would use, given the shared flags.
func (a *app) setup(defaultAgent string, toolsets []string) doctor.Setup {
	who := conductor.Identity{
		Agent:      cmp.Or(a.agentName, defaultAgent),
		Role:       conductor.Role{Name: cmp.Or(a.role, "editor")},
		Workspaces: a.workspaces,
	}
	if len(who.Workspaces) == 0 {
		who.Workspaces = []string{conductor.DefaultWorkspace}
	}
	return doctor.Setup{
		Stores:     conductor.Config{DataDir: a.data, PostgresURL: a.postgres, RedisURL: a.redis, Neo4jURL: a.neo4jURL},
		ConfigFile: a.config, Identity: who, Toolsets: toolsets,
	}
}
