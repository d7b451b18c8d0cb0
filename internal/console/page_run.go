package console

import (
	"fmt"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

const (
	runEventsShown = 20
	relativesShown = 50
)

type runData struct {
	// Run has the totals of its own writes, and only the id if there are none.
	conductor.Run
	// Started is nil for a plain label, and Tree for a run without children.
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

func runPage(v *visit) error {
	id, err := v.required("id")
	if err != nil {
		return err
	}
	data := &runData{}
	if data.Run, data.Started, err = v.findRun(id); err != nil {
		return err
	}
	page := view{Template: "run", Title: "Run " + id, Section: "timeline", Live: true, Data: data}
	if data.Started != nil {
		page.Title, page.Section, err = "Run "+data.Started.Name, "runs", v.addTreeAndTrace(data)
	}
	if err == nil && data.Events > 0 {
		err = v.addWrites(data)
	}
	if err != nil {
		return err
	}
	return v.show(page)
}

func (v *visit) addTreeAndTrace(data *runData) (err error) {
	if data.Started.TotalDescendants > 0 {
		data.Tree, err = v.runReader().Tree(v.ctx(), data.CorrelationID, relativesShown)
	}
	if err == nil && data.Started.Kind == "workflow" && v.workflows() != nil {
		data.Trace, err = v.traceOf(data.CorrelationID)
	}
	return err
}

func (v *visit) addWrites(data *runData) error {
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{CorrelationID: data.CorrelationID, Page: v.page("events", runEventsShown)})
	if err != nil {
		return err
	}
	data.EventList, data.EventPager = v.withNames(timeline.Events), v.pager("events", timeline.NextCursor)
	data.Diff, err = v.session.Diff(v.ctx(), conductor.DiffRequest{CorrelationID: data.CorrelationID, Page: v.page("changes", changesShown)})
	if err == nil {
		data.ChangeList, data.ChangePager = v.netChanges(data.Diff), v.pager("changes", data.Diff.NextCursor)
	} else if conductor.StatusOf(err) != conductor.Compacted {
		return err
	}
	return nil
}

// findRun reads a run that has written, or was started, or both.
func (v *visit) findRun(id string) (totals conductor.Run, started *runs.Run, err error) {
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{CorrelationID: id, GroupBy: "run"})
	if err != nil {
		return totals, nil, err
	}
	if v.console.options.Runs != nil {
		if started, err = v.readRun(id); err != nil && conductor.StatusOf(err) != conductor.NotFound {
			return totals, nil, err
		}
	}
	switch {
	case len(timeline.Runs) > 0:
		return timeline.Runs[0], started, nil
	case started != nil:
		return conductor.Run{CorrelationID: id, AgentID: started.AgentID}, started, nil
	}
	return totals, nil, refuse(conductor.NotFound, fmt.Sprintf("run %.120q has written nothing in this workspace", id),
		"A run appears with its first event. The timeline lists those that have one.")
}

func (v *visit) netChanges(diff *conductor.Diff) (changes []change) {
	for _, edit := range diff.Changed {
		changes = append(changes, newChange("updated", v.lookUp(edit.ID), edit.Delta))
	}
	for _, entity := range diff.Removed {
		changes = append(changes, v.wholeChange("deleted", entity))
	}
	for _, entity := range diff.Added {
		changes = append(changes, v.wholeChange("created", entity))
	}
	return arrange(changes)
}
