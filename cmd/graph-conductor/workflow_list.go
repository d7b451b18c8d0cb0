package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/flow"
)

// listing is a command that asks list_workflows for a kind of thing, or for the one that its argument names.
func (a *app) listing(what string, show func(list *workflows.List, named bool) error) *cobra.Command {
	request := workflows.ListRequest{What: what}
	cmd := &cobra.Command{Args: cobra.MaximumNArgs(1), RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
		request.Name = strings.Join(args, "")
		list, err := r.workflows.List(ctx, r.Session, request)
		if err != nil {
			return err
		}
		defer a.noteMore(list.NextCursor)
		if a.json || len(list.Workflows)+len(list.Roles)+len(list.Blueprints)+len(list.Flows)+len(list.Operations) == 0 {
			return a.say(list, "No %s.", what)
		}
		return show(list, request.Name != "")
	})}
	addPage(cmd.Flags(), &request.Page)
	return cmd
}

func (a *app) workflowList() *cobra.Command {
	cmd := a.listing("workflows", func(list *workflows.List, _ bool) error {
		return termtext.Table(os.Stdout, []string{"WORKFLOW", "VERSION", "STATE", "OWNER", "TRIGGERS", "DESCRIPTION"},
			rowsOf(list.Workflows, func(w workflows.Workflow) []any {
				return []any{w.Name, w.Version, workflowState(w), w.Owner, listOf(w.Triggers), cmp.Or(w.Description, "-")}
			}))
	})
	cmd.Use, cmd.Short, cmd.Args = "list", "List the workflows", cobra.NoArgs
	return cmd
}

func workflowState(w workflows.Workflow) string {
	state := "enabled"
	if !w.Enabled {
		state = "disabled"
	}
	if w.Version == 0 {
		return "only a draft"
	} else if w.HasDraft {
		return state + ", with a draft"
	}
	return state
}

func (a *app) workflowShow() *cobra.Command {
	var request workflows.ListRequest
	cmd := &cobra.Command{
		Use: "show NAME", Short: "Show a workflow's steps, transitions and triggers", Args: cobra.ExactArgs(1),
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			if request.Name = args[0]; request.Name == "" {
				return errors.New("the workflow's name is empty")
			}
			list, err := r.workflows.List(ctx, r.Session, request)
			if err != nil {
				return err
			} else if a.json {
				return printJSON(list.Workflows[0])
			}
			return printWorkflow(list.Workflows[0])
		}),
	}
	cmd.Flags().Int64Var(&request.Version, "at-version", 0, "an earlier version's `number`")
	return cmd
}

func printWorkflow(w workflows.Workflow) error {
	facts, graph := [][]any{{"Workflow", w.Name}, {"State", workflowState(w)}, {"Owner", w.Owner}}, w.Graph
	if graph == nil {
		graph = w.Draft.Graph
	} else {
		facts = append(facts, []any{"Version", fmt.Sprint(w.Version, " of ", w.LatestVersion)}, []any{"Acts as", w.PublishedBy + " (" + w.PublisherRole + ")"})
	}
	if facts = append(facts, []any{"Entry", graph.EntryStepID}); len(graph.Parameters) > 0 {
		facts = append(facts, []any{"Parameters", jsonx.Encode(graph.Parameters)})
	}
	if len(w.Triggers) > 0 {
		facts = append(facts, []any{"Triggers", listOf(w.Triggers) + " (cron and graph triggers need " + needsServer + ")"})
	}
	if skipped := w.SkippedTriggers; skipped != nil {
		facts = append(facts, []any{"Skipped triggers", fmt.Sprintf("%d; the last: %s", skipped.Count, skipped.LastReason)})
	}
	return cmp.Or(termtext.Table(os.Stdout, nil, facts),
		section(rowsOf(graph.Steps, stepRow), "STEP", "KIND", "FOR", "FALLBACK"),
		section(rowsOf(graph.Transitions, transitionRow), "TRANSITION", "FROM", "TO", "GUARD"))
}

func stepRow(step flow.Step) []any {
	subject := cmp.Or(step.AgentID, step.ActionID, "-")
	if step.Human != nil {
		subject = step.Human.Principal.Kind + " " + step.Human.Principal.Ref
	} else if step.Timer != nil {
		subject = step.Timer.Duration
	}
	return []any{step.ID, step.Kind, subject, cmp.Or(step.FallbackTransitionID, "-")}
}

func transitionRow(t flow.Transition) []any {
	if t.Guard == nil {
		return []any{t.ID, t.Source, t.Target, "-"}
	}
	return []any{t.ID, t.Source, t.Target, jsonx.Encode(t.Guard)}
}

func (a *app) workflowOperations() *cobra.Command {
	cmd := a.listing("operations", func(list *workflows.List, _ bool) error {
		var misfits [][]any
		for _, misfit := range list.Operations[0].Misfits {
			for _, mismatch := range misfit.Mismatches {
				misfits = append(misfits, []any{misfit.Operation, mismatch.Certain, cmp.Or(mismatch.Path, "the output") + " " + mismatch.Problem})
			}
		}
		return cmp.Or(termtext.Table(os.Stdout, []string{"OPERATION", "SOURCE", "WORKERS", "FEEDS"},
			rowsOf(list.Operations, func(o workflows.Operation) []any { return []any{o.Name, o.Source, o.Workers, listOf(o.Feeds)} })),
			section(misfits, "MAY NOT FEED", "CERTAIN", "WHY"))
	})
	cmd.Use, cmd.Short = "operations [NAME]", "List what action steps can call, or show which inputs one's output fits"
	return cmd
}
