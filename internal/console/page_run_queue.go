package console

import (
	"math"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

const maxQueuedRuns = 25

type runQueueData struct {
	*runs.List
	Entries []*runs.Run
	// FrontPriority is a priority higher than that of every run that waits for a slot.
	FrontPriority int64
	Pager         pager
}

func runQueuePage(rc *requestContext) error {
	list, err := rc.listRuns(runs.ListRequest{State: "queued", Page: rc.listPage("cursor", maxQueuedRuns)})
	if err != nil {
		return err
	}
	first, err := rc.listRuns(runs.ListRequest{State: "queued", Page: conductor.Page{Limit: 1}})
	if err != nil {
		return err
	}
	data := runQueueData{List: list, Pager: rc.pager("cursor", list.NextCursor)}
	if len(first.Runs) > 0 {
		data.FrontPriority = min(first.Runs[0].Priority, math.MaxInt64-1) + 1
	}
	for _, queued := range list.Runs {
		request := runs.ReadRequest{CorrelationID: queued.CorrelationID}
		run, err := rc.console.options.Runs.Read(rc.ctx(), rc.session, request)
		if err != nil {
			return err
		}
		data.Entries = append(data.Entries, run)
	}
	return rc.show(view{Template: "run-queue", Title: "Run queue", Section: "runs", Live: true, Data: data})
}

func prioritiseRun(rc *requestContext) error {
	priority, err := rc.intParam("priority")
	if err != nil {
		return err
	}
	request := runs.PriorityRequest{CorrelationID: rc.r.PostForm.Get("run"), Priority: priority}
	run, err := rc.console.options.Runs.Prioritise(rc.ctx(), rc.session, request)
	if err != nil {
		return err
	}
	if run.State != "queued" {
		return rc.redirectToPage("run-queue?done=run-started")
	}
	return rc.redirectToPage("run-queue?done=reprioritised")
}

// cancelRun aborts a run only if it is still queued, since it may have started after the page was loaded.
func cancelRun(rc *requestContext) error {
	result, err := rc.abortRun(runs.AbortRequest{CorrelationID: rc.r.PostForm.Get("run"), IfQueued: true})
	if err != nil {
		return err
	}
	if result.TotalAborted == 0 {
		return rc.redirectToPage("run-queue?done=run-started")
	}
	return rc.redirectToPage("run-queue?done=run-cancelled")
}
