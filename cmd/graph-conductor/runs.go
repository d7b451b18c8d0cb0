package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/runview"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/server/service"
)

func (a *app) runs() *cobra.Command {
	cmd := a.runsList("runs", "List, show, abort and reorder started runs")
	cmd.AddCommand(a.runsList("list", "List the started runs, newest first"),
		a.runsShow(), a.runsAbort(), a.runsPrioritise())
	return cmd
}

// layers gives a command access to the runs and workflows of the operator's workspace.
type layers struct {
	runview.Reader
	workflows *workflows.Workflows
}

// withLayers is like withSession, but also opens the runs and workflows layers. They are passive: they keep the
// workspace's cap on runs as it is, and leave actions, deadlines and webhooks to the servers.
func (a *app) withLayers(run func(context.Context, layers, []string) error) runner {
	return a.withEngine(func(ctx context.Context, engine *conductor.Engine, args []string) error {
		session, err := a.session(engine)
		if err != nil {
			return err
		}
		options := service.Options{Toolsets: []string{"workflows"}, Runs: runs.Config{Passive: true}}
		served, err := service.Open(ctx, engine, options)
		if err != nil {
			return err
		}
		defer served.Close()
		return run(ctx, layers{runview.Reader{Layer: served.Runs, Session: session}, served.Workflows}, args)
	})
}

func (a *app) withRuns(run func(context.Context, runview.Reader, []string) error) runner {
	return a.withLayers(func(ctx context.Context, r layers, args []string) error { return run(ctx, r.Reader, args) })
}

func (a *app) runsList(name, short string) *cobra.Command {
	var request runs.ListRequest
	cmd := &cobra.Command{
		Use:     name,
		Short:   short,
		Args:    cobra.NoArgs,
		Example: "  graph-conductor runs --state queued",
		RunE: a.withRuns(func(ctx context.Context, r runview.Reader, _ []string) error {
			list, err := r.Layer.List(ctx, r.Session, request)
			if err != nil {
				return err
			}
			defer a.printNextCursor(list.NextCursor)
			header := []string{"RUN", "NAME", "STATE", "AGENT", "CREATED", "DURATION", "PRIORITY", "PARENT"}
			err = a.printTable(list, "No runs.", header, slicesx.Map(list.Runs, func(run runs.Summary) []any {
				return []any{
					run.CorrelationID, run.Name, formatState(run.State, run.Reason), run.AgentID,
					run.CreatedAt, formatDuration(run), run.Priority, cmp.Or(run.ParentID, "-"),
				}
			}))
			if err != nil || a.json {
				return err
			}
			limit := "none"
			if list.MaxConcurrentRuns > 0 {
				limit = fmt.Sprint(list.MaxConcurrentRuns)
			}
			return a.printLine(nil, "Root runs under way: %d, cap: %s, queued: %d.", list.Active, limit, list.Queued)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&request.State, "state", "",
		"only this `state`: queued (in the queue's order), running, waiting, completed, failed or aborted")
	flags.StringVar(&request.ParentID, "parent", "", "only the children of this run `id`")
	flags.BoolVar(&request.Roots, "roots", false, "only runs without a parent")
	addPageFlags(flags, &request.Page)
	return cmd
}

func formatState(state, reason string) string {
	if reason == "" {
		return cmp.Or(state, "-")
	}
	return state + " (" + reason + ")"
}

func formatDuration(run runs.Summary) string {
	if run.StartedAt.IsZero() {
		return "-"
	}
	return time.Duration(run.DurationSeconds * float64(time.Second)).Round(100 * time.Millisecond).String()
}

func (a *app) runsAbort() *cobra.Command {
	var request runs.AbortRequest
	cmd := &cobra.Command{
		Use:     "abort RUN",
		Short:   "Stop a run and its descendants, or take it out of the queue",
		Args:    cobra.ExactArgs(1),
		Example: "  graph-conductor runs abort crawl-7 --revert --reason 'wrong target'",
		RunE: a.withRuns(func(ctx context.Context, r runview.Reader, args []string) error {
			request.CorrelationID = args[0]
			if request.OnConflict != "" && !request.Revert {
				return errors.New("--on-conflict goes with --revert")
			}
			result, err := r.Layer.Abort(ctx, r.Session, request)
			if err != nil {
				return a.explainConflicts(err)
			}
			line := fmt.Sprintf("Run %s is %s (runs aborted: %d, queued commands cancelled: %d). %s",
				result.CorrelationID, result.State, result.TotalAborted, result.CancelledCommands, result.Notice)
			err = a.printLine(result, "%s", strings.TrimSpace(line))
			if err != nil || a.json || result.Revert == nil {
				return err
			}
			return a.printResult(result.Revert)
		}),
	}
	flags := cmd.Flags()
	flags.BoolVar(&request.Revert, "revert", false, "also undo what the run and its descendants wrote, as one event")
	flags.StringVar(&request.Reason, "reason", "", "why, for the run's history")
	flags.StringVar(&request.OnConflict, "on-conflict", "",
		"where others built on the work: abort (default), keep or force")
	return cmd
}

func (a *app) runsPrioritise() *cobra.Command {
	return &cobra.Command{
		Use:     "prioritise RUN PRIORITY",
		Aliases: []string{"prioritize"},
		Short:   "Move a queued run; higher starts first",
		Args:    cobra.ExactArgs(2),
		Example: "  graph-conductor runs prioritise crawl-7 10\n  graph-conductor runs prioritise crawl-7 -- -10",
		RunE: a.withRuns(func(ctx context.Context, r runview.Reader, args []string) error {
			priority, err := strconv.ParseInt(args[1], 10, 64)
			if err != nil {
				return fmt.Errorf("the priority %q is not a whole number", args[1])
			}
			request := runs.PriorityRequest{CorrelationID: args[0], Priority: &priority}
			run, err := r.Layer.Prioritise(ctx, r.Session, request)
			if err != nil {
				return err
			}
			line := fmt.Sprintf("Run %s is %s, with priority %d. %s",
				run.CorrelationID, run.State, run.Priority, run.Notice)
			return a.printLine(run, "%s", strings.TrimSpace(line))
		}),
	}
}

func (a *app) runsShow() *cobra.Command {
	var limit int
	cmd := &cobra.Command{
		Use:   "show RUN",
		Short: "Show a run with its tree, history, webhook attempts and a workflow's trace",
		Args:  cobra.ExactArgs(1),
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			run, err := r.Layer.Read(ctx, r.Session, runs.ReadRequest{CorrelationID: args[0], Whole: a.json})
			if err != nil {
				return err
			}
			trace, err := r.workflows.Trace(ctx, r.Session, args[0], a.json)
			if err != nil {
				return err
			}
			if a.json {
				return printJSON(tracedRun{run, trace})
			}
			tree, err := r.Tree(ctx, args[0], limit)
			if err != nil {
				return err
			}
			return printRun(run, trace, tree)
		}),
	}
	cmd.Flags().IntVar(&limit, "limit", 100, "how many runs of the tree to show, at most 1000")
	return cmd
}

