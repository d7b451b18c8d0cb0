package neo4j

import (
	"context"
)

// Purge deletes the copy of a workspace that has been purged from the store.
func (m *Mirror) Purge(ctx context.Context, workspace string) error {
	// Catching up finds that the copy is stale, and drops it.
	if err := m.CatchUp(ctx, workspace); err != nil {
		return err
	}
	// That misses a copy whose cursor someone has deleted.
	return m.deleteExtras(ctx, workspace)
}

// dropBatch deletes one batch of a stale copy and commits. The cursor is deleted last, so that an interrupted
// drop is resumed. The nodes of a sketch belong to Flowsint, so they lose only the conductor's labels and properties.
func (t tx) dropBatch(ctx context.Context) (cursor, error) {
	next, isSketch := t.cursor, t.cursor.sketch != ""
	list := listNodes
	if isSketch {
		list = listSketchNodes
	}
	nodes, err := t.firstColumn(ctx, list, params{"limit": maxPageRecords})
	if err != nil {
		return next, err
	}
	if isSketch {
		_, err = t.unwind(ctx, releaseSketchNodes, nodes)
	} else {
		_, err = t.removeNodes(ctx, nodes)
	}
	if err != nil {
		return next, err
	}
	if len(nodes) == 0 {
		next = cursor{}
	}
	return next, t.commitWithCursor(ctx, next)
}
