package console

import (
	"cmp"
	"fmt"

	"graphconductor/conductor"
)

type eventData struct {
	conductor.Event
	ChangeList []change
	Pager      pager
}

func eventPage(v *visit) error {
	id, err := v.required("id")
	if err != nil {
		return err
	}
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{EventID: id, Page: v.page("cursor", changesShown)})
	if err != nil {
		return err
	}
	data := eventData{Event: v.withNames(timeline.Events)[0], Pager: v.pager("cursor", timeline.NextCursor)}
	for _, made := range data.Changes {
		var what *subject
		if state := cmp.Or(data.AfterState[made.ID], data.BeforeState[made.ID]); state != nil {
			what = v.subjectOf(*state)
		} else {
			what = v.lookUp(made.ID)
		}
		data.ChangeList = append(data.ChangeList, newChange(made.Op, what, data.Delta[made.ID]))
	}
	data.ChangeList = arrange(data.ChangeList)
	return v.show(view{Template: "event", Title: fmt.Sprint("Event ", data.Seq), Section: "timeline", Data: data})
}
