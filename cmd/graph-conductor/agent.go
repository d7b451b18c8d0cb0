package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

func (a *app) agent() *cobra.Command {
	return group("agent", "Issue, list and revoke the bearer tokens of HTTP callers",
		a.agentAdd(), a.agentList(), a.agentRevoke())
}

func (a *app) agentAdd() *cobra.Command {
	var agent conductor.Agent
	cmd := &cobra.Command{
		Use:     "add NAME --role ROLE",
		Short:   "Issue a token, which is shown once",
		Args:    cobra.ExactArgs(1),
		Example: "  graph-conductor agent add dns --role enrichment --workspace case-7 --types Domain,Ip",
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, args []string) error {
			if a.role == "" {
				return errors.New("agent add needs --role, such as --role enrichment")
			}
			agent.Name, agent.Role, agent.Workspaces = args[0], a.role, a.workspaces
			token, err := engine.AddAgent(ctx, agent)
			if err != nil {
				return err
			}
			if !a.json {
				fmt.Fprintln(os.Stderr,
					"Keep this token; it is not shown again. Send it as 'Authorization: Bearer TOKEN'.")
			}
			return a.printLine(map[string]string{"name": agent.Name, "role": agent.Role, "token": token}, "%s", token)
		}),
	}
	cmd.Flags().StringSliceVar(&agent.EntityTypes, "types", nil, "the only entity `types` that it may write")
	cmd.Flags().StringVar(&agent.Owner, "owner", "", "who is responsible for the agent; recorded in its events")
	return cmd
}

func (a *app) agentList() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the agents",
		Args:  cobra.NoArgs,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			agents, err := engine.Agents(ctx)
			if err != nil {
				return err
			}
			return a.printTable(map[string]any{"agents": agents}, "No agents.",
				[]string{"NAME", "ROLE", "WORKSPACES", "TYPES", "OWNER", "TOKEN"},
				slicesx.Map(agents, func(agent conductor.Agent) []any {
					state := "active"
					if !agent.RevokedAt.IsZero() {
						state = "revoked"
					}
					return []any{
						agent.Name, agent.Role, strings.Join(agent.Workspaces, ","),
						cmp.Or(strings.Join(agent.EntityTypes, ","), "all"), cmp.Or(agent.Owner, "-"), state,
					}
				}))
		}),
	}
}

func (a *app) agentRevoke() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME",
		Short: "Revoke an agent's token at once, on every server",
		Args:  cobra.ExactArgs(1),
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, args []string) error {
			if err := engine.RevokeAgent(ctx, args[0]); err != nil {
				return err
			}
			return a.printLine(map[string]any{"name": args[0], "revoked": true}, "Revoked %s.", args[0])
		}),
	}
}
