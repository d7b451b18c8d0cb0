package store

import (
	"context"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// ChangeRef is the part of a history record that a follower needs. Compaction keeps all of it.
type ChangeRef struct {
	Seq, Ordinal int64
	ID           string
	// UnlinkedSource and UnlinkedTarget are an edge's former ends, if the record removed it from them.
	UnlinkedSource, UnlinkedTarget string
}

// ChangeRefs returns up to limit history records in order, starting with the one at seq and ordinal.
func (v *View) ChangeRefs(ctx context.Context, seq, ordinal int64, limit int) ([]ChangeRef, error) {
	return list(ctx, v, func(row backend.Row) (t ChangeRef, err error) {
		err = row.Scan(&t.Seq, &t.Ordinal, &t.ID, &t.UnlinkedSource, &t.UnlinkedTarget)
		return t, err
	}, "SELECT seq, ordinal, id, unlinked_source, unlinked_target FROM graph_history "+
		"WHERE workspace = $1 AND (seq, ordinal) >= ($2, $3) ORDER BY seq, ordinal LIMIT $4",
		seq, ordinal, int64(limit))
}

// EventIDAt returns the id of the event at seq, or "". The id has a random part, so a follower can use it to notice
// that the store has been replaced by one with a different history.
func (v *View) EventIDAt(ctx context.Context, seq int64) (string, error) {
	return first(ctx, v, scanOne[string], "SELECT event_id FROM graph_events WHERE workspace = $1 AND seq = $2", seq)
}

// IDsAfter pages through all the ids that the workspace has ever used, in byte order.
func (v *View) IDsAfter(ctx context.Context, after string, limit int) ([]string, error) {
	return list(ctx, v, scanOne[string],
		"SELECT id FROM graph_entities WHERE workspace = $1 AND id > $2 ORDER BY id LIMIT $3", after, int64(limit))
}

// PropertyBytes returns the total size of the entities' properties, without loading them.
func (g Graph) PropertyBytes(ctx context.Context, ids []string) (int64, error) {
	const sum = "SELECT coalesce(sum(octet_length(e.properties)), 0)"
	if g.past() {
		return first(ctx, g.view, scanOne[int64], sum+entitiesAt, jsonx.List(ids), g.Seq)
	}
	return first(ctx, g.view, scanOne[int64], sum+entitiesNow, jsonx.List(ids))
}

// EntitiesWithoutProperties is like Entities, but leaves the properties empty.
func (g Graph) EntitiesWithoutProperties(ctx context.Context, ids []string) (map[string]*model.Entity, error) {
	found, err := list(ctx, g.view, scanEntity, selectImages+entitiesAt, jsonx.List(ids), g.Seq)
	return indexByID(found), err
}
