package conductor

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// DiffRequest names two points in history, or one run.
type DiffRequest struct {
	FromSeq       *int64 `json:"from_seq,omitempty" jsonschema_description:"Compare the graph after this event (0: empty)..."`
	ToSeq         *int64 `json:"to_seq,omitempty" jsonschema_description:"...with the graph after this one. Default: now."`
	CorrelationID string `json:"correlation_id,omitempty" jsonschema_description:"In place of seqs: only this run's own changes."`
	Page
}

// Diff is a page of net changes to nodes and edges, in the order in which they were first written.
// The totals are of all pages.
type Diff struct {
	Added        []Entity `json:"added"`
	Removed      []Entity `json:"removed"`
	Changed      []Edit   `json:"changed"`
	TotalAdded   int      `json:"total_added"`
	TotalRemoved int      `json:"total_removed"`
	TotalChanged int      `json:"total_changed"`
	// For a run, FromSeq is the event before its first and ToSeq its last.
	FromSeq    int64  `json:"from_seq"`
	ToSeq      int64  `json:"to_seq"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// Edit is a node or edge whose properties differ.
type Edit struct {
	ID         string `json:"id"`
	EntityType string `json:"entity_type,omitempty"`
	EdgeType   string `json:"edge_type,omitempty"`
	SourceID   string `json:"source_id,omitempty"`
	TargetID   string `json:"target_id,omitempty"`
	// Version is the later one.
	Version int64                 `json:"version"`
	Delta   map[string]Difference `json:"delta"`
}

// sides is an entity before and after. Either may not exist.
type sides struct{ before, after *model.Entity }

// comparison holds the entities that may differ, and reads both sides of some of them.
type comparison struct {
	from, to int64
	touches  []store.Touch
	read     func([]store.Touch) ([]sides, error)
}

// Diff tells what appeared, vanished and changed. What was changed and changed back is left out.
func (s *Session) Diff(ctx context.Context, request DiffRequest) (*Diff, error) {
	at, err := request.start("diff")
	if err = cmp.Or(err, request.check()); err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*Diff, error) {
		if request.Cursor != "" {
			request.ToSeq = &at.Seq
		}
		compare := compareSeqs
		if request.CorrelationID != "" {
			compare = compareRun
		}
		compared, err := compare(ctx, view, request)
		if err != nil {
			return nil, err
		}
		return compared.page(request.Page, at)
	})
}

func (r DiffRequest) check() error {
	const hint = "Send from_seq, with to_seq if it is not now; or send correlation_id alone."
	switch {
	case r.CorrelationID != "" && (r.FromSeq != nil || r.ToSeq != nil):
		return model.Invalid("correlation_id", hint, "cannot go with from_seq or to_seq")
	case r.CorrelationID == "" && r.FromSeq == nil:
		return model.Invalid("from_seq", hint, "is required")
	}
	return model.CheckName("correlation_id", r.CorrelationID)
}

func (r DiffRequest) end(view *store.View) int64 { return *cmp.Or(r.ToSeq, &view.Workspace.Seq) }

func compareSeqs(ctx context.Context, view *store.View, request DiffRequest) (*comparison, error) {
	from, to, head := *request.FromSeq, request.end(view), view.Workspace.Seq
	switch {
	case to < 0 || to > head:
		return nil, model.Invalid("to_seq", "Leave it out to compare with the present.", "must be from 0 to the latest seq, %d", head).With("seq", head)
	case from < 0 || from > to:
		return nil, model.Invalid("from_seq", "Send the earlier seq as from_seq.", "must be from 0 to %d", to).With("seq", head)
	}
	earlier, err := graphAt(view, from)
	if err != nil {
		return nil, err
	}
	touches, err := view.TouchesBetween(ctx, from, to)
	return &comparison{from, to, touches, func(some []store.Touch) ([]sides, error) {
		ids := slicesx.Map(some, func(touch store.Touch) string { return touch.ID })
		before, err := earlier.Entities(ctx, ids)
		if err != nil {
			return nil, err
		}
		after, err := view.At(to).Entities(ctx, ids)
		return slicesx.Map(ids, func(id string) sides { return sides{before[id], after[id]} }), err
	}}, err
}

// totalsFormat is how a cursor carries the totals, so that only the first page compares everything.
const totalsFormat = "%d %d %d"

// page keeps in its position the index of the next touch.
func (c *comparison) page(page Page, at position) (*Diff, error) {
	diff := &Diff{Added: []Entity{}, Removed: []Entity{}, Changed: []Edit{}, FromSeq: c.from, ToSeq: c.to}
	filler := diffFiller{diff: diff, items: page.items(), bytes: page.bytes(), share: page.share(min(len(c.touches), page.items()))}
	counting, entitiesAtOnce := page.Cursor == "", 200
	if !counting {
		entitiesAtOnce = min(entitiesAtOnce, page.items()+1)
		if _, err := fmt.Sscanf(at.ID, totalsFormat, &diff.TotalAdded, &diff.TotalRemoved, &diff.TotalChanged); err != nil {
			return nil, model.Invalid("cursor", "Send next_cursor from the last reply unchanged.", "has lost the totals of its diff")
		}
	}
	for some := range slices.Chunk(c.touches[min(at.Offset, int64(len(c.touches))):], entitiesAtOnce) {
		compared, err := c.read(some)
		if err != nil {
			return nil, err
		}
		for _, entity := range compared {
			net := entity.net()
			if counting {
				diff.count(net)
			}
			if filler.add(entity, net); !filler.full {
				at.Offset++
			}
		}
		if filler.full && !counting {
			break
		}
	}
	if filler.full {
		at.Seq, at.ID = c.to, fmt.Sprintf(totalsFormat, diff.TotalAdded, diff.TotalRemoved, diff.TotalChanged)
		diff.NextCursor = at.cursor()
	}
	return diff, nil
}

// netChange is how many entries an entity has in each list. An id that came to mean something else,
// of another type or with other ends, is both removed and added.
type netChange struct{ added, removed, changed int }

func (s sides) net() (net netChange) {
	a, b := s.before, s.after
	if a.Live() && b.Live() && a.Kind == b.Kind && a.Type == b.Type && a.SourceID == b.SourceID && a.TargetID == b.TargetID {
		if !jsonx.Equal(a.Properties, b.Properties) {
			net.changed = 1
		}
		return net
	}
	if a.Live() {
		net.removed = 1
	}
	if b.Live() {
		net.added = 1
	}
	return net
}

func (d *Diff) count(net netChange) {
	d.TotalAdded += net.added
	d.TotalRemoved += net.removed
	d.TotalChanged += net.changed
}

// diffFiller adds entities to a page until one does not fit.
type diffFiller struct {
	diff                *Diff
	items, bytes, share int
	started, full       bool
}

func (f *diffFiller) add(entity sides, net netChange) {
	if f.full || net == (netChange{}) {
		return
	}
	var added, removed []Entity
	var changed []Edit
	if net.added > 0 {
		added = append(added, entity.after.ViewWithin(f.share))
	}
	if net.removed > 0 {
		removed = append(removed, entity.before.ViewWithin(f.share))
	}
	if net.changed > 0 {
		is := entity.after.View()
		changed = append(changed, Edit{is.ID, is.EntityType, is.EdgeType, is.SourceID, is.TargetID, is.Version, delta(entity.before, entity.after, f.share)})
	}
	f.items--
	f.bytes -= len(jsonx.Encode([]any{added, removed, changed}))
	if f.full = f.started && (f.items < 0 || f.bytes < 0); !f.full {
		d := f.diff
		f.started, d.Added, d.Removed, d.Changed = true, append(d.Added, added...), append(d.Removed, removed...), append(d.Changed, changed...)
	}
}
