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

// DiffRequest is the argument of [Session.Diff]. It names either two points in history, or one run.
type DiffRequest struct {
	FromSeq       *int64 `json:"from_seq,omitempty" jsonschema_description:"Compare the graph after this event (0: empty)..."`
	ToSeq         *int64 `json:"to_seq,omitempty" jsonschema_description:"...with the graph after this one. Default: now."`
	CorrelationID string `json:"correlation_id,omitempty" jsonschema_description:"In place of seqs: only this run's own changes."`
	Page
}

// Diff is a page of the net changes to nodes and edges, in the order in which they were first written. The totals count
// the changes on all pages.
type Diff struct {
	Added        []Entity `json:"added"`
	Removed      []Entity `json:"removed"`
	Changed      []Edit   `json:"changed"`
	TotalAdded   int      `json:"total_added"`
	TotalRemoved int      `json:"total_removed"`
	TotalChanged int      `json:"total_changed"`
	// FromSeq and ToSeq are the points compared. For a run, they are the event before its first, and its last event.
	FromSeq    int64  `json:"from_seq"`
	ToSeq      int64  `json:"to_seq"`
	NextCursor string `json:"next_cursor,omitempty"`
}

// Edit describes a node or edge that exists on both sides of a [Diff], but with different properties.
type Edit struct {
	ID         string `json:"id"`
	EntityType string `json:"entity_type,omitempty"`
	EdgeType   string `json:"edge_type,omitempty"`
	SourceID   string `json:"source_id,omitempty"`
	TargetID   string `json:"target_id,omitempty"`
	// Version is the entity's version on the later side.
	Version int64 `json:"version"`
	// Delta holds the properties that differ, by name.
	Delta map[string]Difference `json:"delta"`
}

// beforeAfter holds an entity's state on both sides of a diff. It may not exist on one side, or on either.
type beforeAfter struct{ before, after *model.Entity }

// comparison is a diff whose entities are known but not yet loaded.
type comparison struct {
	from, to int64
	// touches names the entities that may differ.
	touches []store.Touch
	// load reads both sides of some of those entities.
	load func([]store.Touch) ([]beforeAfter, error)
}

