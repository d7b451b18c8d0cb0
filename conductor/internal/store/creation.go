package store

import (
	"cmp"
	"context"
	"slices"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// SortByCreation sorts live entities into the order in which they were created, even if one event created several.
func (v *View) SortByCreation(ctx context.Context, entities []*model.Entity) error {
	if len(entities) < 2 {
		return nil
	}
	seqs, ordinals := make(map[string]int64, len(entities)), make(map[string]int64, len(entities))
	for _, entity := range entities {
		seqs[entity.ID] = entity.CreatedSeq
	}
	const sql = "SELECT h.id, h.ordinal FROM PAIRS($2) CROSS JOIN graph_history h " +
		"WHERE h.workspace = $1 AND h.id = l.key AND h.seq = l.value"
	_, err := list(ctx, v, func(row backend.Row) (ordinal int64, err error) {
		var id string
		err = row.Scan(&id, &ordinal)
		ordinals[id] = ordinal
		return ordinal, err
	}, sql, jsonx.Encode(seqs))
	if err != nil {
		return err
	}
	slices.SortFunc(entities, func(a, b *model.Entity) int {
		return cmp.Or(cmp.Compare(a.CreatedSeq, b.CreatedSeq), cmp.Compare(ordinals[a.ID], ordinals[b.ID]))
	})
	return nil
}
