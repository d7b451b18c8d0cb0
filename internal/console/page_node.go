package console

import (
	"maps"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

const (
	maxEdges            = 25
	maxRevisions        = 20
	maxBlamedProperties = 1000
)

type nodeData struct {
	Ref    *entityRef
	Entity conductor.Entity
	// At is the seq at which the entity was read, or nil for the present.
	At        *int64
	DeletedBy *conductor.Event
	Claim     *conductor.ClaimInfo

	Properties   []property
	Edges        []edgeLink
	TotalEdges   int
	EdgePager    pager
	History      []revision
	HistoryPager pager
}

type property struct {
	Name  string
	Value *value
	// Author is the write that set the property. It is known only for the first maxBlamedProperties.
	Author conductor.Author
}

// edgeLink is an edge as seen from one end.
type edgeLink struct {
	ID, Type   string
	IsOutgoing bool
	Other      *entityRef
}

type revision struct {
	conductor.Revision
	Table      comparison
	Properties []string
}

func nodePage(rc *requestContext) error {
	id, err := rc.requiredParam("id")
	if err != nil {
		return err
	}
	data := &nodeData{}
	if data.At, err = rc.intParam("at"); err != nil {
		return err
	}
	seq, err := rc.readProperties(data, id)
	if err != nil {
		return err
	}
	request := conductor.NodeRequest{NodeID: data.Entity.ID, Moment: conductor.Moment{AtSeq: &seq}}
	if err := rc.readEdges(data, request); err != nil {
		return err
	}
	if err := rc.readHistory(data, request); err != nil {
		return err
	}
	page := view{Template: "node", Title: data.Ref.Name, Section: "region", Live: true, Data: data}
	return rc.showWith(page, func(td *templateData) error {
		if data.At == nil && data.Ref.Source == nil {
			data.Claim = td.holderOf(data.Entity)
		}
		return nil
	})
}

// readProperties fills in the entity and its properties, and returns the seq at which they were read.
func (rc *requestContext) readProperties(data *nodeData, id string) (int64, error) {
	reply, deletedAt, err := rc.readLastState(conductor.NodeRequest{
		NodeID: id, Moment: conductor.Moment{AtSeq: data.At},
		Include: []string{"blame"}, Properties: []string{"*"}, Page: conductor.Page{Limit: maxBlamedProperties},
	})
	if err != nil {
		return 0, err
	}
	data.Entity = entityOf(reply)
	data.Ref = rc.refOf(data.Entity)
	for name, raw := range jsonx.Members(string(data.Entity.Properties)) {
		data.Properties = append(data.Properties, property{name, valueOf(raw), reply.Blame[name]})
	}
	if data.DeletedBy, err = rc.eventAt(deletedAt); err != nil {
		return 0, err
	}
	if data.DeletedBy != nil {
		data.At = &reply.Seq
	}
	return reply.Seq, nil
}

func (rc *requestContext) readEdges(data *nodeData, request conductor.NodeRequest) error {
	request.Include, request.Page = []string{"edges"}, rc.listPage("edges", maxEdges)
	reply, err := rc.session.ReadNode(rc.ctx(), request)
	if err != nil {
		return err
	}
	for _, edge := range reply.Edges {
		other, isOutgoing := edge.SourceID, edge.SourceID == data.Entity.ID
		if isOutgoing {
			other = edge.TargetID
		}
		data.Edges = append(data.Edges, edgeLink{edge.ID, edge.EdgeType, isOutgoing, rc.lookUpRef(other)})
	}
	data.TotalEdges, data.EdgePager = *reply.TotalEdges, rc.pager("edges", reply.NextCursor)
	return nil
}

func (rc *requestContext) readHistory(data *nodeData, request conductor.NodeRequest) error {
	request.Include, request.Page = []string{"history"}, rc.listPage("history", maxRevisions)
	reply, err := rc.session.ReadNode(rc.ctx(), request)
	if err != nil {
		return err
	}
	for _, past := range reply.History {
		changed := slices.Sorted(maps.Keys(past.Delta))
		data.History = append(data.History, revision{past, compare(past.Op, past.Delta), changed})
	}
	data.HistoryPager = rc.pager("history", reply.NextCursor)
	return nil
}
