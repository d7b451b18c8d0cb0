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
	// Undo is the preview of undoing the tree's writes, and Obstacle why there is none.
	Undo     *conductor.Result
	Obstacle *conductor.Error
}

func abortPage(v *visit) error {
	id, err := v.required("run")
	if err != nil {
		return err
	}
	var data abortData
	if data.Run, err = v.readRun(id); err != nil {
		return err
	}
	if data.Tree, err = v.runReader().Tree(v.ctx(), id, relativesShown); err != nil {
		return err
	}
	data.Undo, err = v.session.RevertRun(v.ctx(), conductor.RevertRunRequest{
		CorrelationID: id, IncludeChildren: true, RevertOptions: conductor.RevertOptions{DryRun: true, OnConflict: "keep", Limit: 1},
	})
	if err != nil {
		data.Obstacle = refusalOf(err)
	}
	return v.show(view{Template: "abort", Title: "Abort " + data.Name, Section: "runs", Data: data})
}

func (v *visit) abortRun(request runs.AbortRequest) (*runs.AbortResult, error) {
	if v.console.options.Runs == nil {
		return nil, unknownPage(v)
	}
	return v.console.options.Runs.Abort(v.ctx(), v.session, request)
}

func abort(v *visit) error {
	result, err := v.abortRun(runs.AbortRequest{CorrelationID: v.query.Get("run"), Reason: v.r.PostForm.Get("note")})
	if err != nil {
		return err
	}
	id := url.QueryEscape(result.CorrelationID)
	switch {
	case v.r.PostForm.Get("then") == "undo":
		return v.goTo("undo?done=now-undo&children=1&run=" + id)
	case result.TotalAborted == 0:
		return v.goTo("run?done=run-ended&id=" + id)
	}
	return v.goTo("run?done=aborted&id=" + id)
}

// CanAbort reports whether the run, or any below it, has yet to end.
func (d runData) CanAbort() bool {
	for _, below := range d.Started.Descendants {
		if below.State == "queued" || below.State == "running" || below.State == "waiting" {
			return true
		}
	}
	return !d.Started.Ended()
}
