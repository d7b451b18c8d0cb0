package console

import (
	"sync"

	"graphconductor/conductor"
	"graphconductor/internal/console/picture"
	"graphconductor/internal/present/termtext"
)

const (
	// maxDrawnEntities limits the nodes and edges, taken together, that are read for one picture.
	maxDrawnEntities = 200
	// maxLayoutSnapshots limits the points in its history at which a region is read to compute its layout.
	maxLayoutSnapshots = 8
	maxCachedLayouts   = 128
)

// layoutKey holds everything that a layout depends on.
type layoutKey struct {
	workspace, centre, edgeType string
	hops                        int
	first, horizon              int64
}

// layoutCache keeps computed layouts, so that moving the history slider does not repeat the reads and the
// computation. It is emptied when it is full.
type layoutCache struct {
	mu    sync.Mutex
	byKey map[layoutKey]picture.Layout
}

func (c *layoutCache) get(key layoutKey) picture.Layout {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byKey[key]
}

func (c *layoutCache) put(key layoutKey, layout picture.Layout) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byKey == nil || len(c.byKey) >= maxCachedLayouts {
		c.byKey = map[layoutKey]picture.Layout{}
	}
	c.byKey[key] = layout
}

// regionLayout computes one layout from several snapshots of the region's history, so that nodes keep their
// positions as the slider moves.
func (rc *requestContext) regionLayout(data *regionData) (picture.Layout, error) {
	key := layoutKey{
		workspace: rc.session.Workspace(), centre: data.ID, edgeType: data.Type, hops: data.Hops,
		first: data.First, horizon: max(data.First, data.Horizon),
	}
	if layout := rc.console.layouts.get(key); layout != nil {
		return layout, nil
	}
	var snapshots []picture.Graph
	step := (key.horizon-key.first)/maxLayoutSnapshots + 1
	for seq := key.horizon; seq >= key.first; seq -= step {
		region, err := rc.readRegion(data, seq)
		if err != nil {
			return nil, err
		}
		snapshots = append(snapshots, graphOf(region, data))
	}
	layout := picture.Arrange(snapshots)
	rc.console.layouts.put(key, layout)
	return layout, nil
}

// readRegion reads the region as it was at seq. The region is empty if its centre did not exist then.
func (rc *requestContext) readRegion(data *regionData, seq int64) (*conductor.Region, error) {
	request := conductor.RegionRequest{
		Hops: &data.Hops, Moment: conductor.Moment{AtSeq: &seq}, Page: conductor.Page{Limit: maxDrawnEntities},
	}
	if data.ID != "" {
		request.NodeIDs = []string{data.ID}
	}
	if data.Type != "" {
		request.EdgeTypes = []string{data.Type}
	}
	region, err := rc.session.ReadRegion(rc.ctx(), request)
	if conductor.StatusOf(err) == conductor.NotFound {
		return &conductor.Region{}, nil
	}
	return region, err
}

// graphOf converts a region for drawing, and keeps its order, which is nearest first. Control characters are
// escaped here, ahead of escapeControls, so that labels are measured as they will appear.
func graphOf(region *conductor.Region, data *regionData) (graph picture.Graph) {
	for _, node := range region.Nodes[:min(len(region.Nodes), picture.MaxNodes)] {
		graph.Nodes = append(graph.Nodes, picture.Node{
			ID: node.ID, Name: termtext.Safe(nameOf(node)), Type: node.EntityType,
			IsCentre: data.Centre != nil && node.ID == data.Centre.ID,
		})
	}
	for _, edge := range region.Edges {
		graph.Edges = append(graph.Edges, picture.Edge{
			ID: edge.ID, Type: termtext.Safe(edge.EdgeType), Source: edge.SourceID, Target: edge.TargetID,
		})
	}
	return graph
}
