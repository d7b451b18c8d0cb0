package console

import (
	"sync"

	"graphconductor/conductor"
	"graphconductor/internal/console/picture"
	"graphconductor/internal/present/termtext"
)

const (
	// entitiesDrawn bounds a picture's nodes and edges together.
	entitiesDrawn = 200
	// momentsPlanned is at how many points of its history a region is read for its layout.
	momentsPlanned = 8
	mostPlans      = 128
)

// planKey is all that a layout follows from.
type planKey struct {
	workspace, centre, edgeType string
	hops                        int
	first, horizon              int64
}

// plans spares each move of the slider the reads and the layout.
type plans struct {
	mu    sync.Mutex
	byKey map[planKey]picture.Plan
}

func (p *plans) get(key planKey) picture.Plan {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byKey[key]
}

func (p *plans) put(key planKey, plan picture.Plan) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byKey == nil || len(p.byKey) >= mostPlans {
		p.byKey = map[planKey]picture.Plan{}
	}
	p.byKey[key] = plan
}

// planRegion lays out the region's present and past together, so that nodes keep their places as
// the slider moves.
func (v *visit) planRegion(data *regionData) (picture.Plan, error) {
	key := planKey{v.session.Workspace(), data.ID, data.Type, data.Hops, data.First, max(data.First, data.Horizon)}
	if plan := v.console.plans.get(key); plan != nil {
		return plan, nil
	}
	var moments []picture.Graph
	step := (key.horizon-key.first)/momentsPlanned + 1
	for seq := key.horizon; seq >= key.first; seq -= step {
		region, err := v.readRegion(data, seq)
		if err != nil {
			return nil, err
		}
		moments = append(moments, graphOf(region, data))
	}
	plan := picture.Arrange(moments)
	v.console.plans.put(key, plan)
	return plan, nil
}

// readRegion gives an empty region where the centre does not exist.
func (v *visit) readRegion(data *regionData, seq int64) (*conductor.Region, error) {
	request := conductor.RegionRequest{Hops: &data.Hops, Moment: conductor.Moment{AtSeq: &seq}, Page: conductor.Page{Limit: entitiesDrawn}}
	if data.ID != "" {
		request.NodeIDs = []string{data.ID}
	}
	if data.Type != "" {
		request.EdgeTypes = []string{data.Type}
	}
	region, err := v.session.ReadRegion(v.ctx(), request)
	if conductor.StatusOf(err) == conductor.NotFound {
		return &conductor.Region{}, nil
	}
	return region, err
}

// graphOf keeps the region's order, which is nearest first. Labels are spelled out here already,
// so that they are measured as they will show.
func graphOf(region *conductor.Region, data *regionData) (graph picture.Graph) {
	for _, node := range region.Nodes[:min(len(region.Nodes), picture.MaxNodes)] {
		graph.Nodes = append(graph.Nodes, picture.Node{
			ID: node.ID, Name: termtext.Safe(nameOf(node)), Type: node.EntityType, IsCentre: data.Centre != nil && node.ID == data.Centre.ID,
		})
	}
	for _, edge := range region.Edges {
		graph.Edges = append(graph.Edges, picture.Edge{ID: edge.ID, Type: termtext.Safe(edge.EdgeType), Source: edge.SourceID, Target: edge.TargetID})
	}
	return graph
}
