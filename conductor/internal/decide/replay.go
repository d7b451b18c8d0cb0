package decide

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Replay rebuilds one entity from its whole history, oldest record first. It trusts no record.
type Replay struct {
	// Last is the image that the latest record claims.
	Last *model.Entity
	// base is the image that a checkpoint kept in place of the records before it.
	base    *model.Entity
	records []*model.Record
	emptied bool
	// damaged means that a record cannot be replayed, so there is nothing to compare with.
	damaged bool
}

// Step takes the next record, and says what is wrong with it, if anything.
func (r *Replay) Step(record *model.Record) (problem string) {
	before, after := r.Last, record.After
	if r.Last = after; r.damaged {
		return ""
	}
	if r.emptied || record.Verb == model.VerbCompacted {
		r.base, r.emptied = after, record.Verb == model.VerbCompacted
		if r.damaged = len(r.records) > 0 || !r.emptied && after.Live() && !isObject(after.Properties); r.damaged {
			return fmt.Sprintf("at seq %d its checkpoint is damaged", record.Seq)
		}
		return ""
	}
	if problem = r.damage(before, record); problem != "" {
		r.damaged = true
		return fmt.Sprintf("at seq %d %s", record.Seq, problem)
	}
	if r.records = append(r.records, record); !record.Creates() {
		// A replay reads only the images of creations.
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

// damage checks all that a story takes for granted.
func (r *Replay) damage(before *model.Entity, record *model.Record) string {
	after := record.After
	switch {
	case !slices.Contains(verbs, record.Verb) || after.Live() && !isObject(after.Properties) || !readable(record.Effects):
		return "its history cannot be read"
	case record.Creates() && (lifeOf(after) != record.Seq || len(record.Effects) > 0):
		return "its history has a creation that does not create it"
	case !record.ByRevert && (before.Live() == (record.Verb == model.VerbCreate) || after.Live() == (record.Verb == model.VerbDelete)):
		return "its history does not follow from what came before"
	}
	earlier := story{HistoryTail: model.HistoryTail{Records: r.records}}
	for _, seq := range slices.Concat(record.Undid, record.Redid) {
		if i := earlier.position(seq); i == len(r.records) || r.records[i].Seq != seq {
			return fmt.Sprintf("a revert names seq %d, which its history lacks", seq)
		}
	}
	return ""
}

func isObject(text string) bool { return jsonx.IsObject(text) && json.Valid([]byte(text)) }

func readable(effects []model.Effect) bool {
	return !slices.ContainsFunc(effects, func(effect model.Effect) bool { return (effect.Kind == model.EffectUnset) != (len(effect.Value) == 0) })
}

// Compare says how the current entity differs from the replay of the records in force, if it does.
func (r *Replay) Compare(current *model.Entity) (problem string) {
	if current == nil {
		return "it is in the journal but not in the graph"
	}
	if r.damaged {
		return ""
	}
	if r.emptied {
		return "its whole history is compacted, with no checkpoint"
	}
	s := newStory(r.Last.ID, current, model.HistoryTail{Base: r.base, Records: r.records})
	lives := s.alive(s.inForce)
	switch {
	case len(lives) > 1:
		return "the journal creates it twice"
	case (len(lives) == 1) != current.Live() || r.Last.Live() != current.Live():
		return "the journal and the graph disagree on whether it exists"
	case current.Version != r.Last.Version:
		return fmt.Sprintf("its version is %d in the graph and %d in the journal", current.Version, r.Last.Version)
	case !current.Live():
		return ""
	}
	switch replayed := s.replay(lives[0], s.inForce, nil); {
	case current.Properties != r.Last.Properties || !jsonx.Equal(replayed.Properties, current.Properties):
		return "its properties in the graph are not those that the journal gives"
	case identityOf(replayed) != identityOf(current) || current.UpdatedAt != r.Last.UpdatedAt || current.UpdatedSeq != r.Last.UpdatedSeq:
		return "its type, ends, key or times in the graph are not those that the journal gives"
	case !maps.Equal(current.Stamps, r.Last.Stamps) || current.MergeFloor != r.Last.MergeFloor:
		return "the authors of its properties in the graph are not those that the journal gives"
	}
	return ""
}

func identityOf(e *model.Entity) [7]any {
	return [7]any{e.Kind, e.Type, e.SourceID, e.TargetID, e.Key, e.CreatedSeq, e.CreatedAt}
}
