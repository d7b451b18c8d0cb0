package console

import (
	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

const (
	maxRunEvents   = 20
	maxRelatedRuns = 50
)

type runData struct {
	// Run has the totals of the run's own writes. If it has written nothing, only its id and agent are set.
	conductor.Run
	// Started is nil for a run that is only a correlation id on writes. Tree is nil for a run without children.
	Started *runs.Run
	Tree    *runview.Tree
	// Trace is set for a workflow's run.
	Trace      *traceData
	EventList  []conductor.Event
	EventPager pager
	// Diff is nil if the run is compacted.
	Diff        *conductor.Diff
	ChangeList  []change
	ChangePager pager
}

func runPage(rc *requestContext) error {
	id, err := rc.requiredParam("id")
	if err != nil {
		return err
	}
	data := &runData{}
	if data.Run, data.Started, err = rc.findRun(id); err != nil {
		return err
	}
	page := view{Template: "run", Title: "Run " + id, Section: "timeline", Live: true, Data: data}
	if data.Started != nil {
		page.Title, page.Section = "Run "+data.Started.Name, "runs"
		if err := rc.addTreeAndTrace(data); err != nil {
			return err
		}
	}
	if data.Events > 0 {
		if err := rc.addWrites(data); err != nil {
			return err
		}
	}
	return rc.show(page)
}

func (rc *requestContext) addTreeAndTrace(data *runData) (err error) {
	if data.Started.TotalDescendants > 0 {
		if data.Tree, err = rc.runReader().Tree(rc.ctx(), data.CorrelationID, maxRelatedRuns); err != nil {
			return err
		}
	}
	if data.Started.Kind == "workflow" && rc.workflows() != nil {
		data.Trace, err = rc.traceOf(data.CorrelationID)
	}
	return err
}

// addWrites adds the run's events and, unless they are compacted, their net effect.
func (rc *requestContext) addWrites(data *runData) error {
	timeline, err := rc.session.Timeline(rc.ctx(), conductor.TimelineRequest{
		CorrelationID: data.CorrelationID, Page: rc.listPage("events", maxRunEvents),
	})
	if err != nil {
		return err
	}
	data.EventList, data.EventPager = rc.withNames(timeline.Events), rc.pager("events", timeline.NextCursor)
	data.Diff, err = rc.session.Diff(rc.ctx(), conductor.DiffRequest{
		CorrelationID: data.CorrelationID, Page: rc.listPage("changes", maxChanges),
	})
	if conductor.StatusOf(err) == conductor.Compacted {
		return nil
	}
	if err != nil {
		return err
	}
	data.ChangeList, data.ChangePager = rc.netChanges(data.Diff), rc.pager("changes", data.Diff.NextCursor)
	return nil
}

// findRun reads a run that has written, or was started, or both.
func (rc *requestContext) findRun(id string) (totals conductor.Run, started *runs.Run, err error) {
	timeline, err := rc.session.Timeline(rc.ctx(), conductor.TimelineRequest{CorrelationID: id, GroupBy: "run"})
	if err != nil {
		return totals, nil, err
	}
	if rc.console.options.Runs != nil {
		if started, err = rc.readRun(id); err != nil && conductor.StatusOf(err) != conductor.NotFound {
			return totals, nil, err
		}
	}
	switch {
	case len(timeline.Runs) > 0:
		return timeline.Runs[0], started, nil
	case started != nil:
		return conductor.Run{CorrelationID: id, AgentID: started.AgentID}, started, nil
	}
	const hint = "A run appears with its first event. The timeline lists those that have one."
	return totals, nil, conductor.Refuse(conductor.NotFound, hint,
		"run %.120q has written nothing in this workspace", id)
}

func (rc *requestContext) netChanges(diff *conductor.Diff) (changes []change) {
	for _, edit := range diff.Changed {
		changes = append(changes, newChange("updated", rc.lookUpRef(edit.ID), edit.Delta))
	}
	for _, entity := range diff.Removed {
		changes = append(changes, rc.wholeChange("deleted", entity))
	}
	for _, entity := range diff.Added {
		changes = append(changes, rc.wholeChange("created", entity))
	}
	return sortChanges(changes)
}
