package conductor

import (
	"context"
	"time"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// Moment picks a point in a workspace's history. The zero Moment is now.
type Moment struct {
	AtSeq  *int64    `json:"at_seq,omitempty" jsonschema_description:"Read the graph as it was after this event."`
	AtTime time.Time `json:"at_time,omitzero" jsonschema_description:"Or as it was at this RFC 3339 time."`
}

func (m Moment) graph(ctx context.Context, view *store.View) (store.Graph, error) {
	head := view.Workspace.Seq
	switch {
	case m.AtSeq != nil && !m.AtTime.IsZero():
		return store.Graph{}, model.Invalid("at_time", "Send only one of them.", "cannot go with at_seq")
	case m.AtSeq != nil && (*m.AtSeq < 0 || *m.AtSeq > head):
		return store.Graph{}, model.Invalid("at_seq", "Leave it out to read the present.", "must be from 0 to the latest seq, %d", head).With("seq", head)
	case m.AtSeq != nil:
		return graphAt(view, *m.AtSeq)
	case !m.AtTime.IsZero():
		seq, err := view.SeqAt(ctx, model.Micros(m.AtTime.UnixMicro()))
		if err != nil {
			return store.Graph{}, err
		}
		return graphAt(view, seq)
	}
	return view.At(head), nil
}

func graphAt(view *store.View, seq int64) (store.Graph, error) {
	if seq < view.Workspace.CompactedSeq {
		return store.Graph{}, compacted(view.Workspace, "the graph at seq %d was asked for", seq)
	}
	return view.At(seq), nil
}

// pinned keeps the later pages of a list at the seq of its first.
func (m Moment) pinned(page Page, at position) Moment {
	if page.Cursor == "" {
		return m
	}
	return Moment{AtSeq: &at.Seq}
}

// sought is an id that a reader asked for, and the entity that it means: live, a tombstone or nil.
type sought struct {
	id     string
	entity *model.Entity
}

// seek resolves ids as a write would: as written if that exists, else by natural key.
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
		ref := refs[i]
		if found[i] = (sought{ref.ID, byID[ref.ID]}); found[i].entity.Live() || ref.KeyType == nil {
			continue
		}
		if found[i] = (sought{ref.Canonical, byID[ref.Canonical]}); found[i].entity.Live() {
			continue
		}
		var holder *model.Entity
		if holder, err = graph.KeyHolder(ctx, ref.Canonical); holder != nil {
			found[i] = sought{holder.ID, holder}
		}
	}
	return found, err
}

func (f sought) missing(field string, seq int64) *Error {
	refusal := model.Refuse(NotFound, "Check the id. read_region with no node_ids lists what exists.", "%s does not exist at seq %d", model.Quoted(f.id), seq)
	if f.entity != nil {
		refusal = model.Refuse(NotFound, "read_timeline with this node_id shows who deleted it, and an earlier at_seq reads it as it was.",
			"%s was deleted at seq %d", model.Quoted(f.id), f.entity.UpdatedSeq).With("deleted_at_seq", f.entity.UpdatedSeq)
	}
	return refusal.With("field", field).With("id", f.id)
}
