package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
)

func (a *app) revert() *cobra.Command {
	var options conductor.RevertOptions
	var withChildren bool
	cmd := &cobra.Command{
		Use:     "revert RUN|EVENT",
		Short:   "Undo a run by its correlation id, or one event, keeping others' work",
		Args:    cobra.ExactArgs(1),
		Example: "  graph-conductor revert enrich-42 --dry-run\n  graph-conductor revert enrich-42 --on-conflict keep",
		RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
			result, err := session.RevertRun(ctx, conductor.RevertRunRequest{
				CorrelationID: args[0], IncludeChildren: withChildren, RevertOptions: options,
			})
			if conductor.StatusOf(err) == conductor.NotFound && strings.HasPrefix(args[0], "evt_") {
				if withChildren {
					return errors.New("--include-children goes with a run, not an event")
				}
				request := conductor.RevertEventRequest{EventID: args[0], RevertOptions: options}
				result, err = session.RevertEvent(ctx, request)
			}
			if err != nil {
				return a.explainConflicts(err)
			}
			return a.printResult(result)
		}),
	}
	flags := cmd.Flags()
	flags.BoolVar(&options.DryRun, "dry-run", false, "show the changes and conflicts, and write nothing")
	flags.BoolVar(&withChildren, "include-children", false,
		"also undo the runs that were started under it, in the same event")
	flags.StringVar(&options.OnConflict, "on-conflict", "abort", "where others built on the work: abort, keep or force")
	flags.StringVar(&options.Note, "note", "", "why, for the timeline")
	flags.IntVar(&options.Limit, "limit", 50, "how many changes and conflicts to list")
	return cmd
}

// explainConflicts prints the conflicts of a refused revert, and rewrites the hint to name flags instead of tool
// arguments. It returns other errors unchanged.
func (a *app) explainConflicts(err error) error {
	refusal, ok := errors.AsType[*conductor.Error](err)
	if !ok || refusal.Status != conductor.RevertConflict {
		return err
	}
	refusal.Hint = "Nothing changed in the graph. " +
		"--on-conflict keep undoes the rest and leaves the others' work; force undoes it all."
	return errors.Join(err, a.printConflicts(refusal.Conflicts))
}

func (a *app) printResult(result *conductor.Result) error {
	if a.json {
		return printJSON(result)
	}
	err := termtext.Table(os.Stdout, nil, slicesx.Map(result.Changes, func(change conductor.Change) []any {
		return []any{change.Op, change.Kind, change.ID}
	}))
	if err = errors.Join(err, a.printConflicts(result.Conflicts)); err != nil {
		return err
	}
	totals := fmt.Sprintf("changes: %d, conflicts: %d", result.TotalChanges, result.TotalConflicts)
	switch {
	case result.DryRun:
		return a.printLine(nil, "Dry run, nothing written (%s).", totals)
	case result.Status == conductor.Duplicate:
		return a.printLine(nil, "Already applied as %s.", result.EventID)
	}
	return a.printLine(nil, "Committed as %s (%s).", result.EventID, totals)
}

func (a *app) printConflicts(conflicts []conductor.Conflict) error {
	if a.json {
		return nil
	}
	return termtext.Table(os.Stdout, nil, slicesx.Map(conflicts, func(c conductor.Conflict) []any {
		subject := strings.TrimSpace(c.ID + " " + c.Property)
		return []any{"conflict", subject, c.Reason, "by " + c.AgentID + " in " + c.EventID}
	}))
}
