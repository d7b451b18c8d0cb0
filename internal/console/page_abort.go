package console

import (
	"net/url"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

type abortData struct {
	*runs.Run
	Tree *runview.Tree
	// Undo is the preview of undoing the tree's writes. If there is none, UndoRefusal says why.
	Undo        *conductor.Result
	UndoRefusal *conductor.Error
}

// abortPage asks the user to confirm an abort, and offers to undo the tree's writes too.
func abortPage(rc *requestContext) error {
	id, err := rc.requiredParam("run")
	if err != nil {
		return err
	}
	var data abortData
	if data.Run, err = rc.readRun(id); err != nil {
		return err
	}
	if data.Tree, err = rc.runReader().Tree(rc.ctx(), id, maxRelatedRuns); err != nil {
		return err
	}
	data.Undo, err = rc.session.RevertRun(rc.ctx(), conductor.RevertRunRequest{
		CorrelationID: id, IncludeChildren: true,
		RevertOptions: conductor.RevertOptions{DryRun: true, OnConflict: "keep", Limit: 1},
	})
	if err != nil {
		data.UndoRefusal = conductor.RefusalOf(err)
	}
	return rc.show(view{Template: "abort", Title: "Abort " + data.Name, Section: "runs", Data: data})
}

// abortRun checks that runs are served, because the undo route, which always exists, can also ask for an abort.
func (rc *requestContext) abortRun(request runs.AbortRequest) (*runs.AbortResult, error) {
	if rc.console.options.Runs == nil {
		return nil, unknownPage(rc)
	}
	return rc.console.options.Runs.Abort(rc.ctx(), rc.session, request)
}

func abort(rc *requestContext) error {
	request := runs.AbortRequest{CorrelationID: rc.query.Get("run"), Reason: rc.r.PostForm.Get("note")}
	result, err := rc.abortRun(request)
	if err != nil {
		return err
	}
	id := url.QueryEscape(result.CorrelationID)
	switch {
	case rc.r.PostForm.Get("then") == "undo":
		return rc.redirectToPage("undo?done=now-undo&children=1&run=" + id)
	case result.TotalAborted == 0:
		return rc.redirectToPage("run?done=run-ended&id=" + id)
	}
	return rc.redirectToPage("run?done=aborted&id=" + id)
}

// CanAbort reports whether the run or any of its descendants has not yet ended.
func (d runData) CanAbort() bool {
	for _, below := range d.Started.Descendants {
		if below.State == "queued" || below.State == "running" || below.State == "waiting" {
			return true
		}
	}
	return !d.Started.Ended()
}
