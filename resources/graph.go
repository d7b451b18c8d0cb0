package resources

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

func viewNode(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	reply, err := session.ReadNode(ctx, conductor.NodeRequest{
		NodeID: at.id, Include: []string{"edges", "history", "blame"},
		Moment: conductor.Moment{AtSeq: at.number("at_seq")}, Page: at.page(),
	})
	if err != nil {
		return nil, err
	}
	state := *reply
	state.Seq, state.NextCursor = 0, ""
	return &view{reply: reply, state: state, write: func(d *document) {
		entity := cmp.Or(reply.Node, reply.Edge)
		if reply.Node != nil {
			d.paragraph("# Node %s", code(entity.ID))
			d.paragraph("Type %s. Diagram: %s", word(entity.EntityType), code(at.sibling("regions", entity.ID)))
		} else {
			d.paragraph("# Edge %s", describeEdge(*entity))
		}
		d.paragraph("Version %d as of event #%d. Created %s, updated %s.",
			entity.Version, reply.Seq, formatTime(entity.CreatedAt), formatTime(entity.UpdatedAt))
		writeProperties(d, entity, reply.Blame)
		if len(reply.Edges) > 0 {
			d.paragraph("## Edges (%d)", *reply.TotalEdges)
			writeEdges(d, reply.Edges)
		}
		writeHistory(d, reply.History)
		d.nextPage(at, reply.NextCursor)
	}}, nil
}

func writeProperties(d *document, entity *conductor.Entity, blame map[string]conductor.Author) {
	d.paragraph("## Properties")
	for name, value := range jsonx.Members(string(entity.Properties)) {
		by := ""
		if author, known := blame[name]; known {
			by = fmt.Sprintf(", from %s in #%d", code(author.AgentID), author.Seq)
		}
		d.item("%s: %s%s", excerpt(name), excerpt(value), by)
	}
	if cut := entity.Cut; cut != nil {
		d.item("%d left out for size, among them %s. The tool read_node_with_version gives them whole.",
			cut.Count, codeList(slices.Sorted(maps.Keys(cut.Properties))))
	} else if !d.inList {
		d.paragraph("None.")
	}
}

func writeHistory(d *document, history []conductor.Revision) {
	if len(history) > 0 {
		d.paragraph("## History")
	}
	for _, revision := range history {
		undone := ""
		if revision.IsReverted {
			undone = ", UNDONE"
		}
		d.item("#%d %s %s in run %s: %s, version %d (%s %s)%s",
			revision.Seq, formatTime(revision.Timestamp), code(revision.AgentID), code(revision.CorrelationID),
			revision.Op, revision.Version, word(revision.EventType), word(revision.EventID), undone)
		writeDelta(d, revision.Delta)
	}
}

func describeEdge(edge conductor.Entity) string {
	return code(edge.SourceID) + " -" + word(edge.EdgeType) + "→ " + code(edge.TargetID)
}

func writeEdges(d *document, edges []conductor.Entity) {
	for _, edge := range edges {
		d.item("%s, version %d (%s)", describeEdge(edge), edge.Version, word(edge.ID))
		writePropertySummary(d, edge)
	}
}

func writePropertySummary(d *document, entity conductor.Entity) {
	if properties := string(entity.Properties); properties != "{}" {
		d.detail("%s", excerpt(properties))
	}
	if entity.Cut != nil {
		d.detail("%d more left out for size", entity.Cut.Count)
	}
}

func viewRegion(ctx context.Context, session *conductor.Session, at address) (*view, error) {
	request := conductor.RegionRequest{
		NodeIDs: []string{at.id}, Hops: new(1), Moment: conductor.Moment{AtSeq: at.number("at_seq")}, Page: at.page(),
	}
	if hops := at.number("hops"); hops != nil {
		request.Hops = new(int(*hops))
	}
	region, err := session.ReadRegion(ctx, request)
	if err != nil {
		return nil, err
	}
	var holders map[string]string
	if request.AtSeq == nil { // claims have no history
		if holders, err = holdersOf(ctx, session, region.Nodes); err != nil {
			return nil, err
		}
	}
	state := *region
	state.Seq, state.NextCursor = 0, ""
	return &view{reply: region, state: []any{state, holders}, write: func(d *document) {
		d.paragraph("# Region of %s", code(at.id))
		d.paragraph("%s and %s within %s, as of event #%d.", count(*region.TotalNodes, "node"),
			count(*region.TotalEdges, "edge"), count(*request.Hops, "hop"), region.Seq)
		writeDiagram(d, region, holders)
		writeRegion(d, region, holders)
		d.nextPage(at, region.NextCursor)
	}}, nil
}

func writeRegion(d *document, region *conductor.Region, holders map[string]string) {
	if len(region.Nodes) > 0 {
		d.paragraph("## Nodes")
	}
	for _, node := range region.Nodes {
		claimed := ""
		if holder, held := holders[node.ID]; held {
			claimed = ", CLAIMED by " + code(holder)
		}
		d.item("%s, %s, version %d%s", code(node.ID), word(node.EntityType), node.Version, claimed)
		writePropertySummary(d, node)
	}
	if len(region.Edges) > 0 {
		d.paragraph("## Edges")
		writeEdges(d, region.Edges)
	}
}

// holdersOf maps the id of each claimed node to the agent that holds the claim.
func holdersOf(ctx context.Context, session *conductor.Session, nodes []conductor.Entity) (map[string]string, error) {
	claims, err := session.Claims(ctx)
	holders := map[string]string{}
	for _, claim := range claims {
		for _, node := range nodes {
			if claim.State == "held" && claim.Covers(node) {
				holders[node.ID] = claim.AgentID
			}
		}
	}
	return holders, err
}
