package neo4j

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// These limit what one Neo4j transaction writes.
const (
	maxPageRecords = 5000
	maxPageBytes   = 4 << 20
)

// edgeEnds holds the ids of an edge's source and target. Edges are looked up in Neo4j by their ends.
type edgeEnds struct{ source, target string }

func endsOf(edge *model.Entity) edgeEnds { return edgeEnds{edge.SourceID, edge.TargetID} }

// page is the state of the entities that a range of history records changed. It holds states rather than
// changes, so writing it twice does no harm.
type page struct {
	nodes, edges []*model.Entity
	// removedNodes lists ids that are no longer nodes in the graph, but may still be in the copy.
	removedNodes []string
	// removedEdges lists the ids of deleted or moved edges, by the ends that they had.
	removedEdges map[edgeEnds][]string
	// next is the cursor after the page.
	next cursor
}

// readPage reads the page of up to limit records after a cursor. It halves the page until its properties fit
// in maxPageBytes.
func readPage(ctx context.Context, view *store.View, from cursor, limit int) (*page, error) {
	changes, err := view.ChangeRefs(ctx, from.seq+1, from.ordinal, limit+1)
	if err != nil {
		return nil, err
	}
	for count := min(limit, len(changes)); ; count /= 2 {
		p := &page{removedEdges: map[edgeEnds][]string{}}
		count, p.next = findPageEnd(changes, count, from, view.Workspace)
		graph, ids := view.At(p.next.horizon), changedIDs(changes[:count])
		size, err := graph.PropertyBytes(ctx, ids)
		if err != nil {
			return nil, err
		}
		if size > maxPageBytes && count > 1 {
			continue
		}
		images, err := graph.Entities(ctx, ids)
		if err != nil {
			return nil, err
		}
		p.fill(changes[:count], ids, images)
		p.next.horizonEvent, err = view.EventIDAt(ctx, p.next.horizon)
		return p, err
	}
}

// findPageEnd decides how many of the first count changes go into a page, and returns the cursor after them.
// A page ends at an event boundary, unless its first event is too large for it.
func findPageEnd(changes []store.ChangeRef, count int, from cursor, w model.Workspace) (int, cursor) {
	next := cursor{createdAt: w.CreatedAt, seq: w.Seq, horizon: w.Seq}
	if count == len(changes) {
		return count, next
	}
	firstOmitted := changes[count]
	next.seq, next.horizon = firstOmitted.Seq-1, firstOmitted.Seq-1
	if changes[0].Seq == firstOmitted.Seq {
		next.ordinal, next.horizon = firstOmitted.Ordinal, firstOmitted.Seq
	} else {
		count = slices.IndexFunc(changes, func(change store.ChangeRef) bool { return change.Seq == firstOmitted.Seq })
	}
	// Images from before the compaction checkpoint are gone, and the copy must never move back in time.
	next.horizon = max(next.horizon, from.horizon, w.CompactedSeq)
	return count, next
}

// changedIDs returns the ids of the changed entities, sorted and without duplicates.
func changedIDs(changes []store.ChangeRef) []string {
	ids := make([]string, len(changes))
	for i, change := range changes {
		ids[i] = change.ID
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// fill sorts the changed entities into the page's lists. images holds their state at the page's horizon.
func (p *page) fill(changes []store.ChangeRef, ids []string, images map[string]*model.Entity) {
	for _, change := range changes {
		oldEnds, image := edgeEnds{change.UnlinkedSource, change.UnlinkedTarget}, images[change.ID]
		if oldEnds.source != "" && (!image.IsEdge() || endsOf(image) != oldEnds) {
			p.removedEdges[oldEnds] = append(p.removedEdges[oldEnds], change.ID)
		}
	}
	for _, id := range ids {
		image := images[id]
		if image == nil || image.UpdatedSeq > changes[len(changes)-1].Seq {
			continue // it changes again later, so a later page writes it
		}
		if image.IsNode() {
			p.nodes = append(p.nodes, image)
			continue
		}
		if image.IsEdge() {
			p.edges = append(p.edges, image)
		}
		// An edge past its first version may have reused the id of a node.
		if image.Deleted || image.Version > 1 {
			p.removedNodes = append(p.removedNodes, id)
		}
	}
}
