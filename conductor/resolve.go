package conductor

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// sought is an id that a reader asked for, and the entity that it means: live, a tombstone or nil.
type sought struct {
	id     string
	entity *model.Entity
	// merged is the id of the node that was named, if that is now part of entity.
	merged string
	// guess is the id that the reader may have meant, if there never was such an entity.
	guess string
}

// seek resolves ids as a write would: as written if that exists, else by natural key, else to the
// node that it was merged into.
func (s *Session) seek(ctx context.Context, view *store.View, graph store.Graph, field string, ids ...string) ([]sought, error) {
	types, err := s.engine.sequencer.Types(ctx, view)
	if err != nil {
		return nil, err
	}
	refs := make([]admit.Ref, len(ids))
	var need model.Need
	for i, id := range ids {
		if refs[i], err = admit.NewRef(field, id, types); err != nil {
			return nil, err
		}
		refs[i].Want(&need)
	}
	byID, err := graph.Entities(ctx, need.Entities)
	found := make([]sought, len(refs))
	for i := 0; i < len(refs) && err == nil; i++ {
		if found[i], err = seekOne(ctx, graph, refs[i], byID); i == 0 && found[i].entity == nil {
			found[i].guess = admit.GuessID(ids[i], types)
		}
	}
	return found, err
}

func seekOne(ctx context.Context, graph store.Graph, ref admit.Ref, byID map[string]*model.Entity) (_ sought, err error) {
	candidates := []*model.Entity{byID[ref.ID], byID[ref.Canonical]}
	if ref.KeyType != nil && !slices.ContainsFunc(candidates, (*model.Entity).Live) {
		var holders []*model.Entity
		holders, err = graph.WithKey(ctx, ref.Canonical)
		candidates = append(candidates, holders...)
	}
	if at := slices.IndexFunc(candidates, (*model.Entity).Live); at >= 0 {
		return sought{id: candidates[at].ID, entity: candidates[at]}, err
	}
	find := func(id string) *model.Entity {
		var next map[string]*model.Entity
		if err == nil {
			next, err = graph.Entities(ctx, []string{id})
		}
		return next[id]
	}
	for _, gone := range candidates {
		if heir := model.FollowMerges(gone, find); heir != nil {
			return sought{id: heir.ID, entity: heir, merged: gone.ID}, nil
		}
	}
	return sought{id: ref.Canonical, entity: byID[ref.Canonical]}, err
}

func (f sought) missing(field string, seq int64) *Error {
	refusal := model.Refuse(NotFound, "Check the id, or find the node with search_graph.", "%s does not exist at seq %d", model.Quoted(f.id), seq)
	if f.guess != "" {
		refusal.Hint = "Did you mean " + f.guess + "? " + refusal.Hint
	}
	if f.entity != nil {
		refusal = model.Refuse(NotFound, "read_timeline with this node_id shows who deleted it, and an earlier at_seq reads it as it was.",
			"%s was deleted at seq %d", model.Quoted(f.id), f.entity.UpdatedSeq).With("deleted_at_seq", f.entity.UpdatedSeq)
	}
	return refusal.With("field", field).With("id", f.id)
}