// Diff lists the nodes and edges that were added, removed or changed between two seqs, or by one run. It leaves out
// whatever was changed and then changed back.
func (s *Session) Diff(ctx context.Context, request DiffRequest) (*Diff, error) {
	at, err := request.start("diff")
	if err != nil {
		return nil, err
	}
	if err := request.check(); err != nil {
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

// endSeq returns ToSeq, or the latest seq if that is not set.
func (r DiffRequest) endSeq(view *store.View) int64 { return *cmp.Or(r.ToSeq, &view.Workspace.Seq) }

// compareSeqs prepares the diff between two points in history.
func compareSeqs(ctx context.Context, view *store.View, request DiffRequest) (*comparison, error) {
	from, to, head := *request.FromSeq, request.endSeq(view), view.Workspace.Seq
	switch {
	case to < 0 || to > head:
		return nil, model.Invalid("to_seq", "Leave it out to compare with the present.",
			"must be from 0 to the latest seq, %d", head).With("seq", head)
	case from < 0 || from > to:
		return nil, model.Invalid("from_seq", "Send the earlier seq as from_seq.",
			"must be from 0 to %d", to).With("seq", head)
	}
	earlier, err := graphAt(view, from)
	if err != nil {
		return nil, err
	}
	touches, err := view.TouchesBetween(ctx, from, to)
	if err != nil {
		return nil, err
	}
	load := func(chunk []store.Touch) ([]beforeAfter, error) {
		ids := slicesx.Map(chunk, func(touch store.Touch) string { return touch.ID })
		before, err := earlier.Entities(ctx, ids)
		if err != nil {
			return nil, err
		}
		after, err := view.At(to).Entities(ctx, ids)
		if err != nil {
			return nil, err
		}
		return slicesx.Map(ids, func(id string) beforeAfter { return beforeAfter{before[id], after[id]} }), nil
	}
	return &comparison{from: from, to: to, touches: touches, load: load}, nil
}

// totalsFormat encodes the totals in a cursor's ID, so that only the first page has to compare every entity.
const totalsFormat = "%d %d %d"

// page returns the page of the diff that starts at the touch with the index at.Offset.
func (c *comparison) page(page Page, at position) (*Diff, error) {
	diff := &Diff{Added: []Entity{}, Removed: []Entity{}, Changed: []Edit{}, FromSeq: c.from, ToSeq: c.to}
	filler := diffFiller{
		diff: diff, itemsLeft: page.maxItems(), bytesLeft: page.maxBytes(),
		bytesPerItem: page.bytesPerItem(min(len(c.touches), page.maxItems())),
	}
	firstPage := page.Cursor == ""
	chunkSize := 200
	if !firstPage {
		chunkSize = min(chunkSize, page.maxItems()+1)
		_, err := fmt.Sscanf(at.ID, totalsFormat, &diff.TotalAdded, &diff.TotalRemoved, &diff.TotalChanged)
		if err != nil {
			return nil, model.Invalid("cursor", "Send next_cursor from the last reply unchanged.",
				"does not contain the totals of its diff")
		}
	}
	for chunk := range slices.Chunk(skipN(c.touches, at.Offset), chunkSize) {
		entities, err := c.load(chunk)
		if err != nil {
			return nil, err
		}
		for _, entity := range entities {
			net := entity.net()
			if firstPage {
				diff.count(net)
			}
			filler.add(entity, net)
			if !filler.full {
				at.Offset++
			}
		}
		if filler.full && !firstPage {
			break
		}
	}
	if filler.full {
		at.Seq, at.ID = c.to, fmt.Sprintf(totalsFormat, diff.TotalAdded, diff.TotalRemoved, diff.TotalChanged)
		diff.NextCursor = at.cursor()
	}
	return diff, nil
}

// netChange says how many entries an entity has in each list of a Diff. If its id was reused for an entity of another
// type or with other ends, it is both removed and added.
type netChange struct{ added, removed, changed int }

func (s beforeAfter) net() (net netChange) {
	a, b := s.before, s.after
	sameEntity := a.Live() && b.Live() &&
		a.Kind == b.Kind && a.Type == b.Type && a.SourceID == b.SourceID && a.TargetID == b.TargetID
	if sameEntity {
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

// diffFiller adds entities to a page until one does not fit. It always takes the first, however large that is.
type diffFiller struct {
	diff                 *Diff
	itemsLeft, bytesLeft int
	bytesPerItem         int
	started, full        bool
}

func (f *diffFiller) add(entity beforeAfter, net netChange) {
	if f.full || net == (netChange{}) {
		return
	}
	var added, removed []Entity
	var changed []Edit
	if net.added > 0 {
		added = append(added, entity.after.ViewWithin(f.bytesPerItem))
	}
	if net.removed > 0 {
		removed = append(removed, entity.before.ViewWithin(f.bytesPerItem))
	}
	if net.changed > 0 {
		after := entity.after.View()
		changed = append(changed, Edit{
			ID: after.ID, EntityType: after.EntityType, EdgeType: after.EdgeType,
			SourceID: after.SourceID, TargetID: after.TargetID, Version: after.Version,
			Delta: propertyDelta(entity.before, entity.after, f.bytesPerItem),
		})
	}
	f.itemsLeft--
	f.bytesLeft -= len(jsonx.Encode([]any{added, removed, changed}))
	if f.started && (f.itemsLeft < 0 || f.bytesLeft < 0) {
		f.full = true
		return
	}
	f.started = true
	f.diff.Added = append(f.diff.Added, added...)
	f.diff.Removed = append(f.diff.Removed, removed...)
	f.diff.Changed = append(f.diff.Changed, changed...)
}
