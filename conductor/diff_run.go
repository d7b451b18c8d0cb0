package conductor

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// compareRun prepares the diff of one run's own changes, leaving out what others wrote in between.
func compareRun(ctx context.Context, view *store.View, request DiffRequest) (*comparison, error) {
	seqs, err := view.RunSeqs(ctx, request.CorrelationID, request.endSeq(view))
	switch {
	case err != nil:
		return nil, err
	case len(seqs) == 0:
		return nil, model.Refuse(NotFound, `read_timeline with group_by: "run" lists the runs.`,
			"no event has the correlation_id %s", model.Quoted(request.CorrelationID)).With("field", "correlation_id")
	case seqs[0] <= view.Workspace.CompactedSeq:
		return nil, compactedError(view.Workspace, "the run began at seq %d", seqs[0])
	}
	last := seqs[len(seqs)-1]
	touches, err := view.TouchesOf(ctx, seqs)
	if err != nil {
		return nil, err
	}
	load := func(chunk []store.Touch) ([]beforeAfter, error) {
		byID := make(map[string]*runChanges, len(chunk))
		for _, touch := range chunk {
			byID[touch.ID] = &runChanges{}
		}
		err := view.EachRecordSince(ctx, chunk, last, func(record *model.Record) {
			changes := byID[record.After.ID]
			if _, ofRun := slices.BinarySearch(seqs, record.Seq); ofRun && record.Op != model.Unchanged {
				changes.add(record)
			}
			changes.latest = record.After
		})
		if err != nil {
			return nil, err
		}
		return slicesx.Map(chunk, func(touch store.Touch) beforeAfter { return byID[touch.ID].beforeAfter }), nil
	}
	return &comparison{from: seqs[0] - 1, to: last, touches: touches, load: load}, nil
}

// runChanges is built up from one entity's history. Its before and after differ only by what one run did to the entity.
type runChanges struct {
	beforeAfter
	// latest is the entity's state after the previous record, whoever wrote that.
	latest *model.Entity
	// written holds the names of the properties that the run has changed.
	written map[string]bool
	// createdOrDeleted is set once the run has created or deleted the entity.
	createdOrDeleted bool
}

// add applies one of the run's own records.
func (r *runChanges) add(record *model.Record) {
	// If others have deleted or created the entity since the run's last write, the run's earlier writes went to another
	// incarnation of the id, so start again.
	replaced := r.after.Live() != r.latest.Live() || r.after.Live() && !r.after.SameIncarnation(r.latest)
	if r.written == nil || replaced {
		r.before, r.after = r.latest, r.latest
		r.written, r.createdOrDeleted = map[string]bool{}, false
	}
	if !r.latest.SameIncarnation(record.After) {
		r.after, r.createdOrDeleted = record.After, true
		return
	}
	previous, current := model.PropertiesOf(r.latest), model.PropertiesOf(record.After)
	before, after := model.PropertiesOf(r.before), model.PropertiesOf(r.after)
	for _, name := range current.Differences(previous) {
		if !r.written[name] && !r.createdOrDeleted {
			r.written[name] = true
			before.Set(name, previous.Get(name))
			after.Set(name, previous.Get(name))
		}
		// If others wrote the property in between, a stored sum or set includes their contribution. Applying only this
		// record's effects leaves that out.
		othersWrote := !jsonx.Equal(after.Get(name), previous.Get(name))
		if othersWrote && applyEffects(record, name, after) {
			continue
		}
		after.Set(name, current.Get(name))
	}
	r.after = withProperties(record.After, after)
	if !r.createdOrDeleted {
		r.before = withProperties(r.before, before)
	}
}

// applyEffects applies a record's effects on one property, and reports whether there were any. It ignores the effects
// of a revert.
func applyEffects(record *model.Record, property string, properties *jsonx.Object) (applied bool) {
	for _, effect := range record.Effects {
		if effect.Property == property && !record.ByRevert {
			effect.Apply(properties)
			applied = true
		}
	}
	return applied
}

func withProperties(entity *model.Entity, properties *jsonx.Object) *model.Entity {
	changed := *entity
	changed.Properties = properties.String()
	return &changed
}
