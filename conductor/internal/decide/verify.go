package decide

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Replay verifies one entity against its journal. Pass each of its history records to Step, oldest first, and then
// the stored entity to Compare. The records may be corrupt, so each is validated before it is used.
type Replay struct {
	// Last is the entity as the most recent record says it should be.
	Last *model.Entity
	// base is the snapshot of the entity that compaction kept in place of its older records, or nil.
	base    *model.Entity
	records []*model.Record
	// compacted is true if the previous record was emptied by compaction. The first record after the emptied ones
	// holds the snapshot to start from.
	compacted bool
	// damaged is true once a record could not be replayed. Later checks are skipped, since they would only report
	// the same problem again.
	damaged bool
}

// Step checks the entity's next history record against the previous one. It returns a description of what is
// wrong, or "" if nothing is.
func (r *Replay) Step(record *model.Record) (problem string) {
	before, after := r.Last, record.After
	r.Last = after
	if r.damaged {
		return ""
	}
	if r.compacted || record.Verb == model.VerbCompacted {
		r.base, r.compacted = after, record.Verb == model.VerbCompacted
		r.damaged = len(r.records) > 0 || !r.compacted && after.Live() && !isObject(after.Properties)
		if r.damaged {
			return fmt.Sprintf("at seq %d its checkpoint is damaged", record.Seq)
		}
		return ""
	}
	if problem = r.validate(before, record); problem != "" {
		r.damaged = true
		return fmt.Sprintf("at seq %d %s", record.Seq, problem)
	}
	r.records = append(r.records, record)
	if !record.Creates() {
		// Replaying needs the full entity only from the records that create it. Drop the others to save memory.
		record.After = &model.Entity{Deleted: after.Deleted, CreatedSeq: after.CreatedSeq}
	}
	wantVersion := int64(1)
	if before != nil {
		wantVersion = before.Version + 1
	}
	if record.Op == model.Unchanged {
		wantVersion--
	}
	if after.Version != wantVersion {
		return fmt.Sprintf("at seq %d its version is %d, not %d", record.Seq, after.Version, wantVersion)
	}
	if record.Verb == model.VerbPatch && !record.ByRevert {
		properties := model.PropertiesOf(before)
		for _, effect := range record.Effects {
			effect.Apply(properties)
		}
		if !jsonx.Equal(properties.String(), after.Properties) {
			return fmt.Sprintf("at seq %d its properties are not what the event's effects give", record.Seq)
		}
	}
	return ""
}

var verbs = []string{model.VerbCreate, model.VerbReplace, model.VerbDelete, model.VerbPatch, model.VerbNone}

// validate checks that a record is well formed and consistent with the records before it, which replaying assumes
// without checking. It returns a description of what is wrong, or "".
func (r *Replay) validate(before *model.Entity, record *model.Record) string {
	after := record.After
	creates, deletes := record.Verb == model.VerbCreate, record.Verb == model.VerbDelete
	switch {
	case !slices.Contains(verbs, record.Verb), after.Live() && !isObject(after.Properties),
		!validEffects(record.Effects):
		return "its history cannot be read"
	case record.Creates() && (incarnationOf(after) != record.Seq || len(record.Effects) > 0):
		return "its history has a creation that does not create it"
	case !record.ByRevert && (before.Live() == creates || after.Live() == deletes):
		return "its history does not follow from what came before"
	}
	earlier := entityHistory{HistoryTail: model.HistoryTail{Records: r.records}}
	for _, seq := range slices.Concat(record.Undid, record.Redid) {
		if i := earlier.indexOf(seq); i == len(r.records) || r.records[i].Seq != seq {
			return fmt.Sprintf("a revert names seq %d, which its history lacks", seq)
		}
	}
	return ""
}

func isObject(text string) bool { return jsonx.IsObject(text) && json.Valid([]byte(text)) }

// validEffects reports whether every property write has a value, except an unset, which must have none.
func validEffects(effects []model.Effect) bool {
	return !slices.ContainsFunc(effects, func(effect model.Effect) bool {
		return (effect.Kind == model.EffectUnset) != (len(effect.Value) == 0)
	})
}

// Compare checks the stored entity against the result of replaying the records that have not been reverted. It
// returns a description of the first difference, or "" if there is none.
func (r *Replay) Compare(current *model.Entity) (problem string) {
	if current == nil {
		return "it is in the journal but not in the graph"
	}
	if r.damaged {
		return ""
	}
	if r.compacted {
		return "its whole history is compacted, with no checkpoint"
	}
	h := newEntityHistory(r.Last.ID, current, model.HistoryTail{Base: r.base, Records: r.records})
	live := h.liveIncarnations(h.activeBefore)
	switch {
	case len(live) > 1:
		return "the journal creates it twice"
	case (len(live) == 1) != current.Live() || r.Last.Live() != current.Live():
		return "the journal and the graph disagree on whether it exists"
	case current.Version != r.Last.Version:
		return fmt.Sprintf("its version is %d in the graph and %d in the journal", current.Version, r.Last.Version)
	case !current.Live():
		return ""
	}
	switch replayed := h.replay(live[0], h.activeBefore, nil); {
	case current.Properties != r.Last.Properties || !jsonx.Equal(replayed.Properties, current.Properties):
		return "its properties in the graph are not those that the journal gives"
	case fixedFields(replayed) != fixedFields(current),
		current.UpdatedAt != r.Last.UpdatedAt, current.UpdatedSeq != r.Last.UpdatedSeq:
		return "its type, ends, key or times in the graph are not those that the journal gives"
	case !maps.Equal(current.Stamps, r.Last.Stamps) || current.MergeFloor != r.Last.MergeFloor:
		return "the authors of its properties in the graph are not those that the journal gives"
	}
	return ""
}

// fixedFields returns the fields that never change after an entity is created, in a form that == can compare.
func fixedFields(e *model.Entity) [7]any {
	return [7]any{e.Kind, e.Type, e.SourceID, e.TargetID, e.Key, e.CreatedSeq, e.CreatedAt}
}
