package main

import (
	"cmp"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"graphconductor/conductor"
	"graphconductor/internal/cli/doctor"
	"graphconductor/internal/server/mcpserver"
)

func (a *app) doctor() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check the configuration and each store, and say how to mend a fault", Args: cobra.NoArgs,
		Long: "Check the configuration and each store, and say how to mend a fault. Give it the flags and variables of serve.\n" +
			"It changes nothing, is safe while agents write, and exits with 1 if a check fails.",
		Example: "  graph-conductor doctor\n  graph-conductor doctor --config roles.yaml --http 127.0.0.1:8765",
		RunE: func(cmd *cobra.Command, _ []string) error {
			setup := a.setup(mcpserver.OSUser(), f.served.Toolsets)
			setup.Runs = f.service().Runs
			if setup.Address, setup.HTTP = f.address, f.http; f.noAuth {
				setup.HTTP.NoAuth = &setup.Identity
			}
			if _, err := a.logger(); err != nil {
				return err
			}
			report := doctor.Run(cmd.Context(), setup, os.Environ(), variablesOf(cmd.Root()))
			if err := cmd.Context().Err(); err != nil {
				return err // the checks that were cut short would read as faults
			}
			if a.json {
				return cmp.Or(printJSON(report), report.Err())
			}
			return cmp.Or(report.Print(os.Stdout), report.Err())
		},
	}
	f.add(cmd.Flags())
	return cmd
}

// setup is what serve would make of the shared flags.
func (a *app) setup(defaultAgent string, toolsets []string) doctor.Setup {
	who := conductor.Identity{Agent: cmp.Or(a.agentName, defaultAgent), Role: conductor.Role{Name: cmp.Or(a.role, "editor")}, Workspaces: a.workspaces}
	if len(who.Workspaces) == 0 {
		who.Workspaces = []string{conductor.DefaultWorkspace}
	}
	return doctor.Setup{
		Stores:     conductor.Config{DataDir: a.data, PostgresURL: a.postgres, RedisURL: a.redis, Neo4jURL: a.neo4jURL},
		ConfigFile: a.config, Identity: who, Toolsets: toolsets,
	}
}

// variablesOf names the variables that a command and those below it read.
func variablesOf(cmd *cobra.Command) (names []string) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { names = append(names, variableOf(flag.Name)) })
	for _, below := range cmd.Commands() {
		names = append(names, variablesOf(below)...)
	}
	return names
}

func variableOf(flag string) string {
	return "GRAPH_CONDUCTOR_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}
