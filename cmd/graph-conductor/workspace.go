package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

const defaultLayout, flowsintLayout = "default", "flowsint"

func (a *app) workspace() *cobra.Command {
	return group("workspace", "List, configure and purge workspaces",
		a.workspaceList(), a.workspaceSet(), a.workspacePurge())
}

// selectedWorkspaces returns the operator's identity, and the workspaces that --workspace names or else all of
// them.
func (a *app) selectedWorkspaces(
	ctx context.Context, engine *conductor.Engine,
) (conductor.Identity, []conductor.WorkspaceInfo, error) {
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
	header := []string{
		"WORKSPACE", "EVENTS", "NODES", "EDGES", "QUEUED", "DEAD LETTERS",
		"REQUIRE VERSIONS", "IDEMPOTENCY TTL", "RETAIN", "LAYOUT",
	}
	return a.printTable(value, "No workspaces.", header, slicesx.Map(workspaces, workspaceRow))
}

func workspaceRow(w conductor.WorkspaceInfo) []any {
	ttl, retain := seconds(w.Settings.IdempotencyTTLSeconds), "for ever"
	if w.Settings.RetainSeconds > 0 {
		retain = seconds(w.Settings.RetainSeconds).String()
	}
	return []any{
		w.Workspace, w.Seq, w.Counts.Nodes, w.Counts.Edges, w.QueueDepth, w.DeadLetterDepth,
		w.Settings.RequireVersions, ttl, retain, cmp.Or(w.Settings.Layout, defaultLayout),
	}
}

func seconds(count float64) time.Duration { return time.Duration(count * float64(time.Second)) }

func (a *app) workspaceList() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the workspaces",
		Args:  cobra.NoArgs,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, _ []string) error {
			_, workspaces, err := a.selectedWorkspaces(ctx, engine)
			if err != nil {
				return err
			}
			return a.printWorkspaces(map[string]any{"workspaces": workspaces}, workspaces...)
		}),
	}
}

func (a *app) workspaceSet() *cobra.Command {
	var given conductor.Settings
	var layout string
	cmd := &cobra.Command{
		Use:     "set",
		Short:   "Change the settings that you name",
		Args:    cobra.NoArgs,
		Example: "  graph-conductor workspace set --workspace case-7 --require-versions --idempotency-ttl 72h",
	}
	flags := cmd.Flags()
	flags.BoolVar(&given.RequireVersions, "require-versions", false,
		"refuse an overwrite or delete that has neither a version nor a claim")
	flags.DurationVar(&given.IdempotencyTTL, "idempotency-ttl", 24*time.Hour,
		"how long a used idempotency key is remembered")
	flags.Var((*age)(&given.Retain), "retain",
		"have servers compact events older than this, such as 90d; 0 keeps everything")
	flags.StringVar(&layout, "layout", defaultLayout,
		"what the copy in Neo4j looks like: default, or flowsint for a sketch; only before the first write")
	flags.StringVar(&given.Sketch, "sketch", "",
		"with --layout flowsint, the sketch's `id` (default: the workspace's name)")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case layout != defaultLayout && layout != flowsintLayout:
			return fmt.Errorf("--layout %q is not default or flowsint", layout)
		case given.Sketch != "" && layout != flowsintLayout:
			return errors.New("--sketch goes with --layout flowsint")
		case !slices.ContainsFunc([]string{"require-versions", "idempotency-ttl", "retain", "layout"}, flags.Changed):
			return errors.New("name a setting: --require-versions, --idempotency-ttl, --retain or --layout")
		case len(a.workspaces) == 0 && given.Sketch != "":
			a.workspaces = []string{given.Sketch}
		case len(a.workspaces) == 0 && layout == flowsintLayout:
			return errors.New("name the sketch's id with --workspace or --sketch")
		}
		return nil
	}
	cmd.RunE = a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
		info, err := session.Configure(ctx, func(settings *conductor.Settings) {
			if flags.Changed("require-versions") {
				settings.RequireVersions = given.RequireVersions
			}
			if layout == flowsintLayout {
				settings.Sketch = cmp.Or(given.Sketch, settings.Sketch, session.Workspace())
			} else if flags.Changed("layout") {
				settings.Sketch = ""
			}
			if flags.Changed("retain") {
				settings.Retain = given.Retain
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

func (a *app) workspacePurge() *cobra.Command {
	var confirmed bool
	cmd := &cobra.Command{
		Use:   "purge NAME --yes",
		Short: "Delete a workspace and its history for good",
		Args:  cobra.ExactArgs(1),
		PreRunE: func(cmd *cobra.Command, args []string) error {
			a.workspaces = args
			if !confirmed {
				return fmt.Errorf("purging %q deletes its graph and its whole history, and cannot be undone: "+
					"add --yes to go on", args[0])
			}
			return a.requireStore(cmd, args)
		},
		RunE: a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
			purged, err := session.Purge(ctx)
			if err != nil {
				return err
			}
			return a.printLine(purged, "Purged %s: %d nodes, %d edges and %d events.",
				purged.Workspace, purged.Counts.Nodes, purged.Counts.Edges, purged.Seq)
		}),
	}
	cmd.Flags().BoolVarP(&confirmed, "yes", "y", false, "confirm")
	return cmd
}
