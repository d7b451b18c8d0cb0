package console

import (
	"fmt"

	"graphconductor/conductor"
)

const runEventsShown = 20

type runData struct {
	conductor.Run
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
	var data runData
	if data.Run, err = v.findRun(id); err != nil {
		return err
	}
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{CorrelationID: id, Page: v.page("events", runEventsShown)})
	if err != nil {
		return err
	}
	data.EventList, data.EventPager = v.withNames(timeline.Events), v.pager("events", timeline.NextCursor)
	data.Diff, err = v.session.Diff(v.ctx(), conductor.DiffRequest{CorrelationID: id, Page: v.page("changes", changesShown)})
	if err == nil {
		data.ChangeList, data.ChangePager = v.netChanges(data.Diff), v.pager("changes", data.Diff.NextCursor)
	} else if conductor.StatusOf(err) != conductor.Compacted {
		return err
	}
	return v.show(view{Template: "run", Title: "Run " + id, Section: "timeline", Live: true, Data: data})
}

func (v *visit) findRun(id string) (conductor.Run, error) {
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{CorrelationID: id, GroupBy: "run"})
	if err != nil {
		return conductor.Run{}, err
	}
	if len(timeline.Runs) == 0 {
		return conductor.Run{}, refuse(conductor.NotFound, fmt.Sprintf("run %.120q has written nothing in this workspace", id),
			"A run appears with its first event. The timeline lists those that have one.")
	}
	return timeline.Runs[0], nil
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
