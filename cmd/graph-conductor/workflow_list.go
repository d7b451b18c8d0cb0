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
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/flow"
)

// listCommand returns a command that asks list_workflows for all items of one kind, or for the one that its
// argument names. show prints a list that is not empty. The caller sets Use and Short.
func (a *app) listCommand(what string, show func(list *workflows.List, named bool) error) *cobra.Command {
	request := workflows.ListRequest{What: what}
	cmd := &cobra.Command{Args: cobra.MaximumNArgs(1)}
	cmd.RunE = a.withLayers(func(ctx context.Context, r layers, args []string) error {
		request.Name = strings.Join(args, "")
		list, err := r.workflows.List(ctx, r.Session, request)
		if err != nil {
			return err
		}
		defer a.printNextCursor(list.NextCursor)
		count := len(list.Workflows) + len(list.Roles) + len(list.Blueprints) + len(list.Flows) + len(list.Operations)
		if a.json || count == 0 {
			return a.printLine(list, "No %s.", what)
		}
		return show(list, request.Name != "")
	})
	addPageFlags(cmd.Flags(), &request.Page)
	return cmd
}

func (a *app) workflowList() *cobra.Command {
	cmd := a.listCommand("workflows", func(list *workflows.List, _ bool) error {
		return termtext.Table(os.Stdout, []string{"WORKFLOW", "VERSION", "STATE", "OWNER", "TRIGGERS", "DESCRIPTION"},
			slicesx.Map(list.Workflows, func(w workflows.Workflow) []any {
				description := cmp.Or(w.Description, "-")
				return []any{w.Name, w.Version, workflowState(w), w.Owner, joinNames(w.Triggers), description}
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
	}
	if w.HasDraft {
		return state + ", with a draft"
	}
	return state
}

func (a *app) workflowShow() *cobra.Command {
	var request workflows.ListRequest
	cmd := &cobra.Command{
		Use:   "show NAME",
		Short: "Show a workflow's steps, transitions and triggers",
		Args:  cobra.ExactArgs(1),
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			request.Name = args[0]
			if request.Name == "" {
				return errors.New("the workflow's name is empty")
			}
			list, err := r.workflows.List(ctx, r.Session, request)
			if err != nil {
				return err
			}
			if a.json {
				return printJSON(list.Workflows[0])
			}
			return printWorkflow(list.Workflows[0])
		}),
	}
	cmd.Flags().Int64Var(&request.Version, "at-version", 0, "an earlier version's `number`")
	return cmd
}

func printWorkflow(w workflows.Workflow) error {
	summary := [][]any{{"Workflow", w.Name}, {"State", workflowState(w)}, {"Owner", w.Owner}}
	add := func(name, value string) { summary = append(summary, []any{name, value}) }
	graph := w.Graph
	if graph == nil {
		graph = w.Draft.Graph
	} else {
		add("Version", fmt.Sprint(w.Version, " of ", w.LatestVersion))
		add("Acts as", w.PublishedBy+" ("+w.PublisherRole+")")
	}
	add("Entry", graph.EntryStepID)
	if len(graph.Parameters) > 0 {
		add("Parameters", jsonx.Encode(graph.Parameters))
	}
	if len(w.Triggers) > 0 {
		add("Triggers", joinNames(w.Triggers)+" (cron and graph triggers need "+needsServer+")")
	}
	if skipped := w.SkippedTriggers; skipped != nil {
		add("Skipped triggers", fmt.Sprintf("%d; the last: %s", skipped.Count, skipped.LastReason))
	}
	if err := termtext.Table(os.Stdout, nil, summary); err != nil {
		return err
	}
	if err := printSection(slicesx.Map(graph.Steps, stepRow), "STEP", "KIND", "FOR", "FALLBACK"); err != nil {
		return err
	}
	return printSection(slicesx.Map(graph.Transitions, transitionRow), "TRANSITION", "FROM", "TO", "GUARD")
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
	cmd := a.listCommand("operations", func(list *workflows.List, _ bool) error {
		rows := slicesx.Map(list.Operations, func(o workflows.Operation) []any {
			return []any{o.Name, o.Source, o.Workers, joinNames(o.Feeds)}
		})
		if err := termtext.Table(os.Stdout, []string{"OPERATION", "SOURCE", "WORKERS", "FEEDS"}, rows); err != nil {
			return err
		}
		var mismatches [][]any
		for _, misfit := range list.Operations[0].Misfits {
			for _, mismatch := range misfit.Mismatches {
				why := cmp.Or(mismatch.Path, "the output") + " " + mismatch.Problem
				mismatches = append(mismatches, []any{misfit.Operation, mismatch.Certain, why})
			}
		}
		return printSection(mismatches, "MAY NOT FEED", "CERTAIN", "WHY")
	})
	cmd.Use = "operations [NAME]"
	cmd.Short = "List what action steps can call, or show which operations accept the output of NAME"
	return cmd
}
