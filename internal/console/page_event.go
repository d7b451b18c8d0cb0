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

func eventPage(rc *requestContext) error {
	id, err := rc.requiredParam("id")
	if err != nil {
		return err
	}
	request := conductor.TimelineRequest{EventID: id, Page: rc.listPage("cursor", maxChanges)}
	timeline, err := rc.session.Timeline(rc.ctx(), request)
	if err != nil {
		return err
	}
	data := eventData{Event: rc.withNames(timeline.Events)[0], Pager: rc.pager("cursor", timeline.NextCursor)}
	for _, changed := range data.Changes {
		var ref *entityRef
		if state := cmp.Or(data.AfterState[changed.ID], data.BeforeState[changed.ID]); state != nil {
			ref = rc.refOf(*state)
		} else {
			ref = rc.lookUpRef(changed.ID)
		}
		data.ChangeList = append(data.ChangeList, newChange(changed.Op, ref, data.Delta[changed.ID]))
	}
	data.ChangeList = sortChanges(data.ChangeList)
	return rc.show(view{Template: "event", Title: fmt.Sprint("Event ", data.Seq), Section: "timeline", Data: data})
}
