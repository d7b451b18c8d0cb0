package conductor

import (
	"context"
	"time"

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
