package console

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/present/runview"
)

const (
	runsShown = 25
	// Of each run, the timeline shows the latest few events and folds some more away.
	eventsShown  = 3
	eventsFolded = 9
)

type timelineData struct {
	Agent, Run, Node, Since, Until string
	IsFiltered                     bool
	Runs                           []runEntry
	Pager                          pager
}

type runEntry struct {
	runview.Entry
	Latest, Earlier []conductor.Event
	HasMore         bool
}

func timelinePage(v *visit) error {
	data := timelineData{
		Agent: v.query.Get("agent"), Run: v.query.Get("run"), Node: v.query.Get("node"), Since: v.query.Get("since"), Until: v.query.Get("until"),
	}
	data.IsFiltered = data.Agent+data.Run+data.Node+data.Since+data.Until != ""
	since, sinceErr := v.minute("since")
	until, untilErr := v.minute("until")
	if err := cmp.Or(sinceErr, untilErr); err != nil {
		return err
	}
	if !until.IsZero() {
		until = until.Add(time.Minute - time.Microsecond)
	}
	filter := conductor.TimelineRequest{
		AgentID: data.Agent, CorrelationID: data.Run, NodeID: data.Node, Since: since, Until: until, GroupBy: "run", Page: v.page("cursor", runsShown),
	}
	timeline, err := v.runReader().List(v.ctx(), filter)
	if err != nil {
		return err
	}
	for _, run := range timeline.Runs {
		entry, err := v.runEntry(run, filter)
		if err != nil {
			return err
		}
		data.Runs = append(data.Runs, entry)
	}
	data.Pager = v.pager("cursor", timeline.NextCursor)
	return v.show(view{Template: "timeline", Title: "Timeline", Section: "timeline", Live: true, Data: data})
}

func (v *visit) runEntry(run runview.Entry, filter conductor.TimelineRequest) (runEntry, error) {
	filter.CorrelationID, filter.GroupBy, filter.Page = run.CorrelationID, "", conductor.Page{Limit: eventsShown + eventsFolded}
	timeline, err := v.session.Timeline(v.ctx(), filter)
	if err != nil {
		return runEntry{}, err
	}
	events, shown := v.withNames(timeline.Events), min(len(timeline.Events), eventsShown)
	return runEntry{Entry: run, Latest: events[:shown], Earlier: events[shown:], HasMore: timeline.NextCursor != ""}, nil
}

// minute reads a datetime-local field. It is in UTC unless the page's script has sent its zone.
func (v *visit) minute(name string) (time.Time, error) {
	text := v.query.Get(name)
	if text == "" {
		return time.Time{}, nil
	}
	at, err := time.Parse("2006-01-02T15:04Z07:00", text+cmp.Or(strings.TrimSpace(v.query.Get(name+"_zone")), "Z"))
	if err != nil {
		return at, refuse(conductor.ValidationError, fmt.Sprintf("%s: %.40q is not a time", name, text), "Write it like 2026-01-31T14:30.")
	}
	return at, nil
}

// eventAt returns the event with a seq, or nil.
func (v *visit) eventAt(seq int64) (*conductor.Event, error) {
	if seq < 1 {
		return nil, nil
	}
	return v.firstEvent(conductor.TimelineRequest{AfterSeq: new(seq - 1)})
}

// firstEvent returns the first that a request lists, or nil.
func (v *visit) firstEvent(request conductor.TimelineRequest) (*conductor.Event, error) {
	request.Limit = 1
	timeline, err := v.session.Timeline(v.ctx(), request)
	if err != nil || len(timeline.Events) == 0 {
		return nil, err
	}
	return &v.withNames(timeline.Events)[0], nil
}
