package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// ChangeRef is what a follower needs of a history record. All of it survives compaction.
type ChangeRef struct {
	Seq, Ordinal int64
	ID           string
	// UnlinkedSource and UnlinkedTarget are the ends that an edge was taken from, if it was.
	UnlinkedSource, UnlinkedTarget string
}

// ChangeRefs returns the history from one record on, in order.
func (v *View) ChangeRefs(ctx context.Context, seq, ordinal int64, limit int) ([]ChangeRef, error) {
	return list(ctx, v, func(row backend.Row) (t ChangeRef, err error) {
		err = row.Scan(&t.Seq, &t.Ordinal, &t.ID, &t.UnlinkedSource, &t.UnlinkedTarget)
		return t, err
	}, "SELECT seq, ordinal, id, unlinked_source, unlinked_target FROM graph_history "+
		"WHERE workspace = $1 AND (seq, ordinal) >= ($2, $3) ORDER BY seq, ordinal LIMIT $4", seq, ordinal, int64(limit))
}

// EventIDAt returns the id of the event with a seq, or "". Its nonce tells one history from another.
func (v *View) EventIDAt(ctx context.Context, seq int64) (string, error) {
	return first(ctx, v, scanOne[string], "SELECT event_id FROM graph_events WHERE workspace = $1 AND seq = $2", seq)
}

// IDsAfter returns the next ids that the workspace has ever used, in byte order.
func (v *View) IDsAfter(ctx context.Context, after string, limit int) ([]string, error) {
	return list(ctx, v, scanOne[string], "SELECT id FROM graph_entities WHERE workspace = $1 AND id > $2 ORDER BY id LIMIT $3", after, int64(limit))
}

// PropertyBytes tells how much Entities would load for the ids, without loading it.
func (g Graph) PropertyBytes(ctx context.Context, ids []string) (int64, error) {
	const sum = "SELECT coalesce(sum(octet_length(e.properties)), 0)"
	if g.past() {
		return first(ctx, g.view, scanOne[int64], sum+entitiesAt, jsonx.List(ids), g.Seq)
	}
	return first(ctx, g.view, scanOne[int64], sum+" FROM TEXTS($2) CROSS JOIN graph_entities e WHERE e.workspace = $1 AND e.id = l.value", jsonx.List(ids))
}

// EntitiesWithoutProperties is Entities without the properties.
func (g Graph) EntitiesWithoutProperties(ctx context.Context, ids []string) (map[string]*model.Entity, error) {
	found, err := list(ctx, g.view, scanEntity, selectImages+entitiesAt, jsonx.List(ids), g.Seq)
	byID := make(map[string]*model.Entity, len(found))
	for _, entity := range found {
		byID[entity.ID] = entity
	}
	return byID, err
}
