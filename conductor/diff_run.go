package conductor

import (
	"context"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

func compareRun(ctx context.Context, view *store.View, request DiffRequest) (*comparison, error) {
	seqs, err := view.RunSeqs(ctx, request.CorrelationID, request.end(view))
	switch {
	case err != nil:
		return nil, err
	case len(seqs) == 0:
		return nil, model.Refuse(NotFound, `read_timeline with group_by: "run" lists the runs.`,
			"no event has the correlation_id %s", model.Quoted(request.CorrelationID)).With("field", "correlation_id")
	case seqs[0] <= view.Workspace.CompactedSeq:
		return nil, compacted(view.Workspace, "the run began at seq %d", seqs[0])
	}
	last := seqs[len(seqs)-1]
	touches, err := view.TouchesOf(ctx, seqs)
	return &comparison{seqs[0] - 1, last, touches, func(some []store.Touch) ([]sides, error) {
		shares := make(map[string]*runShare, len(some))
		for _, touch := range some {
			shares[touch.ID] = &runShare{}
		}
		err := view.EachRecordSince(ctx, some, last, func(record *model.Record) {
			share := shares[record.After.ID]
			if _, own := slices.BinarySearch(seqs, record.Seq); own && record.Op != model.Unchanged {
				share.take(record)
			}
			share.latest = record.After
		})
		return slicesx.Map(some, func(touch store.Touch) sides { return shares[touch.ID].sides }), err
	}}, err
}

// runShare follows one entity's history, and keeps in its sides only what one run did to it.
type runShare struct {
	sides
	// latest is the image that the last record left, whoever wrote it.
	latest *model.Entity
	// written holds the properties that the run has changed. whole says that it created or deleted the entity.
	written map[string]bool
	whole   bool
}

func (r *runShare) take(record *model.Record) {
	// If others deleted or created it meanwhile, the run's earlier writes were to another entity.
	if r.written == nil || r.after.Live() != r.latest.Live() || r.after.Live() && !r.after.SameIncarnation(r.latest) {
		r.before, r.after, r.written, r.whole = r.latest, r.latest, map[string]bool{}, false
	}
	if !r.latest.SameIncarnation(record.After) {
		r.after, r.whole = record.After, true
		return
	}
	was, is := model.PropertiesOf(r.latest), model.PropertiesOf(record.After)
	before, after := model.PropertiesOf(r.before), model.PropertiesOf(r.after)
	for _, name := range is.Differences(was) {
		if !r.written[name] && !r.whole {
			r.written[name] = true
			before.Set(name, was.Get(name))
			after.Set(name, was.Get(name))
		}
		// Where others wrote in between, a sum or a set holds their part too.
		if jsonx.Equal(after.Get(name), was.Get(name)) || !applyOwn(record, name, after) {
			after.Set(name, is.Get(name))
		}
	}
	if r.after = withProperties(record.After, after); !r.whole {
		r.before = withProperties(r.before, before)
	}
}

// applyOwn applies a record's effects on one property, and reports whether it has any.
func applyOwn(record *model.Record, property string, properties *jsonx.Object) (applied bool) {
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
