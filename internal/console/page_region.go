package console

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/console/picture"
)

// maxRecentEvents limits how far back the page looks for a node to centre on.
const maxRecentEvents = 10

type regionData struct {
	// Centre is nil for the whole graph.
	Centre *entityRef
	ID     string
	Hops   int
	Type   string
	// The history slider runs from the seq First to Last. At is its position, and Event is the event there.
	First, At, Last int64
	Event           *conductor.Event
	// Horizon is the seq of the last event that the layout takes into account. Live updates keep it fixed, so that
	// nodes do not move.
	Horizon int64

	Drawing picture.Drawing
	// TotalNodes is 0 where it is not known.
	TotalNodes        int64
	IsCut             bool
	Claimed           int
	HopChoices, Types []choice
	NowURL            string
}

// choice is one link of a set, of which one is current.
type choice struct {
	Label, URL string
	IsCurrent  bool
}

func regionPage(rc *requestContext) error {
	page := view{Template: "region", Title: "Graph", Section: "region", Live: true}
	return rc.showWith(page, func(td *templateData) error {
		data, err := rc.parseRegion(td.Current)
		if err != nil {
			return err
		}
		if data.Event, err = rc.eventAt(data.At); err != nil {
			return err
		}
		// Live updates and the slider ask for the same centre and layout again.
		td.Source = rc.linkWith("id", data.ID, "whole", wholeFlag(data.ID), "horizon", fmt.Sprint(data.Horizon))
		td.Data = data
		return rc.drawRegion(td, data)
	})
}

// wholeFlag returns the value of the "whole" parameter, which stops the page from picking a centre.
func wholeFlag(id string) string {
	if id == "" {
		return "1"
	}
	return ""
}

// parseRegion reads from the query which region to show, and at which seq. If the query names no centre and the
// graph is too large to draw, it picks one.
func (rc *requestContext) parseRegion(workspace conductor.WorkspaceInfo) (*regionData, error) {
	at, err := rc.intParam("at")
	if err != nil {
		return nil, err
	}
	hops, err := rc.intParam("hops")
	if err != nil {
		return nil, err
	}
	horizon, err := rc.intParam("horizon")
	if err != nil {
		return nil, err
	}
	data := &regionData{
		ID: rc.query.Get("id"), Hops: int(*cmp.Or(hops, new(int64(1)))), Type: rc.query.Get("type"),
		First: workspace.CompactedSeq, At: *cmp.Or(at, &workspace.Seq), Last: workspace.Seq,
		Horizon: min(*cmp.Or(horizon, &workspace.Seq), workspace.Seq),
	}
	if data.ID == "" && workspace.Counts.Nodes > picture.MaxNodes && !rc.query.Has("whole") {
		if data.ID, err = rc.recentNode(); err != nil {
			return nil, err
		}
	}
	if data.ID == "" {
		return data, nil
	}
	return data, rc.findCentre(data)
}

// findCentre reads the centre, and makes the slider start at the event in which it first appears.
func (rc *requestContext) findCentre(data *regionData) error {
	first, err := rc.firstEvent(conductor.TimelineRequest{NodeID: data.ID, AfterSeq: new(int64(0))})
	if err != nil {
		return err
	}
	reply, _, err := rc.readLastState(conductor.NodeRequest{NodeID: data.ID})
	if err != nil {
		return err
	}
	data.Centre = rc.refOf(entityOf(reply))
	if first != nil {
		data.First = max(data.First, min(first.Seq, data.At))
	}
	return nil
}

// recentNode picks a centre for a graph that is too large to draw: a node that was written lately.
func (rc *requestContext) recentNode() (string, error) {
	request := conductor.TimelineRequest{Page: conductor.Page{Limit: maxRecentEvents}}
	timeline, err := rc.session.Timeline(rc.ctx(), request)
	if err != nil {
		return "", err
	}
	for _, event := range timeline.Events {
		for _, id := range slices.Concat(event.TargetEdgeIDs, event.TargetNodeIDs) {
			if reply, err := rc.session.ReadNode(rc.ctx(), conductor.NodeRequest{NodeID: id}); err == nil {
				return cmp.Or(entityOf(reply).TargetID, entityOf(reply).ID), nil
			}
		}
	}
	ids, err := rc.session.NodeIDs(rc.ctx(), "", 1)
	if len(ids) == 0 {
		return "", err
	}
	return ids[0], nil
}

func (rc *requestContext) drawRegion(td *templateData, data *regionData) error {
	region, err := rc.readRegion(data, data.At)
	if err != nil {
		return err
	}
	layout, err := rc.regionLayout(data)
	if err != nil {
		return err
	}
	graph := graphOf(region, data)
	for i := range graph.Nodes {
		// Claims have no history, so the past is drawn without them.
		if claim := td.holderOf(region.Nodes[i]); claim != nil && data.At == data.Last {
			graph.Nodes[i].Holder = claim.AgentID
			data.Claimed++
		}
	}
	data.Drawing, data.TotalNodes = layout.Draw(graph), *cmp.Or(region.TotalNodes, new(int64))
	data.IsCut = region.NextCursor != "" || len(data.Drawing.Cards) < len(region.Nodes)
	rc.addChoices(data, region)
	return nil
}

// addChoices adds the links that change the number of hops and filter by edge type.
func (rc *requestContext) addChoices(data *regionData, region *conductor.Region) {
	newChoice := func(name, value, label string, isCurrent bool) choice {
		return choice{label, rc.linkWith("id", data.ID, "horizon", "", name, value), isCurrent}
	}
	data.NowURL = rc.linkWith("id", data.ID, "at", "")
	for hops := 1; hops <= 3 && data.ID != ""; hops++ {
		hopChoice := newChoice("hops", fmt.Sprint(hops), count(hops, "hop"), hops == data.Hops)
		data.HopChoices = append(data.HopChoices, hopChoice)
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
	data.Types = []choice{newChoice("type", "", "All edges", data.Type == "")}
	for _, name := range slices.Sorted(maps.Keys(types)) {
		data.Types = append(data.Types, newChoice("type", name, shorten(30, name), name == data.Type))
	}
}
