package console

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/console/picture"
)

// recentEvents is how far back the page looks for a node to centre on.
const recentEvents = 10

type regionData struct {
	// Centre is nil for the whole graph.
	Centre *subject
	ID     string
	Hops   int
	Type   string
	// The slider runs from First to Last, and stands At the seq of Event.
	First, At, Last int64
	Event           *conductor.Event
	// Horizon is the last event that the layout took into account.
	Horizon int64

	Drawing picture.Drawing
	// TotalNodes is 0 where it is not known.
	TotalNodes        int64
	IsCut             bool
	Claimed           int
	HopChoices, Types []choice
	Now               string
}

// choice is one link of a set, of which one is current.
type choice struct {
	Label, URL string
	IsCurrent  bool
}

func regionPage(v *visit) error {
	return v.showWith(view{Template: "region", Title: "Graph", Section: "region", Live: true}, func(f *frame) error {
		data, err := v.chooseRegion(f.Here)
		if err != nil {
			return err
		}
		if data.Event, err = v.eventAt(data.At); err != nil {
			return err
		}
		// Live updates and the slider ask for the same centre and layout again.
		f.Data, f.Source = data, v.with("id", data.ID, "whole", wholeFlag(data.ID), "horizon", fmt.Sprint(data.Horizon))
		return v.drawRegion(f, data)
	})
}

func wholeFlag(id string) string {
	if id == "" {
		return "1"
	}
	return ""
}

func (v *visit) chooseRegion(here conductor.WorkspaceInfo) (*regionData, error) {
	at, atErr := v.number("at")
	hops, hopsErr := v.number("hops")
	horizon, horizonErr := v.number("horizon")
	if err := cmp.Or(atErr, hopsErr, horizonErr); err != nil {
		return nil, err
	}
	data := &regionData{
		ID: v.query.Get("id"), Hops: int(*cmp.Or(hops, new(int64(1)))), Type: v.query.Get("type"),
		First: here.CompactedSeq, At: *cmp.Or(at, &here.Seq), Last: here.Seq, Horizon: min(*cmp.Or(horizon, &here.Seq), here.Seq),
	}
	var err error
	if data.ID == "" && here.Counts.Nodes > picture.MaxNodes && !v.query.Has("whole") {
		if data.ID, err = v.recentNode(); err != nil {
			return nil, err
		}
	}
	if data.ID != "" {
		err = v.findCentre(data)
	}
	return data, err
}

// findCentre starts the slider where the centre first appears.
func (v *visit) findCentre(data *regionData) error {
	first, err := v.firstEvent(conductor.TimelineRequest{NodeID: data.ID, AfterSeq: new(int64(0))})
	if err != nil {
		return err
	}
	reply, _, err := v.readLast(conductor.NodeRequest{NodeID: data.ID})
	if err != nil {
		return err
	}
	if data.Centre = v.subjectOf(entityOf(reply)); first != nil {
		data.First = max(data.First, min(first.Seq, data.At))
	}
	return nil
}

// recentNode picks a centre for a graph that is too large to draw: a node that was written lately.
func (v *visit) recentNode() (string, error) {
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{Page: conductor.Page{Limit: recentEvents}})
	if err != nil {
		return "", err
	}
	for _, event := range timeline.Events {
		for _, id := range slices.Concat(event.TargetEdgeIDs, event.TargetNodeIDs) {
			if reply, err := v.session.ReadNode(v.ctx(), conductor.NodeRequest{NodeID: id}); err == nil {
				return cmp.Or(entityOf(reply).TargetID, entityOf(reply).ID), nil
			}
		}
	}
	ids, err := v.session.NodeIDs(v.ctx(), "", 1)
	if len(ids) == 0 {
		return "", err
	}
	return ids[0], nil
}

func (v *visit) drawRegion(f *frame, data *regionData) error {
	region, err := v.readRegion(data, data.At)
	if err != nil {
		return err
	}
	plan, err := v.planRegion(data)
	if err != nil {
		return err
	}
	graph := graphOf(region, data)
	for i := range graph.Nodes {
		// Claims have no history, so the past is drawn without them.
		if claim := f.holderOf(region.Nodes[i]); claim != nil && data.At == data.Last {
			graph.Nodes[i].Holder = claim.AgentID
			data.Claimed++
		}
	}
	data.Drawing, data.TotalNodes = plan.Draw(graph), *cmp.Or(region.TotalNodes, new(int64))
	data.IsCut = region.NextCursor != "" || len(data.Drawing.Cards) < len(region.Nodes)
	v.offerChoices(data, region)
	return nil
}

func (v *visit) offerChoices(data *regionData, region *conductor.Region) {
	option := func(name, value, label string, isCurrent bool) choice {
		return choice{label, v.with("id", data.ID, "horizon", "", name, value), isCurrent}
	}
	data.Now = v.with("id", data.ID, "at", "")
	for hops := 1; hops <= 3 && data.ID != ""; hops++ {
		data.HopChoices = append(data.HopChoices, option("hops", fmt.Sprint(hops), count(hops, "hop"), hops == data.Hops))
	}
	types := map[string]bool{}
	for _, edge := range region.Edges {
		types[edge.EdgeType] = true
	}
	if data.Type != "" {
		types[data.Type] = true
	} else if len(types) < 2 {
		return
	}
	data.Types = []choice{option("type", "", "All edges", data.Type == "")}
	for _, name := range slices.Sorted(maps.Keys(types)) {
		data.Types = append(data.Types, option("type", name, shorten(30, name), name == data.Type))
	}
}
