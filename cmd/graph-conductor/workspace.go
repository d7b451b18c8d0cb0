package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
)

func (a *app) workspace() *cobra.Command {
	return group("workspace", "List workspaces and change their settings", a.workspaceList(), a.workspaceSet())
}

// namedOrAll returns the operator with the workspaces of --workspace, or for all if it is not given.
func (a *app) namedOrAll(ctx context.Context, engine *conductor.Engine) (conductor.Identity, []conductor.WorkspaceInfo, error) {
	who, err := a.operator(engine)
	if err != nil {
		return who, nil, err
	}
	if len(a.workspaces) == 0 {
		who.Workspaces = []string{"*"}
	}
	workspaces, err := engine.Workspaces(ctx, who)
	return who, workspaces, err
}

func (a *app) printWorkspaces(value any, workspaces ...conductor.WorkspaceInfo) error {
	return a.table(value, "No workspaces.", []string{"WORKSPACE", "EVENTS", "NODES", "EDGES", "QUEUED", "DEAD LETTERS", "REQUIRE VERSIONS", "IDEMPOTENCY TTL"},
		rowsOf(workspaces, func(w conductor.WorkspaceInfo) []any {
			ttl := time.Duration(w.Settings.IdempotencyTTLSeconds * float64(time.Second))
			return []any{w.Workspace, w.Seq, w.Counts.Nodes, w.Counts.Edges, w.QueueDepth, w.DeadLetterDepth, w.Settings.RequireVersions, ttl}
		}))
}

func (a *app) workspaceList() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the workspaces", Args: cobra.NoArgs,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			_, workspaces, err := a.namedOrAll(ctx, engine)
			if err != nil {
				return err
			}
			return a.printWorkspaces(map[string]any{"workspaces": workspaces}, workspaces...)
		}),
	}
}

func (a *app) workspaceSet() *cobra.Command {
	var given conductor.Settings
	cmd := &cobra.Command{
		Use: "set", Short: "Change the settings that you name", Args: cobra.NoArgs,
		Example: "  graph-conductor workspace set --workspace case-7 --require-versions --idempotency-ttl 72h",
	}
	flags := cmd.Flags()
	flags.BoolVar(&given.RequireVersions, "require-versions", false, "refuse an overwrite or delete that has neither a version nor a claim")
	flags.DurationVar(&given.IdempotencyTTL, "idempotency-ttl", 24*time.Hour, "how long an idempotency key stays spent")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if !flags.Changed("require-versions") && !flags.Changed("idempotency-ttl") {
			return errors.New("name a setting: --require-versions or --idempotency-ttl")
		}
		return nil
	}
	cmd.RunE = a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
		info, err := session.Configure(ctx, func(settings *conductor.Settings) {
			if flags.Changed("require-versions") {
				settings.RequireVersions = given.RequireVersions
			}
			if flags.Changed("idempotency-ttl") {
				settings.IdempotencyTTL = given.IdempotencyTTL
			}
		})
		if err != nil {
			return err
		}
		return a.printWorkspaces(info, info)
	})
	return cmd
}
