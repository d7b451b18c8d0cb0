package resources

import (
	"context"
	"fmt"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

// AddRuns adds the resources of the toolset "runs": the run queue, the run trees and their guide. It also makes the
// other resources show the state of started runs. Call it before [Resources.Register].
func (r *Resources) AddRuns(layer *runs.Runs) {
	r.runs = layer
	r.guides = append(r.guides, guide{"references/runs.md", "How to start, queue, nest, finish and abort runs."})
	r.kinds = append(r.kinds,
		&kind{
			name: "run-queue", segment: "run-queue", relevant: onRuns, view: r.viewRunQueue,
			description: "Runs that have not started, in the order of their turn, and how many slots are taken.",
		},
		&kind{
			name: "run-trees", segment: "run-tree", relevant: onRuns, view: r.viewRunTrees,
			description: "The latest root runs with their descendants, and a diagram.",
		},
		&kind{
			name: "run-tree", segment: "run-tree", variable: "correlation_id",
			relevant: onRuns, view: r.viewRunTree, ids: r.startedIDs,
			description: "One started run with its descendants, and a diagram of who started and who waits for whom.",
		})
}

func (r *Resources) runsOf(session *conductor.Session) runview.Reader {
	return runview.Reader{Layer: r.runs, Session: session}
}

func (r *Resources) viewRuns(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	listing, err := r.runsOf(session).List(ctx, conductor.TimelineRequest{Page: at.page()})
	if err != nil {
		return nil, err
	}
	return &view{reply: listing, state: listing.Runs, write: func(d *document) {
		d.paragraph("# Runs of %s", code(at.workspace))
		if len(listing.Runs) == 0 && at.page().Cursor == "" {
			d.paragraph("No runs.")
		}
		for _, run := range listing.Runs {
			switch id := code(run.CorrelationID); {
			case run.State == "":
				d.item("%s: %s", id, describeWrites(run.Run))
			case run.Events == 0:
				d.item("%s: %s, with no events, created by %s at %s",
					id, describeState(run.Name, run.State, run.Reason), code(run.AgentID), formatTime(run.CreatedAt))
			default:
				d.item("%s: %s, with %s", id, describeState(run.Name, run.State, run.Reason), describeWrites(run.Run))
			}
			d.detail("%s", code(at.sibling("runs", run.CorrelationID)))
		}
		d.nextPage(at, listing.NextCursor)
	}}, nil
}

// runEvents combines the reply of read_timeline with, for a started run, the reply of read_run.
type runEvents struct {
	*conductor.Timeline
	Run *tracedRun `json:"run,omitempty"`
}

func (r *Resources) viewRun(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	totals, err := session.Timeline(ctx, conductor.TimelineRequest{CorrelationID: at.id, GroupBy: "run"})
	if err != nil {
		return nil, err
	}
	started, err := r.startedRun(ctx, session, at.id)
	if err != nil {
		return nil, err
	}
	if len(totals.Runs) == 0 && started == nil {
		return nil, conductor.Refuse(conductor.NotFound, at.sibling("runs", "")+" lists the runs.",
			"no event has correlation_id %.120q", at.id).With("field", "correlation_id")
	}
	timeline, err := session.Timeline(ctx, conductor.TimelineRequest{CorrelationID: at.id, Page: at.page()})
	if err != nil {
		return nil, err
	}
	// The duration of a live run grows all the time, which must not count as a change.
	var timeless tracedRun
	if started != nil {
		timeless = *started
		timeless.DurationSeconds = 0
	}
	state := []any{totals.Runs, timeline.Events, timeless}
	return &view{reply: runEvents{timeline, started}, state: state, write: func(d *document) {
		d.paragraph("# Run %s", code(at.id))
		if started != nil {
			writeLifecycle(d, at, &started.Run)
			writeTrace(d, at, started)
		}
		if len(totals.Runs) == 0 {
			d.paragraph("It has no events.")
			return
		}
		d.paragraph("This run has %s. Newest first:", describeWrites(totals.Runs[0]))
		writeEvents(ctx, d, session, timeline.Events)
		d.nextPage(at, timeline.NextCursor)
	}}, nil
}

func writeLifecycle(d *document, at address, run *runs.Run) {
	d.paragraph("%s. Its tree is %s.",
		describeState(run.Name, run.State, run.Reason), code(at.sibling("run-tree", run.CorrelationID)))
	if run.QueuePosition > 0 {
		d.paragraph("It is number %d in line for a slot.", run.QueuePosition)
	}
	if run.Error != nil {
		d.paragraph("Error: %s", excerpt(run.Error.Message))
	}
	for _, step := range run.History {
		d.item("%s %s", formatTime(step.At), describeTransition(step))
	}
	for _, delivery := range run.Webhooks {
		d.item("webhook to %s: %s after %s",
			code(delivery.URL), delivery.State, count(len(delivery.Attempts), "attempt"))
	}
}

func describeTransition(step runs.Transition) string {
	facts := []string{step.State}
	if step.Reason != "" {
		facts = append(facts, code(step.Reason))
	}
	if step.Cause != "" {
		facts = append(facts, "because of "+code(step.Cause))
	}
	if step.By != "" {
		facts = append(facts, "by "+code(step.By))
	}
	if step.Note != "" {
		facts = append(facts, "note: "+excerpt(step.Note))
	}
	return strings.Join(facts, ", ")
}

// describeState describes the state of a started run. The reason is put in a code span, since it can be the text of
// whoever aborted the run.
func describeState(name, state, reason string) string {
	if reason == "" {
		return code(name) + " is " + state
	}
	return code(name) + " is " + state + " (" + code(reason) + ")"
}

func describeWrites(run conductor.Run) string {
	text := fmt.Sprintf("%s with %s, started by %s, from %s to %s",
		count(run.Events, "event"), count(run.Changes, "change"), code(run.AgentID),
		formatTime(run.StartedAt), formatTime(run.LastAt))
	switch {
	case run.IsReverted:
		return text + ", all UNDONE"
	case run.RevertedEvents > 0:
		return text + ", " + count(run.RevertedEvents, "event") + " UNDONE"
	}
	return text
}

func (r *Resources) viewRunQueue(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	list, err := r.runs.List(ctx, session, runs.ListRequest{State: "queued", Page: at.page()})
	return &view{reply: list, state: list, write: func(d *document) {
		d.paragraph("# Run queue of %s", code(at.workspace))
		if list.MaxConcurrentRuns == 0 {
			d.paragraph("%s under way, with no cap.", count(list.Active, "root run"))
		} else {
			d.paragraph("%s under way, with a cap of %d.", count(list.Active, "root run"), list.MaxConcurrentRuns)
		}
		d.paragraph("%s queued: first those that lack only a slot, then those that wait for other runs.",
			count(list.Queued, "run"))
		for _, run := range list.Runs {
			d.item("%s: %s, priority %d, created by %s at %s",
				code(run.CorrelationID), describeState(run.Name, run.State, run.Reason),
				run.Priority, code(run.AgentID), formatTime(run.CreatedAt))
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

// startedIDs returns the ids of the latest started runs, for completion.
func (r *Resources) startedIDs(ctx context.Context, session *conductor.Session) (ids []string, _ error) {
	if r.runs == nil {
		return nil, nil
	}
	list, err := r.runs.List(ctx, session, runs.ListRequest{Page: conductor.Page{Limit: maxScanned}})
	if err != nil {
		return nil, err
	}
	for _, run := range list.Runs {
		ids = append(ids, run.CorrelationID)
	}
	return ids, nil
}
