package console

import (
	"math"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

const queuedRunsShown = 25

type runQueueData struct {
	*runs.List
	Entries []*runs.Run
	// Front is a priority that goes before every run that waits for a slot.
	Front int64
	Pager pager
}

func runQueuePage(v *visit) error {
	list, err := v.listRuns(runs.ListRequest{State: "queued", Page: v.page("cursor", queuedRunsShown)})
	if err != nil {
		return err
	}
	first, err := v.listRuns(runs.ListRequest{State: "queued", Page: conductor.Page{Limit: 1}})
	if err != nil {
		return err
	}
	data := runQueueData{List: list, Pager: v.pager("cursor", list.NextCursor)}
	if len(first.Runs) > 0 {
		data.Front = min(first.Runs[0].Priority, math.MaxInt64-1) + 1
	}
	for _, queued := range list.Runs {
		run, err := v.console.options.Runs.Read(v.ctx(), v.session, runs.ReadRequest{CorrelationID: queued.CorrelationID})
		if err != nil {
			return err
		}
		data.Entries = append(data.Entries, run)
	}
	return v.show(view{Template: "run-queue", Title: "Run queue", Section: "runs", Live: true, Data: data})
}

func prioritiseRun(v *visit) error {
	priority, err := v.number("priority")
	if err != nil {
		return err
	}
	run, err := v.console.options.Runs.Prioritise(v.ctx(), v.session, runs.PriorityRequest{CorrelationID: v.r.PostForm.Get("run"), Priority: priority})
	if err != nil {
		return err
	}
	if run.State != "queued" {
		return v.goTo("run-queue?done=run-started")
	}
	return v.goTo("run-queue?done=reprioritised")
}

// cancelRun spares a run that has started since the page was drawn.
func cancelRun(v *visit) error {
	result, err := v.abortRun(runs.AbortRequest{CorrelationID: v.r.PostForm.Get("run"), IfQueued: true})
	if err != nil {
		return err
	}
	if result.TotalAborted == 0 {
		return v.goTo("run-queue?done=run-started")
	}
	return v.goTo("run-queue?done=run-cancelled")
}
