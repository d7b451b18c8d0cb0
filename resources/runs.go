package resources

import (
	"context"
	"fmt"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
	"graphconductor/internal/server/web"
)

// AddRuns adds the resources of the toolset "runs", and shows started runs among the others.
// It must come before Register.
func (r *Resources) AddRuns(layer *runs.Runs) {
	r.runs = layer
	r.guides = append(r.guides, guide{"references/runs.md", "How to start, queue, nest, finish and abort runs."})
	r.kinds = append(r.kinds,
		&kind{
			name: "run-queue", segment: "run-queue", moves: onRuns, view: r.viewRunQueue,
			description: "Runs that have not started, in the order of their turn, and how many slots are taken.",
		},
		&kind{
			name: "run-trees", segment: "run-tree", moves: onRuns, view: r.viewRunTrees,
			description: "The latest root runs with their descendants, and a diagram.",
		},
		&kind{
			name: "run-tree", segment: "run-tree", variable: "correlation_id", moves: onRuns, view: r.viewRunTree, ids: r.startedIDs,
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
				d.item("%s: %s, with no events, created by %s at %s", id, standing(run.Name, run.State, run.Reason), code(run.AgentID), clock(run.CreatedAt))
			default:
				d.item("%s: %s, with %s", id, standing(run.Name, run.State, run.Reason), describeWrites(run.Run))
			}
			d.detail("%s", code(at.sibling("runs", run.CorrelationID)))
		}
		d.nextPage(at, listing.NextCursor)
	}}, nil
}

// runEvents is read_timeline's reply and, for a started run, read_run's.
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
		return nil, web.Refusal(conductor.NotFound, fmt.Sprintf("no event has correlation_id %.120q", at.id),
			at.sibling("runs", "")+" lists the runs.").With("field", "correlation_id")
	}
	timeline, err := session.Timeline(ctx, conductor.TimelineRequest{CorrelationID: at.id, Page: at.page()})
	if err != nil {
		return nil, err
	}
	var timeless tracedRun
	if started != nil {
		timeless = *started
		timeless.DurationSeconds = 0
	}
	return &view{reply: runEvents{timeline, started}, state: []any{totals.Runs, timeline.Events, timeless}, write: func(d *document) {
		d.paragraph("# Run %s", code(at.id))
		if started != nil {
			writeLife(d, at, &started.Run)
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

func writeLife(d *document, at address, run *runs.Run) {
	d.paragraph("%s. Its tree is %s.", standing(run.Name, run.State, run.Reason), code(at.sibling("run-tree", run.CorrelationID)))
	if run.QueuePosition > 0 {
		d.paragraph("It is number %d in line for a slot.", run.QueuePosition)
	}
	if run.Error != nil {
		d.paragraph("Error: %s", excerpt(run.Error.Message))
	}
	for _, step := range run.History {
		d.item("%s %s", clock(step.At), describeStep(step))
	}
	for _, delivery := range run.Webhooks {
		d.item("webhook to %s: %s after %s", code(delivery.URL), delivery.State, count(len(delivery.Attempts), "attempt"))
	}
}

func describeStep(step runs.Transition) string {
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

// standing words a started run's state. A reason can be the aborter's own text.
func standing(name, state, reason string) string {
	if reason == "" {
		return code(name) + " is " + state
	}
	return code(name) + " is " + state + " (" + code(reason) + ")"
}

func describeWrites(run conductor.Run) string {
	text := fmt.Sprintf("%s with %s, started by %s, from %s to %s",
		count(run.Events, "event"), count(run.Changes, "change"), code(run.AgentID), clock(run.StartedAt), clock(run.LastAt))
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
		d.paragraph("%s queued: first those that lack only a slot, then those that wait for other runs.", count(list.Queued, "run"))
		for _, run := range list.Runs {
			d.item("%s: %s, priority %d, created by %s at %s", code(run.CorrelationID), standing(run.Name, run.State, run.Reason),
				run.Priority, code(run.AgentID), clock(run.CreatedAt))
		}
		d.nextPage(at, list.NextCursor)
	}}, err
}

// startedIDs offers the latest started runs.
func (r *Resources) startedIDs(ctx context.Context, session *conductor.Session) (ids []string, _ error) {
	if r.runs == nil {
		return nil, nil
	}
	list, err := r.runs.List(ctx, session, runs.ListRequest{Page: conductor.Page{Limit: recentSearched}})
	if err != nil {
		return nil, err
	}
	for _, run := range list.Runs {
		ids = append(ids, run.CorrelationID)
	}
	return ids, nil
}
