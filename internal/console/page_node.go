package console

import (
	"maps"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	edgesShown     = 25
	revisionsShown = 20
	mostBlamed     = 1000
)

type nodeData struct {
	Subject *subject
	Entity  conductor.Entity
	// At is the seq that it was read at, unless that is the present.
	At        *int64
	DeletedBy *conductor.Event
	Claim     *conductor.ClaimInfo

	Properties   []property
	Edges        []link
	TotalEdges   int
	EdgePager    pager
	History      []revision
	HistoryPager pager
}

type property struct {
	Name  string
	Value *value
	// Author is zero past the first mostBlamed.
	Author conductor.Author
}

// link is an edge as seen from one end.
type link struct {
	ID, Type   string
	IsOutgoing bool
	Other      *subject
}

type revision struct {
	conductor.Revision
	Table      comparison
	Properties []string
}

func nodePage(v *visit) error {
	id, err := v.required("id")
	if err != nil {
		return err
	}
	data := &nodeData{}
	if data.At, err = v.number("at"); err != nil {
		return err
	}
	seq, err := v.readProperties(data, id)
	if err != nil {
		return err
	}
	request := conductor.NodeRequest{NodeID: data.Entity.ID, Moment: conductor.Moment{AtSeq: &seq}}
	if err := v.readEdges(data, request); err != nil {
		return err
	}
	if err := v.readHistory(data, request); err != nil {
		return err
	}
	page := view{Template: "node", Title: data.Subject.Name, Section: "region", Live: true, Data: data}
	return v.showWith(page, func(f *frame) error {
		if data.At == nil && data.Subject.Source == nil {
			data.Claim = f.holderOf(data.Entity)
		}
		return nil
	})
}

// readProperties returns the seq that they are of.
func (v *visit) readProperties(data *nodeData, id string) (int64, error) {
	reply, deletedAt, err := v.readLast(conductor.NodeRequest{
		NodeID: id, Moment: conductor.Moment{AtSeq: data.At}, Include: []string{"blame"}, Properties: []string{"*"}, Page: conductor.Page{Limit: mostBlamed},
	})
	if err != nil {
		return 0, err
	}
	data.Entity = entityOf(reply)
	data.Subject = v.subjectOf(data.Entity)
	for name, raw := range jsonx.Members(string(data.Entity.Properties)) {
		data.Properties = append(data.Properties, property{name, valueOf(raw), reply.Blame[name]})
	}
	if data.DeletedBy, err = v.eventAt(deletedAt); data.DeletedBy != nil {
		data.At = &reply.Seq
	}
	return reply.Seq, err
}

func (v *visit) readEdges(data *nodeData, request conductor.NodeRequest) error {
	request.Include, request.Page = []string{"edges"}, v.page("edges", edgesShown)
	reply, err := v.session.ReadNode(v.ctx(), request)
	if err != nil {
		return err
	}
	for _, edge := range reply.Edges {
		other, isOutgoing := edge.SourceID, edge.SourceID == data.Entity.ID
		if isOutgoing {
			other = edge.TargetID
		}
		data.Edges = append(data.Edges, link{edge.ID, edge.EdgeType, isOutgoing, v.lookUp(other)})
	}
	data.TotalEdges, data.EdgePager = *reply.TotalEdges, v.pager("edges", reply.NextCursor)
	return nil
}

func (v *visit) readHistory(data *nodeData, request conductor.NodeRequest) error {
	request.Include, request.Page = []string{"history"}, v.page("history", revisionsShown)
	reply, err := v.session.ReadNode(v.ctx(), request)
	if err != nil {
		return err
	}
	for _, past := range reply.History {
		data.History = append(data.History, revision{past, compare(past.Op, past.Delta), slices.Sorted(maps.Keys(past.Delta))})
	}
	data.HistoryPager = v.pager("history", reply.NextCursor)
	return nil
}