func printRun(run *runs.Run, trace *workflows.Trace, tree *runview.Tree) error {
	if err := termtext.Table(os.Stdout, nil, append(summaryRows(run), traceSummaryRows(run, trace)...)); err != nil {
		return err
	}
	err := printSection(traceRows(trace), "#", "STEP", "KIND", "ENTERED", "VERDICT", "ACTOR", "NEXT", "RESULT")
	if err != nil {
		return err
	}
	if err := printSection(treeRows(tree), "TREE", "NAME", "STATE", "DURATION", "DEPENDS ON"); err != nil {
		return err
	}
	if err := printSection(historyRows(run), "TIME", "STATE", "CAUSE", "BY", "NOTE"); err != nil {
		return err
	}
	return printSection(webhookRows(run), "WEBHOOK", "TO", "STATE", "ATTEMPT", "TIME", "OUTCOME")
}

// printSection prints a blank line and a table, or nothing if there are no rows.
func printSection(rows [][]any, header ...string) error {
	if len(rows) == 0 {
		return nil
	}
	fmt.Println()
	return termtext.Table(os.Stdout, header, rows)
}

func summaryRows(run *runs.Run) (rows [][]any) {
	add := func(name string, value any, known bool) {
		if known {
			rows = append(rows, []any{name, value})
		}
	}
	add("Run", run.CorrelationID, true)
	add("Name", run.Name, true)
	add("State", formatState(run.State, run.Reason), true)
	add("Agent", run.AgentID+" ("+run.AgentRole+")", true)
	add("Assignee", run.Assignee, run.Assignee != "")
	add("Under", joinIDs(run.Lineage, " > "), len(run.Lineage) > 0)
	add("Place in line", run.QueuePosition, run.QueuePosition > 0)
	add("Deadline", run.DeadlineAt, !run.DeadlineAt.IsZero() && !run.Ended())
	add("Events", fmt.Sprintf("%d, undone: %d", run.TotalEvents, run.RevertedEvents), true)
	addValue := func(name, whole, cut string) {
		add(name, whole, whole != "")
		add(name, cut+" (cut; --json has it whole)", cut != "")
	}
	addValue("Input", string(run.Input), run.Cut["input"])
	addValue("Output", string(run.Output), run.Cut["output"])
	if run.Error != nil {
		add("Error", run.Error.Code+": "+run.Error.Message, true)
	}
	return rows
}

func joinIDs(relatives []runs.Relative, separator string) string {
	ids := make([]string, len(relatives))
	for i, relative := range relatives {
		ids[i] = relative.CorrelationID
	}
	return cmp.Or(strings.Join(ids, separator), "-")
}

func treeRows(tree *runview.Tree) [][]any {
	rows := slicesx.Map(tree.Runs, func(run runview.Member) []any {
		return []any{
			strings.Repeat("  ", run.Depth) + run.CorrelationID, run.Name, formatState(run.State, run.Reason),
			formatDuration(run.Summary), joinIDs(run.DependsOn, ","),
		}
	})
	if hidden := tree.TotalRuns - len(tree.Runs); hidden > 0 {
		rows = append(rows, []any{fmt.Sprintf("and %d more: raise --limit", hidden)})
	}
	return rows
}

func historyRows(run *runs.Run) [][]any {
	return slicesx.Map(run.History, func(step runs.Transition) []any {
		state := formatState(step.State, step.Reason)
		return []any{step.At, state, cmp.Or(step.Cause, "-"), cmp.Or(step.By, "-"), cmp.Or(step.Note, "-")}
	})
}

func webhookRows(run *runs.Run) (rows [][]any) {
	for _, d := range run.Webhooks {
		for _, attempt := range d.Attempts {
			outcome := cmp.Or(attempt.Error, strconv.Itoa(attempt.StatusCode))
			rows = append(rows, []any{d.Event, d.URL, d.State, attempt.Attempt, attempt.At, outcome})
		}
		if !d.NextAttemptAt.IsZero() {
			rows = append(rows, []any{d.Event, d.URL, d.State, "next", d.NextAttemptAt, "-"})
		}
	}
	return rows
}
