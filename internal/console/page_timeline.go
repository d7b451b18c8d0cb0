package console

import (
	"cmp"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/present/runview"
)

const (
	maxTimelineRuns = 25
	// For each run, the timeline shows the latest events, and some earlier ones in a collapsed section.
	maxLatestEvents  = 3
	maxEarlierEvents = 9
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

func timelinePage(rc *requestContext) error {
	data := timelineData{
		Agent: rc.query.Get("agent"), Run: rc.query.Get("run"), Node: rc.query.Get("node"),
		Since: rc.query.Get("since"), Until: rc.query.Get("until"),
	}
	data.IsFiltered = data.Agent+data.Run+data.Node+data.Since+data.Until != ""
	since, err := rc.timeParam("since")
	if err != nil {
		return err
	}
	until, err := rc.timeParam("until")
	if err != nil {
		return err
	}
	if !until.IsZero() {
		until = until.Add(time.Minute - time.Microsecond) // include the whole minute
	}
	filter := conductor.TimelineRequest{
		AgentID: data.Agent, CorrelationID: data.Run, NodeID: data.Node, Since: since, Until: until,
		GroupBy: "run", Page: rc.listPage("cursor", maxTimelineRuns),
	}
	timeline, err := rc.runReader().List(rc.ctx(), filter)
	if err != nil {
		return err
	}
	for _, run := range timeline.Runs {
		entry, err := rc.runEntry(run, filter)
		if err != nil {
			return err
		}
		data.Runs = append(data.Runs, entry)
	}
	data.Pager = rc.pager("cursor", timeline.NextCursor)
	return rc.show(view{Template: "timeline", Title: "Timeline", Section: "timeline", Live: true, Data: data})
}

func (rc *requestContext) runEntry(run runview.Entry, filter conductor.TimelineRequest) (runEntry, error) {
	filter.CorrelationID, filter.GroupBy = run.CorrelationID, ""
	filter.Page = conductor.Page{Limit: maxLatestEvents + maxEarlierEvents}
	timeline, err := rc.session.Timeline(rc.ctx(), filter)
	if err != nil {
		return runEntry{}, err
	}
	events := rc.withNames(timeline.Events)
	split := min(len(events), maxLatestEvents)
	hasMore := timeline.NextCursor != ""
	return runEntry{Entry: run, Latest: events[:split], Earlier: events[split:], HasMore: hasMore}, nil
}

// timeParam reads a datetime-local field, and returns the zero time if it is empty. The time is in UTC unless the
// page's script has sent an offset in NAME_zone.
func (rc *requestContext) timeParam(name string) (time.Time, error) {
	text := rc.query.Get(name)
	if text == "" {
		return time.Time{}, nil
	}
	zone := cmp.Or(strings.TrimSpace(rc.query.Get(name+"_zone")), "Z")
	at, err := time.Parse("2006-01-02T15:04Z07:00", text+zone)
	if err != nil {
		return at, conductor.Invalid(name, "Write it like 2026-01-31T14:30.", "%.40q is not a time", text)
	}
	return at, nil
}

// eventAt returns the event with a seq, or nil.
func (rc *requestContext) eventAt(seq int64) (*conductor.Event, error) {
	if seq < 1 {
		return nil, nil
	}
	return rc.firstEvent(conductor.TimelineRequest{AfterSeq: new(seq - 1)})
}

// firstEvent returns the first event that a request lists, or nil.
func (rc *requestContext) firstEvent(request conductor.TimelineRequest) (*conductor.Event, error) {
	request.Limit = 1
	timeline, err := rc.session.Timeline(rc.ctx(), request)
	if err != nil || len(timeline.Events) == 0 {
		return nil, err
	}
	return &rc.withNames(timeline.Events)[0], nil
}
