package decide

import (
	"fmt"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/jsonx"
)

// Replay rebuilds one entity from its whole history, oldest record first.
type Replay struct {
	// Last is the image that the latest record claims.
	Last    *model.Entity
	records []*model.Record
}

// Step takes the next record, and says what is wrong with it, if anything.
func (r *Replay) Step(record *model.Record) (problem string) {
	before, after := r.Last, record.After
	wantVersion := int64(1)
	if before != nil {
		wantVersion = before.Version + 1
	}
	if record.Op == model.Unchanged {
		wantVersion--
	}
	if r.Last, r.records = after, append(r.records, record); !record.Creates() {
		record.After = after.Tombstone() // a replay reads only the images of creations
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

// Compare says how the current entity differs from the replay of the records in force, if it does.
func (r *Replay) Compare(current *model.Entity) (problem string) {
	s := newStory(r.Last.ID, current, model.Window{Records: r.records})
	switch replayed := s.replay(s.inForce, nil); {
	case current == nil:
		return "it is in the journal but not in the graph"
	case replayed.Live() != current.Live():
		return "the journal and the graph disagree on whether it exists"
	case current.Version != r.Last.Version:
		return fmt.Sprintf("its version is %d in the graph and %d in the journal", current.Version, r.Last.Version)
	case !current.Live():
	case !jsonx.Equal(replayed.Properties, current.Properties) || current.Properties != r.Last.Properties:
		return "its properties in the graph are not those that the journal gives"
	case identityOf(replayed) != identityOf(current) || current.UpdatedAt != r.Last.UpdatedAt:
		return "its type, ends, key or times in the graph are not those that the journal gives"
	}
	return ""
}

func identityOf(e *model.Entity) [7]any {
	return [7]any{e.Kind, e.Type, e.SourceID, e.TargetID, e.Key, e.CreatedSeq, e.CreatedAt}
}
