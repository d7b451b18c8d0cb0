package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/runview"
	"graphconductor/internal/present/termtext"
)

func (a *app) timeline() *cobra.Command {
	var request conductor.TimelineRequest
	var afterSeq int64
	var byRun, follow bool
	cmd := &cobra.Command{
		Use:     "timeline",
		Short:   "Show who wrote what, newest first",
		Args:    cobra.NoArgs,
		Example: "  graph-conductor timeline --runs\n  graph-conductor timeline --run enrich-42 --follow",
	}
	flags, formats := cmd.Flags(), []string{time.RFC3339Nano}
	flags.StringVar(&request.CorrelationID, "run", "", "only this correlation `id`")
	flags.StringVar(&request.AgentID, "by", "", "only this `agent`")
	flags.StringVar(&request.NodeID, "node", "", "only events that wrote this node or edge `id`")
	flags.StringVar(&request.EventID, "event", "", "one event `id`, with its changes")
	flags.Int64Var(&afterSeq, "after-seq", 0, "only later events, oldest first")
	flags.TimeVar(&request.Since, "since", time.Time{}, formats, "only from this RFC 3339 time")
	flags.TimeVar(&request.Until, "until", time.Time{}, formats, "only up to this RFC 3339 time")
	flags.BoolVar(&byRun, "runs", false, "list runs instead of events, with the states of started ones")
	flags.BoolVarP(&follow, "follow", "f", false, "print events as they are committed")
	addPageFlags(flags, &request.Page)
	cmd.MarkFlagsMutuallyExclusive("runs", "follow", "event")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("after-seq") {
			request.AfterSeq = &afterSeq
		}
		if byRun {
			listRuns := a.withRuns(func(ctx context.Context, r runview.Reader, _ []string) error {
				return a.printRuns(ctx, r, request)
			})
			return listRuns(cmd, nil)
		}
		show := a.printTimeline
		if follow {
			show = a.followTimeline
		}
		engine, err := a.open(cmd.Context(), !follow)
		if err != nil {
			return err
		}
		session, err := a.session(engine)
		if err == nil {
			err = show(cmd.Context(), session, request)
		}
		return cmp.Or(err, engine.Close())
	}
	return cmd
}

func (a *app) printRuns(ctx context.Context, r runview.Reader, request conductor.TimelineRequest) error {
	listing, err := r.List(ctx, request)
	if err != nil {
		return err
	}
	defer a.printNextCursor(listing.NextCursor)
	return a.printTable(listing, "No runs.",
		[]string{"RUN", "AGENT", "LAST WRITE", "EVENTS", "CHANGES", "UNDONE", "STATE"},
		slicesx.Map(listing.Runs, func(run runview.Entry) []any {
			var lastWrite any = "-"
			if run.Events > 0 {
				lastWrite = run.LastAt
			}
			undone := fmt.Sprintf("%d of %d", run.RevertedEvents, run.Events)
			state := formatState(run.State, run.Reason)
			return []any{run.CorrelationID, run.AgentID, lastWrite, run.Events, run.Changes, undone, state}
		}))
}

func (a *app) printTimeline(ctx context.Context, session *conductor.Session, request conductor.TimelineRequest) error {
	timeline, err := session.Timeline(ctx, request)
	if err != nil {
		return err
	}
	defer a.printNextCursor(timeline.NextCursor)
	err = a.printTable(timeline, "No events.", termtext.TimelineHeader, termtext.TimelineRows(timeline.Events))
	if err != nil || a.json || request.EventID == "" {
		return err
	}
	fmt.Println()
	event := timeline.Events[0]
	return termtext.Table(os.Stdout, nil, slicesx.Map(event.Changes, func(change conductor.Change) []any {
		return []any{change.Op, change.ID, jsonx.Encode(event.Delta[change.ID])}
	}))
}

// followTimeline prints one line for each new event until it is interrupted. With --json, each line is an object.
func (a *app) followTimeline(ctx context.Context, session *conductor.Session, request conductor.TimelineRequest) error {
	if request.AfterSeq == nil {
		status, err := session.Status(ctx)
		if err != nil {
			return err
		}
		request.AfterSeq = &status.Seq
	}
	fmt.Fprintf(os.Stderr, "Following the events after seq %d; Ctrl-C stops.\n", *request.AfterSeq)
	request.WaitSeconds = 50
	for {
		timeline, err := session.Timeline(ctx, request)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		for _, event := range timeline.Events {
			if err := a.printTable(event, "", nil, termtext.TimelineRows([]conductor.Event{event})); err != nil {
				return err
			}
			request.AfterSeq = &event.Seq
		}
	}
}
