package conductor

import (
	"context"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

// Announcement is the short form of an event that streams carry.
type Announcement = model.Announcement

// Announcements is a stretch of the journal.
type Announcements struct {
	Events []Announcement
	// Head is the workspace's, as the read found it.
	Head Head
	// Origin tells a workspace from one of the same name that was purged. It is 0 before the first write.
	Origin int64
}

// Announcements returns up to limit events after a seq, oldest first.
func (s *Session) Announcements(ctx context.Context, afterSeq int64, limit int) (*Announcements, error) {
	return read(ctx, s, func(view *store.View) (*Announcements, error) {
		if !view.Exists {
			return &Announcements{}, nil
		}
		events, err := view.Events(ctx, store.Filter{AfterSeq: afterSeq, OldestFirst: true, Limit: min(max(limit, 0), model.MaxItems)})
		announce := func(event *model.Event) Announcement { return model.Announce(s.workspace, event) }
		return &Announcements{slicesx.Map(events, announce), view.Workspace.Head, int64(view.Workspace.CreatedAt)}, err
	})
}
