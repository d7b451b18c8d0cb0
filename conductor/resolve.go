package conductor

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// resolvedID is the outcome of looking up an id that a reader sent.
type resolvedID struct {
	// id is the entity's own id, or the canonical form of the reader's id if there is no live entity.
	id string
	// entity is live, a tombstone, or nil if the id has never been used.
	entity *model.Entity
	// mergedFrom is the id of the node that the reader named, if that node has been merged into entity.
	mergedFrom string
	// guess is the id that the reader may have meant, if entity is nil. Only the first id of a call gets a guess.
	guess string
}

// resolveIDs looks ids up in the same way as a write does: first as they are written, then as natural keys, and then by
// following merges. field names the argument in a refusal.
func (s *Session) resolveIDs(
	ctx context.Context, view *store.View, graph store.Graph, field string, ids ...string,
) ([]resolvedID, error) {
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
	if err != nil {
		return nil, err
	}
	resolved := make([]resolvedID, len(refs))
	for i, ref := range refs {
		if resolved[i], err = resolveRef(ctx, graph, ref, byID); err != nil {
			return nil, err
		}
	}
	if len(resolved) > 0 && resolved[0].entity == nil {
		resolved[0].guess = admit.GuessID(ids[0], types)
	}
	return resolved, nil
}

// resolveRef resolves one id. byID holds the entities with the id as it was written and in its canonical form.
func resolveRef(
	ctx context.Context, graph store.Graph, ref admit.Ref, byID map[string]*model.Entity,
) (resolvedID, error) {
	candidates := []*model.Entity{byID[ref.ID], byID[ref.Canonical]}
	if ref.KeyType != nil && !slices.ContainsFunc(candidates, (*model.Entity).Live) {
		holders, err := graph.WithKey(ctx, ref.Canonical)
		if err != nil {
			return resolvedID{}, err
		}
		candidates = append(candidates, holders...)
	}
	if at := slices.IndexFunc(candidates, (*model.Entity).Live); at >= 0 {
		return resolvedID{id: candidates[at].ID, entity: candidates[at]}, nil
	}
	for _, tombstone := range candidates {
		target, err := followMerges(ctx, graph, tombstone)
		if err != nil {
			return resolvedID{}, err
		}
		if target != nil {
			return resolvedID{id: target.ID, entity: target, mergedFrom: tombstone.ID}, nil
		}
	}
	return resolvedID{id: ref.Canonical, entity: byID[ref.Canonical]}, nil
}

// followMerges returns the live node that a deleted node was merged into, or nil.
func followMerges(ctx context.Context, graph store.Graph, tombstone *model.Entity) (*model.Entity, error) {
	var loadErr error
	target := model.FollowMerges(tombstone, func(id string) *model.Entity {
		byID, err := graph.Entities(ctx, []string{id})
		if err != nil {
			loadErr = err
			return nil // this ends the chain
		}
		return byID[id]
	})
	return target, loadErr
}

// notFound returns the refusal for an id that has no live entity in the graph at seq.
func (r resolvedID) notFound(field string, seq int64) *Error {
	if r.entity != nil {
		const hint = "read_timeline with this node_id shows who deleted it, and an earlier at_seq reads it as it was."
		return model.Refuse(NotFound, hint, "%s was deleted at seq %d", model.Quoted(r.id), r.entity.UpdatedSeq).
			With("deleted_at_seq", r.entity.UpdatedSeq).With("field", field).With("id", r.id)
	}
	hint := "Check the id, or find the node with search_graph."
	if r.guess != "" {
		hint = "Did you mean " + r.guess + "? " + hint
	}
	return model.Refuse(NotFound, hint, "%s does not exist at seq %d", model.Quoted(r.id), seq).
		With("field", field).With("id", r.id)
}
