package conductor

import (
	"context"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// Moment selects a point in a workspace's history, by seq or by time. Set at most one field; the zero Moment is the
// present. Seq 0 is the empty graph. A read of a point that has been compacted is refused with [Compacted].
type Moment struct {
	AtSeq  *int64    `json:"at_seq,omitempty" jsonschema_description:"Read the graph as it was after this event."`
	AtTime time.Time `json:"at_time,omitzero" jsonschema_description:"Or as it was at this RFC 3339 time."`
}

// graph validates the moment and returns the graph as it was then.
func (m Moment) graph(ctx context.Context, view *store.View) (store.Graph, error) {
	head := view.Workspace.Seq
	switch {
	case m.AtSeq != nil && !m.AtTime.IsZero():
		return store.Graph{}, model.Invalid("at_time", "Send only one of them.", "cannot go with at_seq")
	case m.AtSeq != nil && (*m.AtSeq < 0 || *m.AtSeq > head):
		return store.Graph{}, model.Invalid("at_seq", "Leave it out to read the present.",
			"must be from 0 to the latest seq, %d", head).With("seq", head)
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

// graphAt returns the graph at a seq, or a refusal if that part of the history has been compacted.
func graphAt(view *store.View, seq int64) (store.Graph, error) {
	if seq < view.Workspace.CompactedSeq {
		return store.Graph{}, compactedError(view.Workspace, "the graph at seq %d was asked for", seq)
	}
	return view.At(seq), nil
}

// pinned returns the moment at which to read a page. Later pages use the seq of the first, which the cursor holds.
func (m Moment) pinned(page Page, at position) Moment {
	if page.Cursor == "" {
		return m
	}
	return Moment{AtSeq: &at.Seq}
}
